"""`publication=True`, which every plot takes: words and units, without counts or names from code.

A plot gets it from `@publishable`, if its text goes through `label`, `words_for` and
`overall_heading`.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, Protocol, cast, overload

from matplotlib.figure import Figure

from .._model.definition import HARMONEY
from .._model.harmoney.outputs import OUTPUTS
from .._model.outcomes import OUTCOMES
from .._model.summaries import describe, parse_request
from .._study.values import switch
from ._notebook import shown_once

Arguments = ParamSpec("Arguments")

_DOCUMENTATION = """publication : bool
    Leave only words and units, for a paper: no counts in the title, and no names from the code."""

_is_on: ContextVar[bool] = ContextVar("publication", default=False)


def is_for_publication() -> bool:
    return _is_on.get()


@contextmanager
def for_publication(is_on: bool = True) -> Iterator[None]:
    token = _is_on.set(is_on)
    try:
        yield
    finally:
        _is_on.reset(token)


class Plot(Protocol[Arguments]):
    """Two forms, since a ParamSpec cannot be given one more keyword."""

    @overload
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure: ...
    @overload
    def __call__(self, *args: Any, publication: bool, **kwargs: Any) -> Figure: ...


def publishable(draw: Callable[Arguments, Figure]) -> Plot[Arguments]:
    """Add the keyword to a plot, to its signature and to its docstring."""

    @functools.wraps(draw)
    def plot(*args: Any, publication: bool = False, **kwargs: Any) -> Figure:
        with for_publication(switch(publication, "publication")):
            return shown_once(draw(*args, **kwargs))

    own = inspect.signature(draw)
    keyword = inspect.signature(plot, follow_wrapped=False).parameters["publication"]
    vars(plot)["__signature__"] = own.replace(parameters=[*own.parameters.values(), keyword])
    parameters = re.compile(r"^Parameters\n-+(\n.+)+", re.M)
    plot.__doc__ = parameters.sub(rf"\g<0>\n{_DOCUMENTATION}", inspect.getdoc(draw) or "")
    return cast("Plot[Arguments]", plot)


def _meaning_of(name: str) -> str:
    """That of one of HARMONEY's names. Any other has none."""
    if name in HARMONEY.inputs:
        return re.split(r";|, at the start", HARMONEY.inputs[name].meaning)[0]
    if name in OUTCOMES:
        return OUTCOMES[name].heading.lower()
    if request := parse_request(name, OUTPUTS):
        return describe(request, OUTPUTS[request.series].meaning, "")["long_name"]
    return ""


def spelt_out(name: object, meaning: str = "") -> str:
    """What a name or a formula means, with the names in that meaning spelt out too."""
    name = str(name)
    text = (meaning if meaning != name else "") or _meaning_of(name) or name
    text = re.sub(r" \w+\(t\)", "", text.split(";")[0])
    is_formula = bool(re.search(r"[+*/<>]| - ", text))

    def replace(match: re.Match[str]) -> str:
        word = match[0]
        # The parameter `a` is an English word too, unless this is a number of its change.
        is_input = word in HARMONEY.inputs and (len(word) > 1 or name.startswith(f"{word}_"))
        if word.startswith("'") or not (is_input or "_" in word):
            return word
        words = _meaning_of(word)
        if not words or "_" in words:
            return word.replace("_", " ")
        return f"({words})" if is_formula else words

    return re.sub(r"'[^']*'|\w+", replace, text)  # what is quoted names a user's scenario


def words_for(name: object, meaning: str = "") -> str:
    """The name itself, but for publication its meaning."""
    return spelt_out(name, meaning) if is_for_publication() else str(name)
