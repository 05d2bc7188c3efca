"""How the page edits a number: the range of its slider, and the shape of its uncertainty."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._model.quantities import Range
from .._study.distributions import parse_distribution
from .._study.factors import CHANGE_TIMES, Factor, Factors

# An entry of `vary` as a result stores it, or of one of the two shapes below.
Spread = dict[str, Any]

PERCENT = "percent"  # uniform around a centre, which the slider moves
MEMBERS = "members"  # a column of the opened members, shifted from its median to the centre

SHAPES = {
    PERCENT: "± percent",
    "uniform": "uniform",
    "triangular": "triangular",
    "pert": "PERT",
    "normal": "normal",
    "lognormal": "lognormal",
    "loguniform": "log-uniform",
    "values": "a few values",
}
FIELDS = {
    PERCENT: ("percent",),
    "uniform": ("low", "high"),
    "triangular": ("low", "high"),
    "pert": ("low", "high"),
    "normal": ("sd", "low", "high"),
    "lognormal": ("sigma", "low", "high"),
    "loguniform": ("low", "high"),
    "values": ("values", "weights"),
}
_CENTRES = {
    MEMBERS: "centre",
    PERCENT: "centre",
    "triangular": "mode",
    "pert": "mode",
    "normal": "mean",
    "lognormal": "median",
}
USUAL_PERCENT = 10.0


def tidy(value: float) -> float:
    """Without the noise of binary fractions, so that the page and the study file read well."""
    return float(f"{value:.12g}")


def exact(value: float) -> str:
    """With all the digits that can be typed, so that two settings never read the same."""
    return str(value) if isinstance(value, int) else f"{value:z.15g}"


def shape_of(spread: Spread) -> str:
    return str(spread.get("dist", "values"))


def as_entry(spread: Spread) -> object:
    """The value in `vary`."""
    shape = shape_of(spread)
    if shape == PERCENT:
        reach = abs(spread["centre"]) * spread["percent"] / 100
        return [tidy(spread["centre"] - reach), tidy(spread["centre"] + reach)]
    return [spread["low"], spread["high"]] if shape == "uniform" else spread


def centre_of(name: str, spread: Spread, factors: Factors) -> float:
    shape = shape_of(spread)
    if shape in _CENTRES:
        return float(spread[_CENTRES[shape]])
    if shape == "loguniform" and min(spread["low"], spread["high"]) > 0:
        return tidy(math.sqrt(spread["low"]) * math.sqrt(spread["high"]))
    if "weights" in spread:
        values, weights = np.array(sorted(zip(spread["values"], spread["weights"], strict=True))).T
        return float(values[np.argmax(weights.cumsum() >= weights.sum() / 2)])
    if shape in SHAPES:
        return tidy(float(np.median(spread.get("values") or [spread["low"], spread["high"]])))
    of_scipy = parse_distribution(name, spread, float, factors)
    return tidy(float(of_scipy.quantile(np.array(0.5))))


def moved(spread: Spread, old: float, new: float) -> Spread:
    """The whole distribution follows its centre. Limits that truncate it stay."""
    shape = shape_of(spread)
    if shape == "values":
        return spread | {"values": [tidy(level + new - old) for level in spread["values"]]}
    if shape == "loguniform" and old > 0 and new > 0:
        return spread | {end: tidy(spread[end] * new / old) for end in ("low", "high")}
    ends = ("low", "high") if shape in ("uniform", "triangular", "pert", "loguniform") else ()
    centre = {_CENTRES[shape]: new} if shape in _CENTRES else {}
    return spread | {end: tidy(spread[end] + new - old) for end in ends} | centre


def new_spread(
    shape: str | None, centre: float, valid: Range, width: float, is_date: bool = False
) -> Spread:
    """A modest uncertainty that is valid wherever it can be. `width` is that of the slider."""
    percent = USUAL_PERCENT
    reach = tidy(abs(centre) * percent / 100 or width / 20)
    if is_date and centre:  # a tenth of 2030 would be two centuries
        reach = float(f"{width / 20:.1g}")
        shape, percent = shape or "uniform", float(f"{100 * reach / abs(centre):.1g}")
    low, high = (
        tidy(end) if valid.holds(end) else centre for end in (centre - reach, centre + reach)
    )
    if shape is None:
        shape = PERCENT if centre and low < centre < high else "uniform"
    limits = {"low": valid.low, "high": valid.high}
    truncation = {end: float(limit) for end, limit in limits.items() if math.isfinite(limit)}
    if shape == "values":
        return {"values": sorted({low, centre, high})}
    numbers = {
        PERCENT: {"centre": centre, "percent": percent},
        "triangular": {"low": low, "mode": centre, "high": high},
        "pert": {"low": low, "mode": centre, "high": high},
        "normal": {"mean": centre, "sd": tidy(reach / 2), **truncation},
        "lognormal": {"median": centre, "sigma": tidy(percent / 200), **truncation},
    }
    return {"dist": shape, **numbers.get(shape, {"low": low, "high": high})}


_SLIDER_STEPS = 100  # at least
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
_USUAL_IN_A_CHANGE = {
    "factor": (0.0, 2.0),
    "growth": (-0.02, 0.02),
    "noise": (0.0, 0.5),
    "memory": (0.0, 30.0),
}


class SliderRange(NamedTuple):
    low: float
    high: float
    step: float


def _usual_range(name: str, factor: Factor, published: float, t_end: float) -> tuple[float, float]:
    if factor.key in CHANGE_TIMES:
        return 0.0, t_end / 2 if factor.key in ("years", "lasts") else t_end
    if factor.key in _USUAL_IN_A_CHANGE:
        return _USUAL_IN_A_CHANGE[factor.key]
    name, width = factor.of or name, factor.valid.high - factor.valid.low
    if known := _USUAL.get(name) or _USUAL.get(name.removesuffix("_e").removesuffix("_g")):
        low, high = known
    elif width < math.inf and (width <= max(1, 20 * abs(published)) or not published):
        low, high = factor.valid.low, factor.valid.high
    elif published:
        low, high = sorted((0.0, 2 * published))
    else:
        low, high = (-0.02, 0.02) if factor.unit == "1/year" else (-1.0, 1.0)
    return ((low - high) / 2, (high - low) / 2) if factor.key == "by" else (low, high)


def _valid_range(low: float, high: float, valid: Range) -> SliderRange:
    low, high = max(low, valid.low), min(high, valid.high)
    step = 10.0 ** math.floor(
        math.log10(max(high / _SLIDER_STEPS - low / _SLIDER_STEPS, 1e-300)) + 1e-9
    )
    low, high = (
        tidy(math.ceil(low / step - 1e-9) * step),
        tidy(math.floor(high / step + 1e-9) * step),
    )
    return SliderRange(
        low if valid.holds(low) else tidy(low + step),
        high if valid.holds(high) else tidy(high - step),
        step,
    )


def slider_range(
    name: str, factor: Factor, published: float, value: float, t_end: float
) -> SliderRange:
    """`published` is the value of the parameter, also for a number of its change."""
    low, high = _usual_range(name, factor, published, t_end)
    if factor.valid.holds(value) and abs(value) < 1e100:
        low = low if value >= low else value - abs(value) / 2
        high = high if value <= high else value + abs(value) / 2
    return _valid_range(low, high, factor.valid)


def given_spread(column: Array) -> Spread:
    """That of members which were opened, and are used as they are."""
    centre = float(f"{np.median(column):.4g}")
    return {"dist": MEMBERS, "centre": centre, "median": centre}
