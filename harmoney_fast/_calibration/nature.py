"""What kind of quantity a series is: whether it has a dimension, and whether it can be 0 or less.

A formula is judged by trial: it is evaluated on random numbers of the right kinds, in two
systems of units.
"""

import re
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._graph.expressions import parse
from .._model.definition import HARMONEY
from .._model.schedule import PATH
from .._study.factors import factors_of
from .._study.study import Solving

Array = NDArray[np.float64]

_TRIALS = 400
_THE_SAME_IN_THE_DATA = ("year", "years", "yr", "bit")  # the model's years are real ones
_INDICES = ("cpi", "deflator")  # they are 1 at t = 0, and the data have their own base year
_SIGNED = re.compile(
    r"(.*_)?(debt|profit|interest|ponzi|unbuilt|investment|built|growth|change)(_.*)?"
    r"|mode|decoupling|inflation|deposits|bank_dividends|value_added_.*|nepr"
    r"|bargaining_power|goods_per_person|consumption_g"
)


class Nature(NamedTuple):
    has_dimension: bool
    is_positive: bool | None  # None for what the user's model adds: its tables do not say


def _in_other_units(unit: str) -> float:
    """The factor by which a value of this unit changes when every base unit does."""
    factor = 1.0
    for sign, part in zip((1, -1), unit.partition("/")[::2], strict=True):
        for word, power in re.findall(r"([^\W\d]+|[$€£%])(?:\^(\d))?", part):
            if word not in _THE_SAME_IN_THE_DATA:
                factor *= (2 + zlib.crc32(word.encode()) / 2**32) ** (sign * int(power or 1))
    return factor


class _Trials:
    def __init__(self, solving: Solving) -> None:
        self._model, self._formulas = solving.model, dict(solving.formulas)
        self._known: dict[str, Array] = {}
        self._rng = np.random.default_rng(0)
        self.is_sure = True

    def _unit_and_sign(self, name: str) -> tuple[str, bool]:
        model, inputs = self._model, factors_of(self._model)
        if name == "time":
            return "year", True
        if name in model.outputs:
            unit = "index" if name in _INDICES else model.outputs[name].unit
            if name in HARMONEY.outputs:
                return unit, not _SIGNED.fullmatch(name)
            self.is_sure = False
            return unit or name, True
        row = inputs[name if name in inputs else name.removesuffix(PATH)]
        return row.unit, row.valid.low >= 0

    def values(self, name: str) -> Array:
        """Over (system of units, trial)."""
        if name in self._known:
            return self._known[name]
        if name in self._formulas:
            values = parse(self._formulas[name]).evaluate(self.values)
        else:
            unit, is_positive = self._unit_and_sign(name)
            values = np.exp(self._rng.uniform(-5, 5, _TRIALS))
            values *= 1 if is_positive else self._rng.choice([-1, 0, 1], _TRIALS)
            values = np.outer([1, _in_other_units(unit)], values)
        self._known[name] = np.broadcast_to(values, (2, _TRIALS))
        return self._known[name]


def nature_of(series: str, solving: Solving) -> Nature:
    trials = _Trials(solving)
    here, there = trials.values(series)
    usable = np.isfinite(here) & np.isfinite(there)
    # A threshold in a formula may be crossed in one system alone, so most trials decide.
    is_same = np.isclose(here, there, rtol=1e-9, atol=0)[usable & (here != 0) & (there != 0)]
    is_positive = bool((here[usable] > 0).all())
    has_dimension = bool(2 * is_same.sum() < len(is_same))
    return Nature(has_dimension, is_positive if trials.is_sure or not is_positive else None)
