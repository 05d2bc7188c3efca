"""What the package warns of: each diagnostic has a code, a text, and what it undermines."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ._errors import listed


class HarmoneyWarning(UserWarning):
    """The base of every warning of this package. `code` names its kind, for programs."""

    __module__ = "harmoney_fast"
    code = ""


class InputWarning(HarmoneyWarning):
    """Some input was left out, was read by a guess, or has no effect."""


class ResultWarning(HarmoneyWarning):
    """Some numbers are missing, or do not mean what they seem to."""


class RankingWarning(HarmoneyWarning):
    """The parameters that an analysis names may be the wrong ones."""


class FitWarning(HarmoneyWarning):
    """A fit should not be trusted as it is."""


class SearchWarning(HarmoneyWarning):
    """A search may have missed better policies, or its policies miss what was asked."""


class CacheWarning(HarmoneyWarning, RuntimeWarning):
    """Compiled code cannot be kept, which costs time but changes no number."""


# The codes, by what they undermine. docs/warnings.md explains each.
_CODES: dict[type[HarmoneyWarning], str] = {
    InputWarning: """left-out guessed no-effect replaced-change unbalanced-design one-draw
        other-settings""",
    ResultWarning: """missing-values other-equations stale-summary time-gap start-prices
        unbalanced-accounts renamed-column partial-run no-variance constant-parameter
        heavy-tail mixed-runs repeated-members other-method single-precision
        money-in-no-account not-smooth branch-ends line-of-rests""",
    RankingWarning: """solver-error small-sample biased-sample dependent-parameters
        fitted-members broken-members extreme-members chance-box""",
    FitWarning: """not-mixed at-bound unconstrained too-few-values cannot-follow
        cannot-foretell lost-members""",
    SearchWarning: "still-improving lever-at-bound limits-unmet few-futures ends-early",
    CacheWarning: "no-cache",
}
UNDERMINES = {code: kind for kind, codes in _CODES.items() for code in codes.split()}

_collected: ContextVar[list["Diagnostic"] | None] = ContextVar("collected", default=None)


class Diagnostic(NamedTuple):
    code: str
    text: str
    advice: str = ""  # for a programmer, in the names of a Dataset: pages leave it out
    subject: str = ""  # tells apart those of one code, such as a parameter or a box
    scenario: str | None = None

    @property
    def undermines(self) -> type[HarmoneyWarning]:
        return UNDERMINES[self.code]

    def __str__(self) -> str:
        return f"{self.text}; {self.advice}" if self.advice else self.text


def once_each(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Join those that several scenarios share into the first, which then names the others."""
    groups: dict[tuple[str, str], list[Diagnostic]] = {}
    for one in diagnostics:
        groups.setdefault((one.code, one.subject if one.scenario else one.text), []).append(one)
    joined = []
    for first, *others in groups.values():
        if names := [*dict.fromkeys(str(one.scenario) for one in others if one.text != first.text)]:
            first = first._replace(text=f"{first.text} (likewise in {listed(names, most=6)})")
        joined.append(first)
    return joined


def emit(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise each as a warning at the user's own line, unless they are being collected."""
    if (collected := _collected.get()) is not None:
        collected += [one for one in once_each(diagnostics) if one not in collected]
        return
    frame, level, inside = sys._getframe(), 1, ("contextlib", "functools", __package__)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    for one in once_each(diagnostics):
        warning = one.undermines(str(one))
        warning.code = one.code
        warnings.warn(warning, stacklevel=level)


def warn(code: str, text: str) -> None:
    emit([Diagnostic(code, text)])


@contextmanager
def collecting() -> Iterator[list[Diagnostic]]:
    """Gather this thread's diagnostics for a page. `catch_warnings` would take every thread's."""
    token = _collected.set(found := list[Diagnostic]())
    try:
        yield found
    finally:
        _collected.reset(token)
