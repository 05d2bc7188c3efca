"""Where a user's declarations were made: for messages, for the record, and to tell a rerun."""

import inspect
import linecache
import os
from collections.abc import Callable, Iterable
from types import CodeType, FrameType
from typing import Any, NamedTuple

from .._errors import InputError, show
from .mistakes import Place

MOST_SOURCE = 200_000  # characters kept in a result


class Origin(NamedTuple):
    place: Place
    code: CodeType
    text: str  # of the whole file or notebook cell, as it was then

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
    return Origin(Place(file, frame.f_lineno), frame.f_code, "".join(linecache.getlines(file)))


def source_text(origins: Iterable[Origin], helpers: Iterable[str] = ()) -> str:
    texts = dict.fromkeys([*(origin.text for origin in origins), *helpers])
    text = "\n\n".join(filter(None, texts))
    return text if len(text) <= MOST_SOURCE else f"{text[:MOST_SOURCE]}\n# (cut here)\n"


def argument_count(function: Callable[..., Any]) -> int:
    """An equation takes (t, s, p) or (t, s, p, f), and any arguments that have defaults."""
    if not callable(function):
        raise InputError(f"an equation must be a function, not {show(function)}")
    arguments = inspect.signature(function).parameters.values()
    if any(each.kind is each.VAR_POSITIONAL for each in arguments):
        return 4
    needed = [
        each.name
        for each in arguments
        if (each.default is each.empty or each.name == "f") and each.kind is not each.VAR_KEYWORD
    ]
    if len(needed) not in (3, 4):
        raise InputError(
            f"an equation takes (t, s, p, f) or (t, s, p), and this one takes ({', '.join(needed)})"
        )
    return len(needed)
