"""A parameter that moves on a timetable."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PATH = "_path"  # after a parameter's name: its value over time


class Schedule(NamedTuple):
    """Segments, as arrays over (member, segment). One row may serve all members.

    From `start` on, the parameter is (value + slope * age) * exp(growth * age), where age is the
    time since `start`. Starts never decrease, and an infinite one is never reached. The first
    segment also holds before its start, so its slope and growth are 0.
    """

    start: NDArray[np.float64]
    value: NDArray[np.float64]
    slope: NDArray[np.float64]
    growth: NDArray[np.float64]
