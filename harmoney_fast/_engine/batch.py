"""Solve a batch of members: pack the arrays for the kernel, run it, and name what comes back."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.parameters import PARAMETERS
from .._model.scenarios import SCENARIOS
from .._model.states import INITIAL, STATES, Held
from . import kernel
from .cache import compiled_kernel, cpu_features
from .system import ALL_FLOWS, FLOW, HEADLINE, HEADLINE_FLOWS, MODEL, PARAMETER, STATE, STATES_ONLY

Array = NDArray[np.float64]

_ALIGNMENT = 256  # bytes: LLVM aligns a vector to its own size


class Cancelled(Exception):
    """The batch was told to stop."""


class _Settings(NamedTuple):
    t_start: float
    t_end: float
    error_weight: float
    least_step: float
    depth: int


@dataclass(frozen=True)
class Batch:
    """The raw result: solver quantities over (member, time), and how each member ended."""

    quantities: dict[str, Array]
    ends: dict[str, Array]
    lane_steps: int  # steps that the lanes could have taken, busy or not


@cache
def lane_count(precision: str) -> int:
    """How many members advance at once on this CPU."""
    doubles = 8 if "+avx512f" in cpu_features().split(",") else 4
    return doubles if precision == "double" else 2 * doubles


def is_observable(name: str) -> bool:
    return name in STATE.names or name in FLOW.names


def _observed_row(name: str) -> tuple[int, int]:
    """Where the kernel leaves a quantity, and how much it must observe to have it."""
    workspace = kernel.WORKSPACE
    if name in STATE.names:
        return workspace.row("stages") + STATE.row(name), STATES_ONLY
    if name in HEADLINE.names:
        return workspace.row("model") + MODEL.row("headline") + HEADLINE.row(name), HEADLINE_FLOWS
    return workspace.row("model") + MODEL.row("flows") + FLOW.row(name), ALL_FLOWS


def _pack_inputs(inputs: Mapping[str, Any], members: int) -> Array:
    """One row per member: the parameter record, then the start state as the solver holds it."""
    price_g = inputs[INITIAL + "price_g"]
    columns = {PARAMETER.row(name): inputs[name] for name in PARAMETERS}
    columns[PARAMETER.row("start_log_price_g")] = np.log(price_g)
    for name, state in STATES.items():
        value = inputs[INITIAL + name]
        if state.held is not Held.AS_IS:
            value = np.log(value) if state.held is Held.AS_LOG else value / price_g
        columns[PARAMETER.rows + STATE.row(state.solver_name)] = value
    varied = {column: value for column, value in columns.items() if isinstance(value, np.ndarray)}
    common = np.zeros(PARAMETER.rows + STATE.rows)
    for column in columns.keys() - varied.keys():
        common[column] = columns[column]
    packed = np.tile(common, (members, 1))
    for column, value in varied.items():
        packed[:, column] = value
    return packed


def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    raw = np.zeros(size * np.dtype(dtype).itemsize + _ALIGNMENT, np.uint8)
    return np.frombuffer(raw, dtype, size, -raw.ctypes.data % _ALIGNMENT)


def solve_batch(
    inputs: Mapping[str, Any],
    members: int,
    names: Iterable[str],
    times: Array,
    *,
    spin_up: float,
    rtol: float,
    precision: str = "double",
    cancel: threading.Event | None = None,
) -> Batch:
    """Run members to times[-1]. Each input is a number, or an array with one per member."""
    names = list(names)
    places = np.array([_observed_row(name) for name in names], np.int64).reshape(-1, 2)
    width = lane_count(precision)
    scalar, least_step = (np.float64, 1e-12) if precision == "double" else (np.float32, 2.5e-7)
    depth = int(places[:, 1].max(initial=STATES_ONLY))
    cursor = np.zeros((3, width + 1), np.int64)
    cursor[kernel.MEMBER], cursor[kernel.POSITION] = members, len(times)
    series = np.empty((len(names), members * len(times) + 1))
    ends = np.empty((members + 1, len(kernel.END_COLUMNS)))
    with np.errstate(over="ignore"):
        packed = _pack_inputs(inputs, members)
    arguments = (
        (0,) * width,
        aligned_zeros(kernel.WORKSPACE.rows * width, scalar),
        cursor,
        packed,
        np.append(times, np.inf),
        places[:, 0].copy(),
        series,
        ends,
        _Settings(0.0 - spin_up, float(times[-1]), rtol**-2, least_step, depth),
    )
    advance = compiled_kernel(arguments)
    while not advance(*arguments):
        if cancel is not None and cancel.is_set():
            raise Cancelled
    return Batch(
        {name: row[:-1].reshape(members, -1) for name, row in zip(names, series, strict=True)},
        dict(zip(kernel.END_COLUMNS, ends[:-1].T, strict=True)),
        int(cursor[kernel.TOTALS, kernel.ROUNDS]) * width,
    )


@cache
def load_kernel(precision: str) -> None:
    """Compile the kernel or load it from the cache, by running a batch of no members."""
    inputs = next(iter(SCENARIOS.values())).inputs()
    solve_batch(inputs, 0, (), np.ones(1), spin_up=0.0, rtol=1.0, precision=precision)
