"""Solve a batch of members: lay out the arrays for the kernel, run it, and name what comes back."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array, Labels, Mask
from ..._errors import InputError
from ..._model.definition import Definition
from ..._model.harmoney.scenarios import SCENARIOS
from ..._model.harmoney.states import STATES
from ..._model.inputs import Inputs
from ..._model.outcomes import STEP_LIMIT
from ..._model.quantities import ANY, INITIAL, Form
from ..._model.schedule import Jumps, Schedule, Stack
from ..._model.sizes import sizes_of_states
from ..compiler.builds import Build, implicit_build
from ..compiler.cache import compile_kernel, warn_if_uncached
from ..compiler.jobs import is_begun, once
from ..compiler.linear_system import TooDense
from ..workspace import BLOCK, PARKED, POINT_BLOCKS, WORKSPACE, Plan, dtype_of
from . import accuracy, handover, kernel, recorder, timetable

_ALIGNMENT = 256  # bytes: LLVM aligns a vector to its own size
_LEAST_STEP = {np.float64: 1e-12, np.float32: 2.5e-7}  # as a share of the time
_TOO_DENSE = (
    "so many states of this model depend on each other that the Rosenbrock stepper would take "
    'minutes to compile; use solver="rk45"'
)
_PLAN = dtype_of(Plan)
_END_ROWS = {
    "status": WORKSPACE.row("status"),
    "t_stop": WORKSPACE.row("t"),
    "steps": WORKSPACE.row("steps"),
    **{name: WORKSPACE.row("seen", name) for name in ("infeasible", "runaway", "die_off")},
}


class Cancelled(Exception):
    """The batch was told to stop."""


class Recording(NamedTuple):
    """A series, or one of recorder.py's tallies of it."""

    series: str
    kind: int = recorder.DOUBLES
    detail: int = 0  # the position of AT, or the row of `weights` of WEIGHTED


@dataclass(frozen=True)
class Job:
    """How to solve each member."""

    model: Definition
    build: Build
    recordings: tuple[Recording, ...]
    spin_up: float
    rtol: float
    controlled: frozenset[str] = frozenset()  # the passive states that also choose the step
    solver: str = "rk45"  # which members are handed over
    stepper: kernel.Stepper = kernel.RK45


@dataclass(frozen=True)
class Batch:
    """Everything is over members."""

    ends: dict[str, Array]
    tallies: dict[Recording, tuple[Array, Array]]  # the value, and the position where it was met
    reached: Array  # how many of the output times
    inaccurate: dict[str, Mask]  # for each passive state: its error was too large
    lane_steps: int  # steps that the lanes could have taken, busy or not
    handed_over: Mask
    given_up: dict[str, Mask] = field(default_factory=dict)  # series that stop before their member


def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    raw = np.zeros(size * np.dtype(dtype).itemsize + _ALIGNMENT, np.uint8)
    return np.frombuffer(raw, dtype, size, -raw.ctypes.data % _ALIGNMENT)


def start_state(model: Definition, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """As the solver holds it."""
    start, price_g = {}, inputs[INITIAL + "price_g"]
    for name, state in model.states.items():
        value = inputs[INITIAL + name]
        if state.form is not Form.AS_IS:
            value = np.log(value) if state.form is Form.AS_LOG else value / price_g
        start[state.solver_name] = value
    return start


def start_clock(inputs: Mapping[str, Any]) -> dict[str, Any]:
    prices = {f"base_price_{sector}": inputs[f"{INITIAL}price_{sector}"] for sector in "eg"}
    return {"running": 0.0, "start_log_price_g": np.log(prices["base_price_g"]), **prices}


class _Frame:
    """All of a batch that depends on neither its members nor its times."""

    def __init__(self, job: Job, n_tracks: int) -> None:
        parts, model = job.build.staged, job.model
        n, active = len(parts.states), model.equations.active
        assert n <= BLOCK
        by_name = {state.solver_name: state for state in model.states.values()}
        states = [by_name[name] for name in parts.states]
        controls = active | job.controlled
        scales = [accuracy.scale_of(s, s.solver_name in controls) for s in states]
        self.scales = np.array(scales, accuracy.SCALE)
        self.rows = parts.work_rows
        self.plan = plan = np.zeros(1, _PLAN)
        for name, code in job.build.code.items():
            plan[name] = code.address
        plan["states"] = n
        plan["core_states"] = sum(s.solver_name in active and s.name in STATES for s in states)
        plan["points"] = self.reserve(2 * POINT_BLOCKS * BLOCK)
        plan["stages"] = self.reserve(job.stepper.stage_blocks * BLOCK)
        plan["moments"] = moments = self.reserve(job.stepper.moments * parts.moment_rows)
        plan["moment_rows"] = parts.moment_rows
        plan["start"] = self.start = self.reserve(n)
        plan["floors"] = self.floors = self.reserve(n)
        plan["parked"] = parked = self.reserve(n)
        self.tracks = self.reserve(4 * n_tracks)
        plan["blank_from"] = plan["inaccuracies"] = inaccuracies = self.reserve(n)
        self.inaccuracy_rows = {
            k: inaccuracies + i for i, k in enumerate(parts.states) if k not in active
        }
        self.lay_out_sinks(job)
        plan["blank_to"] = self.rows
        self.remembered = np.array([*range(WORKSPACE.rows), *range(parked, self.rows)], np.int64)
        for name, value in handover.HANDOVERS[job.solver]._asdict().items():
            plan[name] = value
        plan["longest_step"] = handover.longest_step(model)
        plan["takes_up"] = job.stepper is kernel.ROSENBROCK
        self.moment_starts = range(moments, self.start, parts.moment_rows)
        self.observed = _states_read(
            model, {recording.series for recording in job.recordings}, parts.states
        )
        tallies = [row + i for row in self.tally_rows.values() for i in range(recorder.TALLY_ROWS)]
        last = (*self.inaccuracy_rows.values(), WORKSPACE.row("position"))
        self.reported = np.array([*_END_ROWS.values(), *tallies, *last], np.int64)

    def reserve(self, rows: int) -> int:
        self.rows += rows
        return self.rows - rows

    def lay_out_sinks(self, job: Job) -> None:
        sources, table = dict(job.build.staged.series_rows), job.model.series
        growing = {
            w.series for w in job.recordings if w.series in table and table[w.series].is_growth
        }
        growths = []
        for name in sorted(growing):
            growths.append((sources[name], self.reserve(recorder.GROWTH_ROWS)))
            sources[name] = growths[-1][1]
        self.growths = np.array(growths, recorder.GROWTH)
        groups = {
            w: 2 * (w.series in growing) + (w.kind > recorder.SINGLES) for w in job.recordings
        }
        self.recordings = sorted(job.recordings, key=groups.__getitem__)
        for first, name in enumerate(("tallies_from", "growth_from", "growth_tallies_from"), 1):
            self.plan[name] = sum(group < first for group in groups.values())
        tallied = [recording for recording in self.recordings if recording.kind > recorder.SINGLES]
        self.tally_rows = {recording: self.reserve(recorder.TALLY_ROWS) for recording in tallied}
        rows = self.tally_rows
        sinks = [(w.kind, sources[w.series], rows.get(w, 0), w.detail) for w in self.recordings]
        self.sinks = np.array(sinks, recorder.SINK)


_frame = lru_cache(maxsize=64)(_Frame)


def _states_read(model: Definition, series: set[str], order: Sequence[str]) -> NDArray[np.int64]:
    read = model.equations.states_read(*(model.equations.series[name] for name in series))
    return np.array([row for row, name in enumerate(order) if name in read], np.int64)


def _schedules(job: Job, inputs: Inputs, horizon: float) -> list[tuple[list[str], int, Schedule]]:
    """Two sectors that have the same stack share it."""
    stacks: list[tuple[list[str], Stack]] = []
    for name in (name for name in job.build.staged.moving_rows if name in inputs.stacks):
        stack = inputs.stacks[name]
        if stacks and len(stacks[-1][0]) == 1 and stack.equals(stacks[-1][1]):
            stacks[-1][0].append(name)
        else:
            stacks.append(([name], stack))
    return [
        (names, operation, schedule)
        for names, stack in stacks
        for operation, schedule in zip(
            stack.operations, stack.with_noise(horizon).schedules, strict=True
        )
    ]


def _timetable(
    schedules: Sequence[tuple[list[str], int, Schedule]], job: Job, first_row: int, dtype: Any
) -> tuple[NDArray[np.void], NDArray[Any]]:
    """A track for each schedule, given with its parameters and operation, and their segments."""
    tracks, tables, first = [], [np.empty((0, 4), dtype)], 0
    for number, (names, operation, schedule) in enumerate(schedules):
        members, count = np.broadcast_shapes(*(np.shape(column) for column in schedule))
        table = np.zeros((members, count + 1, 4), dtype)
        for column, values in enumerate(schedule):
            table[:, :-1, column] = values
        table[:, 0, timetable.START], table[:, -1, timetable.START] = 0.0, np.inf
        stride, grows = (count + 1) * (members > 1), np.any(schedule.growth)
        targets = (job.build.staged.moving_rows[names[end]] for end in (0, -1))
        tracks.append((first, stride, grows, operation, first_row + 4 * number, *targets))
        tables.append(table.reshape(-1, 4))
        first += len(tables[-1])
    return np.array(tracks, timetable.TRACK), np.concatenate(tables)


def _with_jumps(
    segments: NDArray[Any], jumps: Jumps | None, job: Job
) -> tuple[NDArray[np.void], NDArray[Any]]:
    """What the kernel needs of each jump, and the segments with a row for each after them."""
    if jumps is None:
        return np.empty(0, timetable.JUMP), segments
    table = np.stack([jumps.time, jumps.add, jumps.keep, 0 * jumps.time], axis=-1)
    rows, solved, stride = [], job.build.staged.states, len(jumps.states) * (len(table) > 1)
    for number, name in enumerate(jumps.states):
        state = job.model.states[name]
        valid = ANY if state.form is Form.AS_LOG else state.valid
        low = valid.low if valid.low_included else np.nextafter(valid.low, np.inf)
        target = solved.index(state.solver_name) if state.solver_name in solved else -1
        rows.append((len(segments) + number, stride, target, low, valid.high))
    both = np.concatenate([segments, table.reshape(-1, 4)], dtype=segments.dtype)
    return np.array(rows, timetable.JUMP), both


def _fill(
    work: NDArray[Any], frame: _Frame, job: Job, inputs: Mapping[str, Any], members: int
) -> tuple[Array, NDArray[np.int64]]:
    """Write what all members share. Return the rest, and which rows each column is loaded into."""
    parts, start = job.build.staged, start_state(job.model, inputs)
    values = {row: inputs[name] for name, row in parts.parameter_rows.items()}
    values |= {frame.start + row: start[name] for row, name in enumerate(parts.states)}
    for name, size in sizes_of_states(job.model, inputs).items():
        if name in parts.states:
            values[frame.floors + parts.states.index(name)] = accuracy.floor_of(size, work.dtype)
    for name, row in parts.moving_rows.items():
        values |= {moment + row: inputs[name] for moment in frame.moment_starts}
    shared = {row: value for row, value in values.items() if not isinstance(value, np.ndarray)}
    work[list(shared)] = np.array(list(shared.values()))[:, None]
    own = {row: value for row, value in values.items() if row not in shared}
    own |= {WORKSPACE.row("clock", name): value for name, value in start_clock(inputs).items()}
    columns = np.empty((len(own), members))
    for column, value in zip(columns, own.values(), strict=True):
        column[:] = value
    return columns, np.array(list(own), np.int64)


def _kernel(arguments: tuple[Any, ...], job: Job) -> Callable[..., bool]:
    def compile_it() -> Callable[..., bool]:
        return compile_kernel(kernel.make_advance(job.stepper), job.stepper.name, arguments)

    return once((job.build.lanes, job.stepper.name), compile_it).result()


class _Members:
    """A batch on its way through the steppers, with the arrays that they share."""

    def __init__(
        self,
        job: Job,
        inputs: Inputs,
        count: int,
        times: Array,
        series: Mapping[Recording, NDArray[Any]],
        weights: Sequence[Array],
    ) -> None:
        self.inputs = inputs
        self.count = count
        self.times = times
        self.series = series
        self.weights = weights
        self.schedules = _schedules(job, inputs, times[-1])
        self.frame = _frame(job, len(self.schedules))
        self.ends = np.empty((len(self.frame.reported), count))
        self.memories = np.empty((count, len(self.frame.remembered)))
        jumps = len(inputs.jumps.states) if inputs.jumps else 0
        self.cursors = np.empty((count, len(self.schedules) + jumps + 2), np.int64)
        self.lane_steps = 0

    def _sinks(self, frame: _Frame) -> NDArray[np.void]:
        sinks = frame.sinks.copy()
        details = sinks["detail"]
        shape = self.count, len(self.times)
        for position, recording in enumerate(frame.recordings):
            if recording.kind <= recorder.SINGLES:
                details[position] = _address(self.series[recording], recording, shape)
            elif recording.kind == recorder.WEIGHTED:
                details[position] = (1 + recording.detail) * (len(self.times) + 1)
        return sinks

    def advance(self, job: Job, queue: Labels, cancel: threading.Event | None) -> None:
        """Take these members as far as the job's stepper goes with them."""
        frame = _frame(job, len(self.schedules))
        lanes = job.build.lanes
        dtype = np.float64 if lanes.scalar.bitwidth == 64 else np.float32
        plan = frame.plan.copy()
        plan["t_start"] = 0.0 - job.spin_up
        plan["t_end"] = self.times[-1]
        plan["least_step"] = _LEAST_STEP[dtype]
        plan["error_weight"] = job.rtol**-2
        plan["members"] = len(queue)
        plan["n_times"] = len(self.times)
        work = aligned_zeros(frame.rows * lanes.width, dtype)
        with np.errstate(over="ignore"):
            rows = work.reshape(-1, lanes.width)
            columns, loads = _fill(rows, frame, job, self.inputs.values, self.count)
            tracks, segments = _timetable(self.schedules, job, frame.tracks, dtype)
            jumps, segments = _with_jumps(segments, self.inputs.jumps, job)
        parts = [part for row in (self.times, *self.weights) for part in (row, [np.inf])]
        grid = np.concatenate(parts, dtype=dtype)
        cursor = np.full((self.cursors.shape[1], lanes.width), -1, np.int64)
        arguments = (
            *((0,) * lanes.width, work, plan, cursor, columns, loads, frame.scales, tracks, jumps),
            *(segments, grid, frame.observed, frame.growths, self._sinks(frame), frame.reported),
            *(self.ends, queue, frame.remembered, self.memories, self.cursors),
        )
        advance = _kernel(arguments, job)
        while not advance(*arguments):
            if cancel is not None and cancel.is_set():
                raise Cancelled
        self.lane_steps += int(plan["rounds"][0]) * lanes.width

    def as_batch(self, handed_over: Mask) -> Batch:
        rows = iter(self.ends)
        return Batch(
            {name: next(rows) for name in _END_ROWS},
            {recording: (next(rows), next(rows)) for recording in self.frame.tally_rows},
            self.ends[-1],
            {name: next(rows) == np.inf for name in self.frame.inaccuracy_rows},
            self.lane_steps,
            handed_over,
        )


def solve_batch(
    job: Job,
    inputs: Inputs,
    members: int,
    times: Array,
    series: Mapping[Recording, NDArray[Any]],
    weights: Sequence[Array] = (),
    cancel: threading.Event | None = None,
) -> Batch:
    """Run members to times[-1], and fill the arrays of `series`, each over (member, time).

    In single precision a stiff member ends as STEP_LIMIT, for the caller to solve in double.
    """
    batch = _Members(job, inputs, members, times, series, weights)
    batch.advance(job, np.arange(members, dtype=np.int64), cancel)
    status = batch.ends[0]
    is_parked = status == PARKED
    if is_parked.any() and job.build.lanes.scalar.bitwidth == 32:
        status[is_parked] = STEP_LIMIT
    elif is_parked.any():
        try:
            build = implicit_build(job.model, job.build)
        except TooDense:
            if job.solver == "rosenbrock":
                raise InputError(_TOO_DENSE) from None
            alone = replace(job, solver="rk45")
            return solve_batch(alone, inputs, members, times, series, weights, cancel)
        rtol = job.rtol * handover.TOLERANCE_FACTOR
        stiff = replace(job, build=build, rtol=rtol, stepper=kernel.ROSENBROCK)
        batch.advance(stiff, np.flatnonzero(is_parked).astype(np.int64), cancel)
    return batch.as_batch(is_parked)


def load(job: Job) -> None:
    """Compile the kernel or load it from the cache, by running a batch of no members."""
    if not is_begun((job.build.lanes, job.stepper.name)):
        inputs = Inputs(job.model.start(next(iter(SCENARIOS))))
        solve_batch(replace(job, recordings=()), inputs, 0, np.ones(1), {})
    warn_if_uncached()


def _address(array: NDArray[Any], recording: Recording, shape: tuple[int, int]) -> int:
    """The kernel writes there unchecked."""
    dtype = np.float64 if recording.kind == recorder.DOUBLES else np.float32
    if (array.shape, array.dtype) != (shape, dtype) or not array.flags.carray:
        raise ValueError(f"{recording.series} needs a writable C-contiguous array of shape {shape}")
    return int(array.ctypes.data)
