"""How far a slider reaches. A number typed beside it can go further."""

import math
from typing import NamedTuple

from .._model.quantities import Range
from .._study.factors import CHANGE_TIMES, Factor
from .spreads import tidy

_STEPS = 100  # at least
# Where twice the published value says nothing, or too little.
_USUAL = {
    "lambda_y_rise": (-0.5, 1.0),
    "delta_y_rise": (-0.5, 1.0),
    "r_l": (0.0, 0.15),
    "r_m": (0.0, 0.1),
    "rho_g": (0.0, 0.2),
    "a_ponzi": (0.0, 6.0),
    "kappa_1": (0.5, 2.5),
    "bargaining_start": (0.0, 300.0),
}


class Scale(NamedTuple):
    low: float
    high: float
    step: float


def _usual(name: str, factor: Factor, published: float, t_end: float) -> tuple[float, float]:
    if factor.key in CHANGE_TIMES:
        return 0.0, t_end / 2 if factor.key == "years" else t_end
    if factor.key in ("factor", "growth"):
        return (0.0, 2.0) if factor.key == "factor" else (-0.02, 0.02)
    name, width = factor.parameter or name, factor.valid.high - factor.valid.low
    if known := _USUAL.get(name) or _USUAL.get(name.removesuffix("_e").removesuffix("_g")):
        low, high = known
    elif width < math.inf and (width <= max(1, 20 * abs(published)) or not published):
        low, high = factor.valid.low, factor.valid.high
    elif published:
        low, high = sorted((0.0, 2 * published))
    else:
        low, high = (-0.02, 0.02) if factor.unit == "1/year" else (-1.0, 1.0)
    return ((low - high) / 2, (high - low) / 2) if factor.key == "by" else (low, high)


def _inside(low: float, high: float, valid: Range) -> Scale:
    low, high = max(low, valid.low), min(high, valid.high)
    step = 10.0 ** math.floor(math.log10(max(high / _STEPS - low / _STEPS, 1e-300)) + 1e-9)
    low, high = (
        tidy(math.ceil(low / step - 1e-9) * step),
        tidy(math.floor(high / step + 1e-9) * step),
    )
    return Scale(
        low if valid.holds(low) else tidy(low + step),
        high if valid.holds(high) else tidy(high - step),
        step,
    )


def scale_of(name: str, factor: Factor, published: float, value: float, t_end: float) -> Scale:
    """`published` is the value of the parameter, also for a number of its change."""
    low, high = _usual(name, factor, published, t_end)
    if factor.valid.holds(value) and abs(value) < 1e100:
        low = low if value >= low else value - abs(value) / 2
        high = high if value <= high else value + abs(value) / 2
    return _inside(low, high, factor.valid)
