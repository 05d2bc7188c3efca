"""Uncertainties as the page edits them: a shape, its numbers, and a centre for the slider."""

import math
from typing import Any

import numpy as np

from .._model.definition import Definition
from .._model.quantities import Range
from .._study.distributions import parse_distribution

# An entry of `vary` as a result stores it, or of one of the two shapes below.
Spread = dict[str, Any]

PERCENT = "percent"  # uniform around a centre, which the slider moves
MEMBERS = "members"  # a column of the opened members, shifted from its median to the centre

SHAPES = {
    PERCENT: "± percent",
    "uniform": "uniform",
    "triangular": "triangular",
    "normal": "normal",
    "lognormal": "lognormal",
    "loguniform": "log-uniform",
    "values": "a few values",
}
FIELDS = {
    PERCENT: ("percent",),
    "uniform": ("low", "high"),
    "triangular": ("low", "high"),
    "normal": ("sd", "low", "high"),
    "lognormal": ("sigma", "low", "high"),
    "loguniform": ("low", "high"),
}
_CENTRES = {
    MEMBERS: "centre",
    PERCENT: "centre",
    "triangular": "mode",
    "normal": "mean",
    "lognormal": "median",
}
USUAL_PERCENT = 10.0


def tidy(value: float) -> float:
    """Without the noise of binary fractions, so that the page and the study file read well."""
    return float(f"{value:.12g}")


def shape_of(spread: Spread) -> str:
    return str(spread.get("dist", "values"))


def as_entry(spread: Spread) -> object:
    """The value in `vary`."""
    shape = shape_of(spread)
    if shape == PERCENT:
        reach = abs(spread["centre"]) * spread["percent"] / 100
        return [tidy(spread["centre"] - reach), tidy(spread["centre"] + reach)]
    return [spread["low"], spread["high"]] if shape == "uniform" else spread


def centre_of(name: str, spread: Spread, model: Definition) -> float:
    shape = shape_of(spread)
    if shape in _CENTRES:
        return float(spread[_CENTRES[shape]])
    if shape == "loguniform" and min(spread["low"], spread["high"]) > 0:
        return tidy(math.sqrt(spread["low"]) * math.sqrt(spread["high"]))
    if shape in SHAPES:
        return tidy(float(np.median(spread.get("values") or [spread["low"], spread["high"]])))
    of_scipy = parse_distribution(name, spread, float, model)
    return tidy(float(of_scipy.quantile(np.array(0.5))))


def moved(spread: Spread, old: float, new: float) -> Spread:
    """The whole distribution follows its centre. Limits that truncate it stay."""
    shape = shape_of(spread)
    if shape == "values":
        return {"values": [tidy(level + new - old) for level in spread["values"]]}
    if shape == "loguniform" and old > 0 and new > 0:
        return spread | {end: tidy(spread[end] * new / old) for end in ("low", "high")}
    ends = ("low", "high") if shape in ("uniform", "triangular", "loguniform") else ()
    centre = {_CENTRES[shape]: new} if shape in _CENTRES else {}
    return spread | {end: tidy(spread[end] + new - old) for end in ends} | centre


def new_spread(shape: str | None, centre: float, valid: Range, width: float) -> Spread:
    """A modest uncertainty that is valid wherever it can be. `width` is that of the slider."""
    reach = tidy(abs(centre) * USUAL_PERCENT / 100 or width / 20)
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
        PERCENT: {"centre": centre, "percent": USUAL_PERCENT},
        "triangular": {"low": low, "mode": centre, "high": high},
        "normal": {"mean": centre, "sd": tidy(reach / 2), **truncation},
        "lognormal": {"median": centre, "sigma": USUAL_PERCENT / 200, **truncation},
    }
    return {"dist": shape, **numbers.get(shape, {"low": low, "high": high})}
