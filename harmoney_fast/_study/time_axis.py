"""What the times of a study or a result mean: model years, shifted ones, or calendar years."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array

_ROUNDING = 1e-9  # years


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A study's axis is its output times. A Dataset may hold those under other names, or some."""

    grid: Array  # the output times of the run, in the model's years
    year_zero: Array | None = None  # the calendar year of t = 0: each member's, or one for all
    is_calendar: bool = False  # `calendar` made it: `time` and `t_stop` are calendar years
    is_cut: bool = False  # it holds other times than it was made with. Another zero is no cut
    shift: float = 0.0  # what a user added to `time`, and not to `t_stop`, as far as is known

    @property
    def is_as_run(self) -> bool:
        return not (self.is_calendar or self.is_cut or self.shift)

    @property
    def offset(self) -> float | Array:
        """What to add to a time of the model, to place it on this axis."""
        if self.is_calendar and self.year_zero is not None:
            return self.year_zero
        return self.shift

    @property
    def is_interpolated(self) -> bool:
        """Whether it holds calendar years that lie between the output times of some member."""
        if not self.is_calendar or self.year_zero is None:
            return False
        steps = np.append(self.year_zero, 1.0) / (self.grid[1] - self.grid[0])
        return not np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6)

    def reads_as_calendar_year(self, year: float) -> bool:
        """Whether a year in a name, as in real_gdp_at_2050, can only be the calendar's."""
        return self.year_zero is not None and year > self.grid[-1]

    def calendar_span(self) -> tuple[float, float]:
        """The first and the last calendar time that every member reaches."""
        assert self.year_zero is not None
        first = self.year_zero.max() + self.grid[0]
        last = self.year_zero.min() + self.grid[-1]
        return float(first), float(last)

    def whole_calendar_years(self) -> tuple[int, int]:
        first, last = self.calendar_span()
        return math.ceil(first - _ROUNDING), math.floor(last + _ROUNDING)

    def in_calendar_years(self, first: int, last: int, held: int | None) -> "TimeAxis":
        """That of a Dataset that was converted to these years, and still holds so many."""
        return replace(self, is_calendar=True, is_cut=held not in (None, last - first + 1))

    def as_held(self, time: NDArray[np.generic]) -> "TimeAxis":
        """That of a Dataset in the model's years, with this coordinate `time`."""
        times = np.ravel(time)
        if times.dtype.kind not in "fiu" or len(times) != len(self.grid):
            return replace(self, is_cut=True)
        first = float(times[0])
        step = self.grid[1] - self.grid[0] if len(self.grid) > 1 else 0.0
        if not np.allclose(times.astype(float) - first, self.grid, rtol=1e-6, atol=1e-6 * step):
            return replace(self, is_cut=True)
        return replace(self, shift=first if time.ndim else 0.0)
