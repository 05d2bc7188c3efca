"""Check a user's declarations, and remember where each was made: for messages, and for reruns."""

import inspect
import keyword
import linecache
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from types import CodeType, FrameType
from typing import Any, NamedTuple

from ..._errors import InputError, show, squash
from ..._graph.expressions import RESERVED
from ..definition import HARMONEY
from ..harmoney.outputs import BOOKED
from ..mistakes import Place
from ..outcomes import RESERVED_NAMES
from ..quantities import INITIAL, SECTORS
from ..schedule import PATH
from ..summaries import reserved_request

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


_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")


def check_new_name(name: object, kind: str, added: Mapping[str, str]) -> str:
    """`added` gives the kind of each name that the user has declared."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or keyword.iskeyword(name):
        article = "an" if kind == "output" else "a"
        raise InputError(
            f"{show(name)} cannot name {article} {kind}; use up to 60 ASCII letters, digits and "
            "underscores, starting with a letter, and no keyword of Python"
        )
    solver_names = (state.solver_name for state in HARMONEY.states.values())
    kinds = (
        dict.fromkeys((*RESERVED_NAMES, *RESERVED, *SECTORS, *solver_names), "reserved word")
        | dict.fromkeys((*HARMONEY.outputs, *BOOKED), "output")
        | dict.fromkeys(HARMONEY.states, "state")
        | dict.fromkeys(HARMONEY.inputs, "parameter")
        | dict(added)
    )
    for other, its_kind in kinds.items():
        if squash(other) == squash(name):  # as names are matched wherever users type them
            raise InputError(f"the name {name} is taken by the {its_kind} {other}; choose another")
    if name.startswith(INITIAL) or name.endswith(PATH):
        raise InputError(f"names that start with {INITIAL} or end with {PATH} are reserved")
    kinds[name] = kind
    # In a sector's equations `delta_e` would silently stand in for `delta`.
    for own in (*added, name):
        if own[-2:] in ("_e", "_g") and kinds.get(own[:-2], "reserved word") != "reserved word":
            raise InputError(f"{own} would be read as one sector's {own[:-2]}; choose another name")
    series = {k for k, its_kind in kinds.items() if its_kind in ("state", "output")}
    for own in (*added, name, *HARMONEY.inputs):
        request = reserved_request(own, series - {own})
        if request:
            raise InputError(
                f"{own} would also name a summary of {request.series}; choose another name"
            )
    return name
