"""Plan how a study's outputs are made: what the kernel writes, tallies or records for NumPy."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._engine.solver import recorder
from .._engine.solver.batch import Recording
from .._graph.expressions import Expression, parse
from .._model.quantities import Form, Output
from .._model.schedule import PATH
from .._model.summaries import Request, parse_request, weights
from .._study.options import Solving

Array = NDArray[np.float64]

_TALLIES = {
    "max": recorder.MOST,
    "peak_time": recorder.MOST,
    "min": recorder.LEAST,
    "last": recorder.LAST,
}


class SeriesTable:
    """The series that a study can name, and which of the kernel's each is made from."""

    def __init__(self, solving: Solving) -> None:
        self.rows: dict[str, Output] = solving.model.recordable
        self.formulas: dict[str, Expression] = {k: parse(text) for k, text in solving.formulas}
        self.names = self.rows.keys() | self.formulas.keys()
        self._sources: dict[str, frozenset[str]] = {}
        self._on_grid: set[str] = set()
        self.summaries: dict[str, set[str]] = {}  # that each formula reads, also through others
        for name, formula in self.formulas.items():  # in order, since each reads earlier ones
            words = {word: request for word in formula.names if (request := self.request(word))}
            read = words.values()
            self.summaries[name] = {word for word, request in words.items() if request.kind}
            self.summaries[name].update(*(self.summaries.get(word, ()) for word in words))
            self._sources[name] = frozenset().union(*(self.sources(r.series) for r in read))
            if any(request.kind or self.needs_grid(request.series) for request in read):
                self._on_grid.add(name)

    def request(self, name: str) -> Request | None:
        """In a formula, a parameter stands for its path."""
        return Request(name + PATH) if name + PATH in self.rows else parse_request(name, self.names)

    def is_direct(self, series: str) -> bool:
        """The kernel gives it as users see it. Nominal money would overflow single precision."""
        return series in self.rows and self.rows[series].form is Form.AS_IS

    def sources(self, series: str) -> frozenset[str]:
        if series in self.formulas:
            return self._sources[series]
        return frozenset([series, *["price_g"] * (self.rows[series].form is Form.IN_GOODS)])

    def needs_grid(self, series: str) -> bool:
        """Its value at one time depends on the other output times."""
        return series in self._on_grid if series in self.formulas else self.rows[series].is_growth


@dataclass(frozen=True, eq=False)
class OutputPlan:
    """One solution of the members, at some times."""

    table: SeriesTable
    times: Array
    requests: dict[str, Request]
    direct: dict[str, Recording]  # the outputs that the kernel makes itself
    recorded: tuple[Recording, ...]  # the series that the others are made from
    weights: tuple[Array, ...]

    @property
    def recordings(self) -> tuple[Recording, ...]:
        return tuple(dict.fromkeys((*self.direct.values(), *self.recorded)))


def _plan_pass(
    table: SeriesTable, requests: dict[str, Request], times: Array, dtype: str
) -> OutputPlan:
    sums = sorted({r.kind for r in requests.values() if r.kind in ("mean", "total")})
    direct = {}
    for name, (series, kind, year) in requests.items():
        if not table.is_direct(series):
            continue
        if kind is None:
            direct[name] = Recording(
                series, recorder.DOUBLES if dtype == "float64" else recorder.SINGLES
            )
        elif kind in _TALLIES:
            direct[name] = Recording(series, _TALLIES[kind])
        elif kind in sums:
            direct[name] = Recording(series, recorder.WEIGHTED, sums.index(kind))
        elif kind == "final":
            direct[name] = Recording(series, recorder.AT, len(times) - 1)
        elif year in times:
            direct[name] = Recording(series, recorder.AT, int(np.argmax(times == year)))
    others = [request.series for name, request in requests.items() if name not in direct]
    recorded = tuple(map(Recording, sorted(frozenset().union(*map(table.sources, others)))))
    return OutputPlan(
        table, times, requests, direct, recorded, tuple(weights(k, times) for k in sums)
    )


@lru_cache(maxsize=32)
def plan(solving: Solving) -> tuple[OutputPlan, ...]:
    """Plan the passes over the members. One is usual.

    A year between the output times takes a pass of its own, with the same steps. Adding it to
    the grid would change the other summaries, and interpolating would be less exact.
    """
    table, grid, on_grid = SeriesTable(solving), solving.times, dict(solving.requests)
    years = {
        name: solving.t_end if request.year is None else request.year
        for name, request in on_grid.items()
        if request.kind in ("final", "at") and not table.needs_grid(request.series)
    }
    if len(years) < len(on_grid):
        years = {name: year for name, year in years.items() if year not in grid}
    apart = {name: on_grid.pop(name) for name in years}
    passes = [_plan_pass(table, on_grid, grid, solving.dtype)] if on_grid else []
    if apart or not passes:
        times = np.unique([*years.values(), solving.t_end])
        passes.append(_plan_pass(table, apart, times, solving.dtype))
    # Summaries are of the whole run on its own times, wherever the series are wanted.
    read = sorted(set().union(*(table.summaries.get(name, ()) for name in solving.outputs)))
    if solving.chosen_times and read:
        return (*plan(replace(solving, outputs=tuple(read), chosen_times=())), *passes)
    return tuple(passes)
