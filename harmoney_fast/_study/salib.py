"""SALib's problem dicts, with SALib's meanings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError, match_name, show
from .values import as_list, number

# How many numbers each of SALib's distributions takes.
COUNTS = {
    "unif": (2,),
    "logunif": (2,),
    "norm": (2,),
    "lognorm": (2,),
    "truncnorm": (4,),
    "triang": (2, 3),
    "weibull": (2, 3),
}
# Their full names, where we mean the same by them. Our lognormal and triangular differ.
SPELT_OUT = {"uniform": "unif", "loguniform": "logunif", "normal": "norm"}
NO_GROUP = ("", "NA", "N/A", "None", "nan", "NaN", "<NA>")
_KEYS = ("names", "bounds", "dists", "groups", "num_vars")
_ADDED_BY_SALIB = ("outputs", "sample_scaled", "emulated")  # while it samples and analyses
_CORRELATED = (
    'give rank correlations under their own keyword, as in correlations=[("mu", "s", 0.5)]'
)


@dataclass(frozen=True)
class Entry:
    """One varied parameter, in a form that `vary` takes."""

    name: Any
    distribution: Any
    group: str | None = None
    source: str = ""  # put before any message about it


def is_problem(vary: Mapping[Any, Any]) -> bool:
    return any(str(key).lower() in ("names", "bounds", "num_vars") for key in vary)


def kind_of(name: str, dist: object) -> str:
    spelt = SPELT_OUT.get(dist.lower(), dist) if isinstance(dist, str) else dist
    return match_name(spelt, COUNTS, f"SALib distribution for {name}")


def translate(name: str, dist: Any, bounds: Any) -> dict[str, Any]:
    kind = kind_of(name, dist)
    values = [number(x, f"a bound of {name}") for x in as_list(bounds, f"the bounds of {name}")]
    if len(values) not in COUNTS[kind]:
        raise InputError(f"{name}: {kind} takes {COUNTS[kind][-1]} numbers, not {len(values)}")
    first, second, *others = values
    if kind in ("unif", "logunif"):
        return {"dist": f"{kind}orm", "low": first, "high": second}
    if kind == "norm":
        return {"dist": "normal", "mean": first, "sd": second}
    if kind == "lognorm":  # the mean and sd of the logarithm
        return {"dist": "lognormal", "median": math.exp(min(first, 709)), "sigma": second}
    if kind == "truncnorm":
        return {"dist": "normal", "low": first, "high": second, "mean": others[0], "sd": others[1]}
    if kind == "weibull":  # shape, scale, location
        return {"dist": "scipy", "name": "weibull_min", "args": [first, sum(others), second]}
    low, high, peak = values if others else (0.0, first, second)
    if not 0 <= peak <= 1:
        raise InputError(f"{name}: SALib's triang takes its peak as a fraction, not {peak:g}")
    return {
        "dist": "triangular",
        "low": low,
        "mode": min(low + peak * (high - low), high),
        "high": high,
    }


def _proper_keys(given: Mapping[Any, Any]) -> dict[str, Any]:
    problem: dict[str, Any] = {}
    for key, value in given.items():
        if key in _ADDED_BY_SALIB:
            continue
        if str(key).lower().startswith(("cor", "cov")):
            raise InputError(f"{show(key)} of a SALib problem cannot be used: {_CORRELATED}")
        proper = match_name(key, _KEYS, "key of a SALib problem")
        if proper in problem:
            raise InputError(f"the SALib problem gives {proper} twice")
        problem[proper] = value
    return problem


def problem_entries(given: Mapping[Any, Any]) -> list[Entry]:
    problem = _proper_keys(given)
    names = as_list(problem.get("names"), "`names` of a SALib problem")
    columns = []
    for key, default in (("bounds", None), ("dists", "unif"), ("groups", None)):
        listed = problem.get(key)
        columns.append([default] * len(names) if listed is None else as_list(listed, f"`{key}`"))
        if len(columns[-1]) != len(names):
            raise InputError(
                f"the SALib problem has {len(names)} names, but {len(columns[-1])} {key}"
            )
    if problem.get("num_vars", len(names)) != len(names):
        raise InputError(
            f"num_vars is {show(problem['num_vars'])}, but there are {len(names)} names"
        )
    return [
        Entry(name, translate(name, dist, bounds), None if str(group) in NO_GROUP else str(group))
        for name, bounds, dist, group in zip(names, *columns, strict=True)
    ]
