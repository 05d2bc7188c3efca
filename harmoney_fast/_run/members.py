"""Solve some members and make the outputs that were asked for. This is a worker's whole job.

A plan says what the kernel writes or tallies itself, and what it records for NumPy to work on.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Mask
from .._engine.compiler.builds import build_for
from .._engine.solver import recorder
from .._engine.solver.batch import Batch, Job, Recording, load, solve_batch
from .._graph.expressions import Expression, parse
from .._model.harmoney.parameters import targets_of
from .._model.inputs import Inputs
from .._model.outcomes import AS_STIFF, END_TYPES, IN_DOUBLE
from .._model.quantities import Form, Output
from .._model.schedule import PATH
from .._model.summaries import FORMULA, OF_A_PART, Request, parse_request, reduce, weights
from .._study.evaluation import Evaluator
from .._study.options import Solving
from . import single
from .workload import Workload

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
        self.numbers, self._in_goods = solving.numbers, solving.in_goods
        self._sources: dict[str, frozenset[str]] = {}
        self._on_grid: set[str] = set()
        self.summaries: dict[str, set[str]] = {}  # that each formula reads, also through others
        for name, formula in self.formulas.items():  # in order, since each reads earlier ones
            words = {word: request for word in formula.names if (request := self.request(word))}
            if name in self.numbers:  # there a parameter is the member's own value
                words = {word: request for word, request in words.items() if request.kind}
            read = words.values()
            self.summaries[name] = {word for word, request in words.items() if request.kind}
            self.summaries[name].update(*(self.summaries.get(word, ()) for word in words))
            self._sources[name] = frozenset().union(*(self.sources(r.series) for r in read))
            if any(request.kind or self.needs_grid(request.series) for request in read):
                self._on_grid.add(name)

    def request(self, name: str) -> Request | None:
        """In a formula, a parameter stands for its path."""
        if name in self.numbers:
            return Request(name, FORMULA)
        return Request(name + PATH) if name + PATH in self.rows else parse_request(name, self.names)

    def is_direct(self, series: str) -> bool:
        """The kernel gives it as users see it. Nominal money would overflow single precision."""
        return series in self.rows and (self._in_goods or self.rows[series].form is Form.AS_IS)

    def sources(self, series: str) -> frozenset[str]:
        if series in self.formulas:
            return self._sources[series]
        return frozenset(
            [series, *(["price_g"] if self.rows[series].form is Form.IN_GOODS else [])]
        )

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


Arrays = dict[Recording, NDArray[Any]]


class _FromKernel(Evaluator[Array]):
    """Names, from the series that the kernel has recorded in one pass.

    A series is over (member, time), and anything else over (member, 1).
    """

    def __init__(
        self,
        solving: Solving,
        outputs: OutputPlan,
        arrays: Arrays,
        inputs: Inputs,
        batch: Batch,
        earlier: Mapping[str, Array],
    ) -> None:
        """`earlier` has the summaries of a pass before this one."""
        super().__init__(solving, outputs.table.names)
        self._table = outputs.table
        self._times = outputs.times
        self._arrays = arrays
        self._values = inputs.values
        self._batch = batch
        self._earlier = earlier

    def output(self, name: str, request: Request) -> Array:
        """As a result holds it."""
        values = self.named(name)
        return values[:, 0] if request.kind else values

    def kept(self, name: str) -> Array | None:
        if name in self._table.names and name not in self._table.numbers:
            return None
        if name == "time":
            return self._times
        if name in self._earlier:
            return self._earlier[name][:, None]
        if name in self._values:  # also the varied numbers of changes
            return np.reshape(self._values[name], (-1, 1))
        return None

    def series(self, name: str) -> Array:
        values = self._arrays[Recording(name)]
        form = self._table.rows[name].form
        if form is Form.IN_GOODS:
            return np.where(values == 0, 0.0, values * self.named("price_g"))  # prices may be inf
        return np.exp(values) if form is Form.AS_LOG else values

    def own_value(self, name: str) -> Array:
        return np.reshape(self._values[targets_of(name)[0]], (-1, 1))

    def at_each_time(self, name: str) -> Array:
        return self.named(name + PATH if name + PATH in self._table.rows else name)

    def summary(self, name: str, request: Request) -> Array:
        values = reduce(request, self.named(request.series), self._times)
        if request.kind in OF_A_PART:
            given_up = self._batch.given_up
            for source in given_up.keys() & self._table.sources(request.series):
                values = np.where(given_up[source], np.nan, values)
        return values[:, None]

    def combine(
        self, expression: Expression, operands: Mapping[str, Array], is_series: bool
    ) -> Array:
        values = expression.evaluate(operands.__getitem__)
        if not is_series:
            return np.asarray(values)
        is_alive = np.arange(len(self._times)) < self._batch.reached[:, None]
        return np.where(is_alive, values, np.nan)


def _job(
    solving: Solving, outputs: OutputPlan, inputs: Inputs, workload: Workload, count: int = 0
) -> Job:
    """`count` members are about to be solved."""
    years = solving.t_end + solving.spin_up
    build = build_for(
        solving.model,
        inputs,
        frozenset(recording.series for recording in outputs.recordings),
        solving.precision,
        job_years=workload.member_years(years),
        years_now=count * years,
        wait=workload.may_wait,
    )
    solver = solving.solver
    if solving.precision == "single" and solver == "hybrid":  # faster than going over to double
        solver = "auto"
    recordings = outputs.recordings
    return Job(solving.model, build, recordings, solving.spin_up, solving.rtol, solver=solver)


def _new_arrays(recordings: tuple[Recording, ...], shape: tuple[int, int], given: Arrays) -> Arrays:
    types = {recorder.DOUBLES: np.float64, recorder.SINGLES: np.float32}
    missing = (
        recording for recording in recordings if recording.kind in types and recording not in given
    )
    return given | {recording: np.empty(shape, types[recording.kind]) for recording in missing}


def _refine_passive_states(
    job: Job,
    outputs: OutputPlan,
    inputs: Inputs,
    arrays: Arrays,
    batch: Batch,
    cancel: threading.Event | None,
) -> None:
    """Where the steps were too long for a passive state, solve again for what depends on it."""
    if not any(inaccurate.any() for inaccurate in batch.inaccurate.values()):
        return
    equations, groups = job.model.equations, dict[frozenset[str], list[Recording]]()
    for recording in job.recordings:
        passive = equations.states_behind(equations.series[recording.series]) - equations.active
        groups.setdefault(passive, []).append(recording)
    for passive, recordings in groups.items():
        members = np.flatnonzero(np.any([batch.inaccurate[name] for name in passive], axis=0))
        if not len(members):
            continue
        closer = replace(job, recordings=tuple(recordings), controlled=passive)
        again = _new_arrays(closer.recordings, (len(members), len(outputs.times)), {})
        own = inputs.of_members(members)
        second = solve_batch(
            closer, own, len(members), outputs.times, again, outputs.weights, cancel
        )
        reached = batch.reached[members]
        for recording, values in again.items():
            values[np.arange(len(outputs.times)) >= reached[:, None]] = np.nan
            arrays[recording][members] = values
            stops = batch.given_up.setdefault(recording.series, np.zeros(len(batch.reached), bool))
            stops[members] = second.reached < reached
        # A state too fast even for that has no summary: one of a part of the run would mislead.
        for recording, (value, position) in second.tallies.items():
            batch.tallies[recording][0][members] = np.where(second.reached < reached, np.nan, value)
            batch.tallies[recording][1][members] = position


def _tallied(request: Request, recording: Recording, batch: Batch, times: Array) -> Array:
    value, position = batch.tallies[recording]
    if request.kind == "peak_time":
        found = ~np.isnan(value)
        return np.where(found, times[np.where(found, position, 0).astype(int)], np.nan)
    if recording.kind == recorder.WEIGHTED:
        return np.where(batch.reached == len(times), value, np.nan)
    return value


def solve_members(
    solving: Solving,
    inputs: Inputs,
    count: int,
    workload: Workload,
    cancel: threading.Event | None = None,
    into: Mapping[str, NDArray[Any]] | None = None,
) -> dict[str, NDArray[Any]]:
    """Each output over (member, time) or (member,), and how each member ended.

    The arrays of `into` are filled in place.
    """
    into, results = into or {}, dict[str, NDArray[Any]]()
    for outputs in plan(solving):
        job = _job(solving, outputs, inputs, workload, count)
        written = {
            name: recording
            for name, recording in outputs.direct.items()
            if recording.kind <= recorder.SINGLES
        }
        given = {recording: into[name] for name, recording in written.items() if name in into}
        arrays = _new_arrays(job.recordings, (count, len(outputs.times)), given)
        batch = solve_batch(job, inputs, count, outputs.times, arrays, outputs.weights, cancel)
        _refine_passive_states(job, outputs, inputs, arrays, batch, cancel)
        earlier = dict(results) if solving.chosen_times else {}
        derived = _FromKernel(solving, outputs, arrays, inputs, batch, earlier)
        with np.errstate(all="ignore"):  # members that ended are NaN, and money may overflow
            for name, request in outputs.requests.items():
                if name in written:
                    results[name] = arrays[written[name]]
                    continue
                if name in outputs.direct:
                    values = _tallied(request, outputs.direct[name], batch, outputs.times)
                else:
                    values = derived.output(name, request)
                results[name] = _placed(values, solving.dtype, into.get(name))
    ends = batch.ends | {"feasible": batch.ends["infeasible"] == 0}
    ordered = {name: results[name] for name in solving.outputs}
    ordered |= {k: _placed(ends[k], kind, into.get(k)) for k, kind in END_TYPES.items()}
    if solving.solver != "rk45":
        ordered.setdefault(AS_STIFF, batch.handed_over)
    if solving.precision == "single":
        ordered.setdefault(IN_DOUBLE, _mend_in_double(solving, inputs, ordered, cancel))
    return ordered


def _mend_in_double(
    solving: Solving,
    inputs: Inputs,
    results: dict[str, NDArray[Any]],
    cancel: threading.Event | None,
) -> Mask:
    """Solve again the members that single precision cannot hold. Return which they are."""
    rows = solving.model.recordable
    has_growth = any(rows[w.series].is_growth for part in plan(solving) for w in part.recordings)
    redone = single.went_wrong(results, solving.outputs, not solving.model.is_default)
    redone |= single.is_beyond_single(solving, inputs, has_growth)
    if len(members := np.flatnonzero(redone)):
        own = inputs.of_members(members)
        in_double = replace(solving, precision="double")
        again = solve_members(in_double, own, len(members), Workload(len(members)), cancel)
        for name, values in again.items():
            results[name][members] = values
    return redone


def _placed(values: NDArray[Any], dtype: str, place: NDArray[Any] | None) -> NDArray[Any]:
    if place is None:
        return values.astype(dtype)  # a copy, since a view would keep a whole series alive
    place[...] = values
    return place


def working_bytes(solving: Solving) -> int:
    """Bytes that a member takes while it is solved, beside its results."""
    sizes = [0]
    for outputs in plan(solving):
        derived = len(outputs.recorded) and len(outputs.table.formulas) + len(outputs.recorded) + 1
        sizes.append(8 * len(outputs.times) * (len(outputs.recorded) + derived))
    return max(sizes)


def load_kernel(solving: Solving, inputs: Inputs, members: int) -> None:
    """Compile what a job needs, or load it from the cache, ahead of its clock."""
    for outputs in plan(solving):
        load(_job(solving, outputs, inputs, Workload(members)))
