"""Solve a study, and boil its members down to what the charts draw."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Mask
from .._diagnostics import collecting
from .._errors import InputError
from .._model.harmoney.parameters import targets_of
from .._results.arrays import quantiles
from .._results.calendar import in_calendar_years
from .._results.observed import Data, data_of, end_of_data
from .._results.result import Result
from .._results.timings import span_of
from .._run.evaluator import evaluate
from .._storage.memory import MemoryStore
from ..plot._scales import Limits, limits_for
from .settings import Settings
from .studies import Checked

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_CALM_DEBT_RATIO = 10.0  # years; the paper's scenarios stay under 6.6


class Band(NamedTuple):
    quantiles: Array  # (quantile, time), among the members that are still running
    whole: Limits  # NaN if no member has a value
    bulk: Limits  # what the axis should show


class Span(NamedTuple):
    """A year, among the members."""

    first: float
    median: float
    last: float


class Timing(NamedTuple):
    name: str  # of a change
    start: Span
    end: Span  # for a lasting change, that of its ramp


def _span(years: float | Array) -> Span:
    years = np.round(years, 9)  # a calendar year, less year zero and plus it again
    return Span(float(np.min(years)), float(np.median(years)), float(np.max(years)))


@dataclass(frozen=True, eq=False)
class Picture:
    settings: Settings
    solved: MemoryStore
    bands: dict[str, Band]
    series: dict[str, Array]  # (member, time), as they are drawn
    dated: Result | None  # in calendar years and the data's units, where there is a year zero
    notes: list[str]  # on that conversion

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.solved.arrays

    @property
    def members(self) -> int:
        return len(self.solved.sample)

    @property
    def times(self) -> Array:
        return self.dated.ds.time.values if self.dated else self.solved.study.solving.times

    @cached_property
    def data(self) -> dict[str, Data]:
        return data_of(self.dated.ds) if self.dated else {}

    @cached_property
    def end_of_data(self) -> float | None:
        return end_of_data(self.dated.ds) if self.dated else None

    @property
    def shown(self) -> Result:
        """The members, in the years and units of the charts."""
        return self.dated or self.result

    @cached_property
    def timings(self) -> list[Timing]:
        """Of the changes that start within the run, the earliest first."""
        study, timings = self.solved.study, []
        values = study.values(study.scenarios[0], self.solved.sample)
        zero = values["year_zero"] if self.dated else 0.0
        for name, change in study.changes.items():
            numbers = study.numbers_of(study.scenarios[0], targets_of(name)[0], values)
            start, end = span_of(change, numbers)
            has_always_held = end is None and np.max(start) <= 0
            if has_always_held and (self.dated or change.kind == "noise"):
                continue
            start = np.maximum(start, 0)
            end = start if end is None else np.maximum(end, 0)
            timings.append(Timing(name, _span(start + zero), _span(end + zero)))
        within = (timing for timing in timings if timing.start.first <= self.times[-1])
        return sorted(within, key=lambda timing: timing.start.median)

    @cached_property
    def result(self) -> Result:
        return Result(self.solved.finish(), self.solved.study)


def share_an_axis(one: Picture, other: Picture) -> bool:
    return (one.dated is None) == (other.dated is None)


def _limits(values: Array) -> Limits:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def quantiles_of(values: Array) -> Array:
    return quantiles(values, list(QUANTILES.values()), axis=0)


def _bulk(values: Array, bands: Array, calm: Mask | None) -> Limits:
    """The range that matters: before members run away, and without a spike of the last few."""
    whole, bands = (
        _limits(bands),
        bands if calm is None else quantiles_of(np.where(calm, values, np.nan)),
    )
    outer = limits_for(whole, _limits(bands), (0.25, 0.25))
    return limits_for(outer, _limits(bands[1:-1]), (1.5, 1.5))


def _dated(solved: MemoryStore) -> tuple[Result | None, list[str]]:
    try:
        with collecting() as met:
            dated = in_calendar_years(Result(solved.finish(), solved.study), keeps_summaries=True)
    except InputError as error:
        return None, [f"the charts are in the model's years and units, without any data: {error}"]
    return dated, [one.text for one in met]


def take_picture(job: Checked, cancel: threading.Event | None = None) -> Picture:
    solved = evaluate(job.study, cancel=cancel or threading.Event())
    dated, notes = _dated(solved) if job.settings.calendar_years else (None, [])
    series = {
        name: np.atleast_2d(dated.ds[name].values) if dated else solved.arrays[name]
        for name in job.study.solving.series
    }
    calm, bands = None, {}
    if solved.arrays["runaway"].any():
        calm = ~np.logical_or.accumulate(abs(series["debt_ratio"]) > _CALM_DEBT_RATIO, axis=1)
    for name in job.settings.charts:
        lines = quantiles_of(series[name])
        bands[name] = Band(lines, _limits(lines), _bulk(series[name], lines, calm))
    return Picture(job.settings, solved, bands, series, dated, notes)
