"""Where a user's declarations were made: for messages, for the record, and to tell a rerun."""

import inspect
import linecache
import os
import sys
from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any, NamedTuple

from .._errors import InputError, show
from .mistakes import Place

MOST_SOURCE = 200_000  # characters kept in a result
_ARGUMENTS = ("t", "s", "p", "f")


class CellRun(NamedTuple):
    """Jupyter and VS Code name each cell, and each time that it runs."""

    cell: str
    run: str


def _running_cell(frame: FrameType) -> CellRun | None:
    shell: Any = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    request = shell.get_parent() if hasattr(shell, "get_parent") else {}
    cell = request.get("metadata", {}).get("cellId")
    while cell and frame.f_back and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    # A module that the cell imports does not run again with it.
    is_the_cells = cell and frame.f_globals is shell.user_global_ns
    return CellRun(cell, request["header"]["msg_id"]) if is_the_cells else None


class Origin(NamedTuple):
    place: Place
    code: CodeType
    text: str  # of the whole file or notebook cell, as it was then
    cell_run: CellRun | None

    def outdates(self, earlier: "Origin") -> bool:
        """Whether this is known to be the same cell, in a later run."""
        now, then = self.cell_run, earlier.cell_run
        return bool(now and then and now.cell == then.cell and now.run != then.run)

    def is_rerun_of(self, earlier: "Origin") -> bool:
        """A notebook cell that runs again replaces what it declared. A file may not repeat."""
        if self.code is earlier.code:
            return False
        if self.place.file == earlier.place.file:
            return self.place.line == earlier.place.line
        return not os.path.exists(self.place.file)


def origin_of(frame: FrameType) -> Origin:
    file = frame.f_code.co_filename
    linecache.checkcache(file)
    text = "".join(linecache.getlines(file))
    return Origin(Place(file, frame.f_lineno), frame.f_code, text, _running_cell(frame))


def source_text(origins: Iterable[Origin], helpers: Iterable[str] = ()) -> str:
    texts = dict.fromkeys([*(origin.text for origin in origins), *helpers])
    text = "\n\n".join(filter(None, texts))
    return text if len(text) <= MOST_SOURCE else f"{text[:MOST_SOURCE]}\n# (cut here)\n"


def argument_count(function: Callable[..., Any]) -> int:
    """An equation takes (t, s, p) or (t, s, p, f), and any arguments that have defaults."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"an equation must be a function of yours, not {show(function)}") from None
    if any(each.kind is each.VAR_POSITIONAL for each in arguments):
        return 4
    needed = [
        each.name
        for each in arguments
        if (each.default is each.empty or each.name == "f") and each.kind is not each.VAR_KEYWORD
    ]
    is_shuffled = any(
        name in _ARGUMENTS and _ARGUMENTS.index(name) != i for i, name in enumerate(needed)
    )
    if len(needed) not in (3, 4) or is_shuffled:
        raise InputError(
            f"an equation takes (t, s, p, f) or (t, s, p), and this one takes ({', '.join(needed)})"
        )
    return len(needed)
