"""Turn an exception in a user's equations into a few lines that say where and why."""

import builtins
import difflib
import linecache
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from .._errors import InputError
from .._graph.operations import FUNCTIONS
from .._graph.terms import SUPPORTED, Untraceable

NOT_THE_USERS = (
    str(Path(__file__).parent.parent),
    "<frozen",
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


class Mistake(InputError):
    """It names its file and line already."""

    __module__ = "harmoney_fast"
    __qualname__ = "InputError"  # which is all that users need to know

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args


class Place(NamedTuple):
    file: str
    line: int

    def mistake(self, cause: str) -> InputError:
        linecache.checkcache(self.file)
        text = linecache.getline(self.file, self.line).strip()[:200]
        quoted = f"\n    {text}" if text else ""
        return Mistake(f"{self.file}, line {self.line}: {cause}{quoted}")


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.6)
    return f"; did you mean {close[0]}?" if close else ""


def _cause(error: BaseException, names: list[str]) -> str:
    if isinstance(error, (Untraceable, InputError)):
        return str(error)
    if isinstance(error, NameError) and error.name:
        if error.name in FUNCTIONS:
            return f"{error}; import it from math or numpy"
        return f"{error}{suggestion(error.name, names)}"
    if "Term" in str(error):  # Python's or NumPy's words for something that a term lacks
        return f"this cannot be done with a value of the model; equations may use {SUPPORTED}"
    if isinstance(error, AttributeError) and error.name:
        return f"{error}{suggestion(error.name, dir(error.obj))}"
    return f"{type(error).__name__}: {error}"


def _advice_for_methods(frame: FrameType) -> str:
    """rebinding.py does not reach into classes, so only NumPy's functions take terms there."""
    is_rebound = frame.f_builtins["min"] is not min
    if is_rebound or {"min", "max", "math", *FUNCTIONS}.isdisjoint(frame.f_code.co_names):
        return ""
    return ". Outside a plain function, write np.minimum, np.maximum and np.exp, not min, max, math"


def explain(error: BaseException, fallback: Place) -> InputError:
    """Blame the deepest line that the user wrote."""
    if isinstance(error, Mistake):
        return error
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return Place(error.filename, error.lineno).mistake(error.msg)
    place, names, advice = fallback, dir(builtins), ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if file == fallback.file or not file.startswith(NOT_THE_USERS):
            place, names = Place(file, line), [*frame.f_locals, *frame.f_globals, *dir(builtins)]
            advice = _advice_for_methods(frame) if isinstance(error, Untraceable) else ""
    return place.mistake(_cause(error, names) + advice)


@contextmanager
def nothing_swallowed() -> Iterator[None]:
    """After a user's `except:`, the fallback would silently stand for the whole equation."""
    errors: list[Untraceable] = []
    token = Untraceable.raised.set(errors)
    try:
        yield
    finally:
        Untraceable.raised.reset(token)
    for error in errors:
        caught = error.__traceback__
        if caught and not (file := caught.tb_frame.f_code.co_filename).startswith(NOT_THE_USERS):
            raise explain(error, Place(file, caught.tb_lineno))
