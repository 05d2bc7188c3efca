"""Valid ranges of parameters and start states."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Range:
    """An interval of finite numbers."""

    low: float = -math.inf
    high: float = math.inf
    low_included: bool = False
    high_included: bool = False

    def holds(self, value: Any) -> Any:
        """Whether a number, or each number of an array, is in the range. NaN is not."""
        above = value >= self.low if self.low_included else value > self.low
        below = value <= self.high if self.high_included else value < self.high
        return above & below

    def __str__(self) -> str:
        if self.high < math.inf:
            opening, closing = "(["[self.low_included], ")]"[self.high_included]
            return f"{opening}{self.low:g}, {self.high:g}{closing}"
        if self.low > -math.inf:
            return f"{'>=' if self.low_included else '>'} {self.low:g}"
        return "any finite number"


ANY = Range()
POSITIVE = Range(0)
NOT_NEGATIVE = Range(0, low_included=True)
ABOVE_MINUS_ONE = Range(-1)
SHARE = Range(0, 1, low_included=True, high_included=True)
SHARE_ABOVE_ZERO = Range(0, 1, high_included=True)
SHARE_BELOW_ONE = Range(0, 1, low_included=True)
OPEN_SHARE = Range(0, 1)
