"""The rows of a model's tables: parameters, states and outputs, with their ranges and sectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, TypeVar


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


SECTORS = {"e": "extraction", "g": "goods"}
_PRODUCTS = {"e": "resources", "g": "goods"}

Row = TypeVar("Row", bound=Any)


def per_sector(row: Row) -> list[Row]:
    """Turn a row `mu` into `mu_e` and `mu_g`. "{product}" in its unit is what the sector makes."""
    return [
        replace(
            row,
            name=f"{row.name}_{suffix}",
            unit=row.unit.format(product=_PRODUCTS[suffix]),
            meaning=f"{row.meaning} ({sector} sector)",
        )
        for suffix, sector in SECTORS.items()
    ]


def both(*names: str) -> tuple[str, ...]:
    """Each name with the suffix of each sector."""
    return tuple(f"{name}_{suffix}" for name in names for suffix in SECTORS)


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    valid: Range
    unit: str
    meaning: str


class Form(Enum):
    """How the solver holds a quantity. Users always see it in nominal money.

    Prices grow exponentially for ever, so nominal values would defeat any absolute tolerance
    and overflow on long runs.
    """

    AS_IS = "as it is"
    IN_GOODS = "money, divided by the price of goods"
    AS_LOG = "its logarithm, under the name log_<name>"


@dataclass(frozen=True)
class State:
    name: str
    full_cost: float
    marginal_cost: float
    valid: Range
    unit: str
    meaning: str
    form: Form = Form.AS_IS

    @property
    def solver_name(self) -> str:
        return f"log_{self.name}" if self.form is Form.AS_LOG else self.name

    def as_output(self) -> "Output":
        is_signed = self.valid.low < 0 or self.full_cost == 0
        kinds = {"is_signed": is_signed, "is_index": self.form is Form.AS_LOG and self.unit == "1"}
        return Output(self.name, self.unit, self.meaning, None, self.form, **kinds)


# A start state among the inputs of a member is named with this prefix.
INITIAL = "initial_"


@dataclass(frozen=True)
class Output:
    name: str
    unit: str
    meaning: str
    formula: Callable[[Any], Any] | None = None
    form: Form = Form.AS_IS
    is_signed: bool = False  # it can be 0 or less
    is_index: bool = False  # it is 1 at t = 0, and data have a base year of their own
    is_growth: bool = False  # the formula gives a level, and the output is its rate of growth
