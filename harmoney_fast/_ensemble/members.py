"""Solve some members and derive the outputs that were asked for. This is a worker's whole job."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine import recorder
from .._engine.batch import Batch, Job, Want, load, solve_batch
from .._engine.builds import build_for
from .._model.schedule import Schedule
from .._model.states import Held
from .._model.summaries import Request, reduce
from .._store.schema import END_TYPES
from .._study.study import Solving
from .passes import Array, Pass, plan, plan_at

Arrays = dict[Want, NDArray[Any]]


class _Derived:
    """Nominal money and formulas, from recorded series. Each is computed when first read."""

    def __init__(self, run: Pass, arrays: Arrays, inputs: Mapping[str, Any], batch: Batch) -> None:
        self.run, self.arrays, self.inputs, self.reached = run, arrays, inputs, batch.reached
        self.known: dict[str, Array] = {}

    def series(self, name: str) -> Array:
        if name not in self.known:
            self.known[name] = self._compute(name)
        return self.known[name]

    def _compute(self, name: str) -> Array:
        measures = self.run.measures
        if name in measures.formulas:
            alive = np.arange(len(self.run.times)) < self.reached[:, None]
            return np.where(alive, measures.formulas[name].evaluate(self._word), np.nan)
        values, held = self.arrays[Want(name)], measures.table[name].held
        if held is Held.IN_GOODS:
            return np.where(values == 0, 0.0, values * self.series("price_g"))  # prices may be inf
        return np.exp(values) if held is Held.AS_LOG else values

    def _word(self, name: str) -> Array:
        request = self.run.measures.request(name)
        if request is None:
            return self.run.times if name == "time" else np.reshape(self.inputs[name], (-1, 1))
        return self.answer(request)[:, None] if request.kind else self.series(request.series)

    def answer(self, request: Request) -> Array:
        return reduce(request, self.series(request.series), self.run.times)


def _job(
    solving: Solving,
    run: Pass,
    inputs: Mapping[str, Any],
    runs: int,
    count: int = 0,
    wait: bool = True,
) -> Job:
    years, wants = solving.t_end + solving.spin_up, run.wants
    series = frozenset(want.series for want in wants)
    size = {"job_years": runs * years, "years_now": count * years}
    build = build_for(solving.model, inputs, series, solving.precision, wait=wait, **size)
    return Job(solving.model, build, wants, solving.spin_up, solving.rtol)


def _new_arrays(wants: tuple[Want, ...], shape: tuple[int, int], given: Arrays) -> Arrays:
    types = {recorder.DOUBLES: np.float64, recorder.SINGLES: np.float32}
    missing = (want for want in wants if want.kind in types and want not in given)
    return given | {want: np.empty(shape, types[want.kind]) for want in missing}


def _some(value: Any, members: NDArray[np.intp]) -> Any:
    if isinstance(value, Schedule):
        return Schedule(*(part[members] if len(part) > 1 else part for part in value))
    return value[members] if np.ndim(value) else value


def _settle_doubts(
    job: Job,
    run: Pass,
    inputs: Mapping[str, Any],
    arrays: Arrays,
    batch: Batch,
    cancel: threading.Event | None,
) -> None:
    """Where the steps were too long for a passive state, solve again for what depends on it."""
    if not any(doubted.any() for doubted in batch.doubted.values()):
        return
    equations, groups = job.model.equations, dict[frozenset[str], list[Want]]()
    for want in job.wants:
        passive = equations.states_behind(equations.series[want.series]) - equations.active
        groups.setdefault(passive, []).append(want)
    for passive, wants in groups.items():
        members = np.flatnonzero(np.any([batch.doubted[name] for name in passive], axis=0))
        if not len(members):
            continue
        closer = replace(job, wants=tuple(wants), controlled=passive)
        again = _new_arrays(closer.wants, (len(members), len(run.times)), {})
        own = {name: _some(value, members) for name, value in inputs.items()}
        second = solve_batch(closer, own, len(members), run.times, again, run.weights, cancel)
        reached = batch.reached[members]
        for want, values in again.items():
            values[np.arange(len(run.times)) >= reached[:, None]] = np.nan
            arrays[want][members] = values
        # A state too fast even for that has no summary: one of a part of the run would mislead.
        for want, (value, position) in second.tallies.items():
            batch.tallies[want][0][members] = np.where(second.reached < reached, np.nan, value)
            batch.tallies[want][1][members] = position


def _tallied(request: Request, want: Want, batch: Batch, times: Array) -> Array:
    value, position = batch.tallies[want]
    if request.kind == "peak_time":
        found = ~np.isnan(value)
        return np.where(found, times[np.where(found, position, 0).astype(int)], np.nan)
    if want.kind == recorder.WEIGHTED:
        return np.where(batch.reached == len(times), value, np.nan)
    return value


def solve_members(
    solving: Solving,
    inputs: Mapping[str, Any],
    count: int,
    cancel: threading.Event | None = None,
    times: Array | None = None,
    into: Mapping[str, NDArray[Any]] | None = None,
    runs: int | None = None,
    wait: bool = True,
) -> dict[str, NDArray[Any]]:
    """Each output over (member, time) or (member,), and how each member ended.

    `times` replaces the study's output times; it must end at the same time. The arrays of `into`
    are filled in place. `runs` is the size of the whole job that these members belong to.
    Without `wait`, the general programs serve while faster ones compile.
    """
    into, results = into or {}, {}
    for run in plan(solving) if times is None else plan_at(solving, times):
        job = _job(solving, run, inputs, runs or count, count, wait)
        written = {name: want for name, want in run.direct.items() if want.kind <= recorder.SINGLES}
        given = {want: into[name] for name, want in written.items() if name in into}
        arrays = _new_arrays(job.wants, (count, len(run.times)), given)
        batch = solve_batch(job, inputs, count, run.times, arrays, run.weights, cancel)
        _settle_doubts(job, run, inputs, arrays, batch, cancel)
        derived = _Derived(run, arrays, inputs, batch)
        with np.errstate(all="ignore"):  # members that ended are NaN, and money may overflow
            for name, request in run.requests.items():
                if name in written:
                    results[name] = arrays[written[name]]
                    continue
                if name in run.direct:
                    values = _tallied(request, run.direct[name], batch, run.times)
                else:
                    values = derived.answer(request)
                results[name] = _placed(values, solving.dtype, into.get(name))
    ends = batch.ends | {"feasible": batch.ends["infeasible"] == 0}
    ordered = {name: results[name] for name in solving.outputs}
    return ordered | {k: _placed(ends[k], kind, into.get(k)) for k, kind in END_TYPES.items()}


def _placed(values: NDArray[Any], dtype: str, place: NDArray[Any] | None) -> NDArray[Any]:
    if place is None:
        return values.astype(dtype)  # a copy, since a view would keep a whole series alive
    place[...] = values
    return place


def held_per_member(solving: Solving) -> int:
    """Bytes that a member takes while it is solved, beside its results."""
    held = [0]
    for run in plan(solving):
        derived = len(run.recorded) and len(run.measures.formulas) + len(run.recorded) + 1
        held.append(8 * len(run.times) * (len(run.recorded) + derived))
    return max(held)


def load_kernel(solving: Solving, inputs: Mapping[str, Any], runs: int) -> None:
    """Compile what a job needs, or load it from the cache, ahead of its clock."""
    for run in plan(solving):
        load(_job(solving, run, inputs, runs))
