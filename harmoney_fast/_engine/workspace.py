"""What the kernel is told and what it remembers: the first rows of its work array, and its plan."""

from typing import Any, Protocol, overload

import numpy as np

from .._model.harmoney.endings import Seen, Vitals
from .._model.harmoney.records import Clock
from .._model.outcomes import STATUSES
from .simd.rows import layout

Lane = Any  # a number or a truth value for each lane; lanes.py gives it arithmetic


class Rows(Protocol):
    @overload
    def __getitem__(self, row: int) -> Lane: ...
    @overload
    def __getitem__(self, cell: tuple[int, int]) -> float: ...
    def __setitem__(self, place: int | tuple[int, int], value: Lane) -> None: ...


class StartingClock(Clock):
    starting: Lane
    spun_up: Lane


class Work(Rows, Protocol):
    status: Lane
    t: Lane
    h: Lane  # the step to try next
    corner: Lane  # the next time that a step must land on
    restart: Lane  # 1 if the next step has length 0, to get the slope after a jump
    next_time: Lane  # of output
    last_time: Lane
    last_gap: Lane
    credit: Lane
    shift: Lane  # of the diagonal, in an implicit step
    # From here on, all is 0 when a member starts.
    steps: Lane
    position: Lane  # how many output times have passed
    log_error: Lane
    rejected: Lane
    backlog: Lane  # the steps that it has lately taken beyond the usual
    stiffness: Lane  # how many of the last steps were bound by stability
    seen: Seen
    vitals: Vitals
    clock: StartingClock


_RECORDS = {
    "seen": layout(Seen.__annotations__),
    "vitals": layout(Vitals.__annotations__),
    "clock": layout([*Clock.__annotations__, *StartingClock.__annotations__]),
}
WORKSPACE = layout([name for name in Work.__annotations__ if name not in _RECORDS], **_RECORDS)

RUNNING, IDLE = -1, -2  # a lane's status; it is 0 or more once its member has ended
PARKED = len(STATUSES)  # or has left, for the other stepper to take up

# A point is a block of states and one of their slopes: a step's last slope is the next one's first.
POINT_BLOCKS = 2
# Rows from one block to the next. A constant spares the loops their pointers, and this one spreads
# blocks of some 23 rows evenly over the cache's 64 sets.
BLOCK = 151


class Plan:
    """The settings of a batch, and its counters."""

    t_start: float
    t_end: float
    error_weight: float
    least_step: float
    # When a member is handed over; see handover.py.
    usual_pace: float
    late: float
    edge: float
    stiff_steps: float
    least_room: float
    longest_step: float  # of the Rosenbrock stepper
    takes_up: int  # 1 if its members are parked ones, and 0 if they are new
    members: int
    n_times: int
    loaded: int
    rounds: int
    # The addresses of the programs:
    prepare: int
    forcing: int
    rates: int
    at_zero: int
    observe: int
    factor: int
    solve: int
    # How many states there are: all of them, and HARMONEY's active ones.
    states: int
    core_states: int
    # Rows of the work array:
    start: int
    floors: int
    parked: int
    points: int
    stages: int
    moments: int
    moment_rows: int
    inaccuracies: int
    blank_from: int  # rows that are NaN when a member starts
    blank_to: int
    # Where the groups of sinks begin: series come first, and growth rates are known a time late.
    tallies_from: int
    growth_from: int
    growth_tallies_from: int


def dtype_of(table: type) -> np.dtype[np.void]:
    """The structured type that has the fields of a class."""
    kinds = {int: np.int64, float: np.float64}
    return np.dtype(
        [(name, kinds[kind]) for name, kind in table.__annotations__.items()], align=True
    )
