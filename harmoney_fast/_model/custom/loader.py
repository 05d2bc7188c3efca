"""Run the Python file of a user's model. It and its helpers are read anew each time."""

import codecs
import linecache
import os
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import machinery, util
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..definition import Definition
from ..mistakes import NOT_THE_USERS, Place, explain
from .model import Model

MOST_BYTES = 2_000_000
_MODULE = "harmoney_model"
_KEPT = ("__main__", "__mp_main__", __name__.partition(".")[0])
_lock = threading.RLock()
_running: set[Path] = set()


def _read(path: Path) -> str:
    """Editors on Windows also save UTF-16 and cp1252, which Python itself refuses."""
    with path.open("rb") as file:
        raw = file.read(MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES:,} bytes, which is too long for a model")
    try:
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16") if is_wide else util.decode_source(raw)
    except (SyntaxError, UnicodeError):
        text = raw.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; a model is a file of Python")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Messages and the record then quote what really ran.
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))
    return text


class _FreshLoader(machinery.SourceFileLoader):
    """Python's cached bytecode misses an edit that keeps the size, within the same second."""

    def get_code(self, fullname: str) -> types.CodeType:
        return compile(_read(Path(self.path)), self.path, "exec")


class _EmptyLoader(machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> types.CodeType:
        return compile("", self.path, "exec")


def _is_installed(name: str, path: Any) -> bool:
    """As in Python, a folder of the same name does not hide it."""
    finders = (finder for finder in sys.meta_path if not isinstance(finder, _Beside))
    specs = (finder.find_spec(name, path) for finder in finders if hasattr(finder, "find_spec"))
    spec = next(filter(None, specs), None)
    if spec is None:
        return False
    places = spec.submodule_search_locations or ()
    return bool(spec.origin) or any(place.startswith(NOT_THE_USERS) for place in places)


class _Beside:
    """Finds the modules and packages in the model's folder, and in any that it adds to sys.path."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.usual = str(folder), list(sys.path)

    def added(self) -> list[str]:
        new = (entry for entry in sys.path if entry not in self.usual and isinstance(entry, str))
        return [entry for entry in new if not entry.startswith(NOT_THE_USERS)]

    def folders(self) -> list[str]:
        return [self.folder, *map(os.path.abspath, self.added())]

    @staticmethod
    def holds(folders: list[str], name: str, file: object) -> bool:
        top = name.partition(".")[0]
        if top in _KEPT or not isinstance(file, str):
            return False
        stems = (os.path.join(folder, top) for folder in folders)
        return any(file == f"{stem}.py" or file.startswith(stem + os.sep) for stem in stems)

    def modules(self) -> dict[str, types.ModuleType]:
        folders = self.folders()
        return {
            name: module
            for name, module in sys.modules.copy().items()
            if self.holds(folders, name, getattr(module, "__dict__", {}).get("__file__"))
        }

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in sys.stdlib_module_names:  # a library may import it while the file runs
            return None
        folders = self.folders()
        for folder in path or folders:
            spec = machinery.FileFinder(folder, (_FreshLoader, [".py"])).find_spec(name)
            if spec and not spec.origin and not _is_installed(name, path):
                # A folder with no __init__.py counts as one with an empty one.
                file = os.path.join(folder, name.rpartition(".")[2], "__init__.py")
                spec = util.spec_from_file_location(name, file, loader=_EmptyLoader(name, file))
            if spec and self.holds(folders, name, spec.origin):
                return spec
        return None


@contextmanager
def _as_script(path: Path, module: types.ModuleType) -> Iterator[_Beside]:
    """The file can import what lies beside it, and leaves no module behind."""
    beside = _Beside(path.parent)
    displaced = beside.modules()
    for name in displaced:
        del sys.modules[name]
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.meta_path.insert(0, beside)
    _running.add(path)
    try:
        yield beside
    finally:
        _running.remove(path)
        sys.meta_path.remove(beside)
        for name in (*beside.modules(), module.__name__):
            sys.modules.pop(name, None)
        sys.modules.update(displaced)
        for entry in beside.added():
            sys.path.remove(entry)


def _model_in(module: types.ModuleType, path: Path) -> Model:
    found = {name: value for name, value in vars(module).items() if isinstance(value, Model)}
    if "model" in found:
        return found["model"]
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if found:
        raise InputError(f"{path} has several models ({', '.join(found)}); name one `model`")
    raise InputError(f'{path} defines no model; it needs a line such as model = hf.Model("name")')


def load(file: str | os.PathLike[str]) -> Definition:
    try:
        path = Path(file).expanduser().resolve()
        if not path.is_file():
            raise InputError(f"there is no model file {os.fspath(file)!r}")
        text = _read(path)
    except (OSError, RuntimeError) as error:
        raise InputError(f"the model file {os.fspath(file)!r} cannot be read: {error}") from None
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    with _lock:
        if path in _running:
            raise InputError('a model file cannot load itself; use `if __name__ == "__main__":`')
        with _as_script(path, module) as beside:
            try:
                exec(compile(text, str(path), "exec"), vars(module))
            except (Exception, SystemExit) as error:
                raise explain(error, Place(str(path), 1)) from None
            files = {name: Path(m.__file__ or "") for name, m in beside.modules().items()}
            texts = {k: file for k, file in files.items() if file.suffix == ".py" and file.exists()}
            helpers = [f"# {name}\n{_read(file)}" for name, file in texts.items()]
            return _model_in(module, path)._definition([text, *helpers])
