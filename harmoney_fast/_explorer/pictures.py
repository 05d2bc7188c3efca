"""Solve a study, and boil its members down to what the charts draw."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Mask
from .._model.harmoney.parameters import targets_of
from .._results.arrays import quantiles
from .._results.result import Result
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
    return Span(float(np.min(years)), float(np.median(years)), float(np.max(years)))


@dataclass(frozen=True, eq=False)
class Picture:
    settings: Settings
    solved: MemoryStore
    bands: dict[str, Band]

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.solved.arrays

    @property
    def members(self) -> int:
        return len(self.solved.sample)

    @property
    def times(self) -> Array:
        return self.solved.study.solving.times

    @cached_property
    def timings(self) -> list[Timing]:
        """Of the changes that start within the run, the earliest first."""
        study, timings = self.solved.study, []
        values = study.values(study.scenarios[0], self.solved.sample)
        for name, change in study.changes.items():
            numbers: dict[str, float | Array]
            if change.path:
                numbers = {"start": max(change.path[0][0], 0), "until": change.path[-1][0]}
            else:
                numbers = study.numbers_of(study.scenarios[0], targets_of(name)[0], values)
            end = numbers.get("until", numbers["start"] + numbers.get("years", 0))
            timings.append(Timing(name, _span(numbers["start"]), _span(end)))
        within = (timing for timing in timings if timing.start.first <= self.settings.t_end)
        return sorted(within, key=lambda timing: timing.start.median)

    @cached_property
    def result(self) -> Result:
        return Result(self.solved.finish(), self.solved.study)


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


def take_picture(job: Checked, cancel: threading.Event | None = None) -> Picture:
    solved = evaluate(job.study, cancel=cancel or threading.Event())
    arrays, calm, bands = solved.arrays, None, {}
    if arrays["runaway"].any():
        calm = ~np.logical_or.accumulate(abs(arrays["debt_ratio"]) > _CALM_DEBT_RATIO, axis=1)
    for name in job.settings.charts:
        lines = quantiles_of(arrays[name])
        bands[name] = Band(lines, _limits(lines), _bulk(arrays[name], lines, calm))
    return Picture(job.settings, solved, bands)
