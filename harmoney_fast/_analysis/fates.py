"""What a projection rests on: how many fitted members later break, and in which calendar year."""

from contextlib import suppress

import numpy as np

from .._errors import InputError, listed
from .._model.outcomes import OUTCOMES
from .._results.calendar import has_calendar
from .._results.observed import per_member
from .._results.outcomes import FLAG_SERIES, has_happened
from .._results.result import Result
from .._run.evaluator import evaluate
from .._run.resolve import study_of

_MANY = 0.05  # of the members
_MEMBERS_TIMED, _MOST_SCENARIOS = 200, 4


def last_year_of(result: Result) -> int | None:
    """For members that have a year zero, about the calendar year in which their run ends."""
    if not has_calendar(result):
        return None
    return round(float(result.ds.year_zero.median()) + result.study.solving.t_end)


def _median_year(some: Result, outcome: str) -> float | None:
    """Of members that all had it. They are solved again where their series cannot tell."""
    ds, zero = some.ds, per_member(some.ds.year_zero, some.ds.sizes["member"])
    if outcome == "failed":
        return float(np.median(ds.t_stop.values + (0 if some.time_axis.is_calendar else zero)))
    name, shift = (
        FLAG_SERIES[outcome],
        0 * zero if some.time_axis.is_calendar else zero - some.time_axis.shift,
    )
    if name not in ds or some.time_axis.is_calendar or some.time_axis.is_cut:
        with suppress(InputError):  # a user's model is never run unasked
            ds, shift = evaluate(study_of(some, None, outputs=[name], dt=1)).finish(), zero
    if name not in ds or "time" not in ds[name].dims:
        return None
    values = ds[name].compute().transpose(..., "time").values.reshape(len(zero), -1)
    happened = has_happened(outcome, values)
    years = np.where(happened.any(axis=1), ds.time.values[happened.argmax(axis=1)] + shift, np.inf)
    return float(year) if np.isfinite(year := np.median(years)) else None


def _in_words(result: Result, outcome: str) -> str:
    flags = result.outcome(outcome)
    if flags is None or len(rows := np.flatnonzero(flags.values == 1)) < _MANY * result.runs:
        return ""
    year = _median_year(result.select(member=rows[:_MEMBERS_TIMED]), outcome)
    when = f"by about {last_year_of(result)}" if year is None else f"half of them by {year:.0f}"
    return f"{len(rows) / result.runs:.0%} {OUTCOMES[outcome].verb} ({when})"


def late_fates(result: Result) -> list[str]:
    """A sentence for each scenario in which many members with a year zero do not stay sound."""
    sentences = []
    for scenario, part in list(result.by_scenario.items())[:_MOST_SCENARIOS]:
        if fates := [*filter(None, (_in_words(part, name) for name in (*FLAG_SERIES, "failed")))]:
            opening = f"In “{scenario}”" if scenario else "Of the members"
            sentences.append(f"{opening}, {listed(fates)}.")
    return sentences
