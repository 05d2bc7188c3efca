"""A study in a zip, as the page saves one that needs other files."""

import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError, format_bytes
from .._run.resolve import Resolved, resolve
from .._study.options import Keywords
from .._study.study_file import read_study_file
from .._tables.read import TABLE_BYTES


def _unpack(path: Path, folder: Path) -> Path:
    """Return the study file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > TABLE_BYTES:
                raise InputError(f"{path} holds over {format_bytes(TABLE_BYTES)}; unpack it first")
            archive.extractall(folder)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    # macOS packs a hidden twin beside each file.
    studies = [file for file in folder.rglob("*.toml") if not file.name.startswith(".")]
    if len(studies) != 1:
        raise InputError(f"{path} must hold one study file (.toml), and has {len(studies)}")
    return studies[0]


@contextmanager
def unpacked(path: Path, overrides: Keywords) -> Iterator[Resolved]:
    """Its files are there only inside, so a model is looked for beside the zip."""
    with tempfile.TemporaryDirectory() as folder:
        study = _unpack(path, Path(folder))
        try:
            model = (read_study_file(study) | overrides).get("model")
            if isinstance(model, Path) and model.is_relative_to(study.parent):
                overrides = overrides | {"model": path.parent / model.relative_to(study.parent)}
            yield resolve(overrides, study)
        except InputError as error:
            raise InputError(str(error).replace(folder, str(path))) from None
