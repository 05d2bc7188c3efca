"""The distributions that a parameter can be varied by."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError, match_name, show
from .._model.definition import HARMONEY, Definition
from .._model.quantities import POSITIVE, Range
from .factors import factors_of
from .values import as_list, mapping, number

# The keys that each kind needs. `low` and `high` may also be added, to truncate.
_KEYS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
}
_PERCENTAGE = re.compile(r"\s*(?:±|\+/?-)?\s*(\d+(?:[.,]\d*)?|\.\d+)\s*%\s*")
_FORMS = '(low, high), a percentage such as "10%", {"values": [...]} or a distribution'
_EDGE = 2.0**-50  # keeps the quantiles of an unbounded distribution finite


@dataclass(frozen=True)
class Distribution:
    """`spec` is plain data, so that a result file can hold it, and parses back to the same."""

    spec: dict[str, Any]
    low: float
    high: float
    frozen: Any = field(default=None, compare=False)  # a SciPy distribution that the user gave

    @property
    def kind(self) -> str:
        return str(self.spec.get("dist", "values"))

    @property
    def has_ends(self) -> bool:
        """Whether `low` and `high` are values to run, and not just the limits of a density."""
        return self.kind in ("uniform", "loguniform", "values")

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest value that can be drawn."""
        if self.has_ends or (self.kind == "custom" and self.frozen is None):
            return self.low, self.high
        with np.errstate(all="ignore"):
            least, greatest = self.quantile(np.array([0.0, 1.0]))
        return float(least), float(greatest)

    def quantile(self, share: Any) -> Any:
        low, high = self.low, self.high
        if self.kind == "values":
            levels = np.array(self.spec["values"])
            return levels[np.minimum((share * len(levels)).astype(int), len(levels) - 1)]
        if self.kind == "uniform":
            values = low * (1 - share) + high * share
        elif self.kind == "loguniform":
            values = low * np.exp(share * (math.log(high) - math.log(low)))
        else:
            values = self._inverse_cdf()(np.clip(share, _EDGE, 1 - _EDGE))
        return np.minimum(np.maximum(values, low), high)  # against rounding alone

    def _inverse_cdf(self) -> Any:
        from scipy import stats

        spec, low, high = self.spec, self.low, self.high
        if self.kind == "triangular":
            return stats.triang((spec["mode"] - low) / (high - low), low, high - low).ppf
        if self.kind == "normal":
            mean, sd = spec["mean"], spec["sd"]
            return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd).ppf
        if self.kind == "lognormal":
            mean, sd = math.log(spec["median"]), spec["sigma"]
            with np.errstate(divide="ignore"):
                logs = stats.truncnorm(*(np.log([low, high]) - mean) / sd, mean, sd)
            return lambda share: np.exp(logs.ppf(share))
        if self.frozen is None:
            raise InputError(
                f"a distribution of your own ({spec['name']}) cannot be drawn from again; "
                "keep the stored sample, or pass `vary` anew"
            )
        return getattr(self.frozen, "ppf", None) or self.frozen.icdf


def percentage_share(name: str, text: str) -> float:
    match = _PERCENTAGE.fullmatch(text)
    if not match:
        raise InputError(f'{name}: {show(text)} is not a percentage such as "10%", nor a range')
    return float(match[1].replace(",", ".")) / 100


def _percentage(name: str, text: str, base: Callable[[], float], valid: Range) -> Distribution:
    share, centre = percentage_share(name, text), base()
    if centre == 0 or share == 0:
        raise InputError(
            f"{name}: {text} of {centre:g} is no range; give (low, high) within its "
            f"valid range: {valid}"
        )
    spread = abs(centre) * share
    return _uniform(name, centre - spread, centre + spread, valid)


def _levels(name: str, given: dict[Any, Any], valid: Range) -> Distribution:
    if len(given) > 1:
        raise InputError(f"{name}: `values` takes no other key beside it")
    listed = as_list(given["values"], f"{name}: values")
    levels = sorted(number(level, name, valid) for level in listed)
    if not levels:
        raise InputError(f"{name}: `values` is empty")
    return Distribution({"values": levels}, levels[0], levels[-1])


def _named(name: str, given: dict[Any, Any], valid: Range) -> Distribution:
    kind = match_name(given.pop("dist", "uniform"), _KEYS, f"distribution for {name}")
    allowed = dict.fromkeys((*_KEYS[kind], "low", "high"))
    spec: dict[str, Any] = {"dist": kind}
    for key, value in given.items():
        key = match_name(key, allowed, f"key of the {kind} distribution of {name}")
        try:
            spec[key] = number(value, key)
        except InputError:
            raise InputError(
                f"{name}: {key} must be a finite number, not {show(value)} (valid range: {valid})"
            ) from None
    if missing := [key for key in _KEYS[kind] if key not in spec]:
        raise InputError(f"{name}: a {kind} distribution needs {' and '.join(missing)}")
    for key in {"sd", "sigma", "median"} & spec.keys():
        number(spec[key], f"{name}: {key}", POSITIVE)
    low, high = spec.get("low", -math.inf), spec.get("high", math.inf)
    if kind == "lognormal":
        low = max(low, 0.0)
    if kind == "loguniform" and low <= 0:
        raise InputError(f"{name}: loguniform needs low > 0, not {low:g} (valid range: {valid})")
    if not low < high:
        raise InputError(f"{name}: low {low:g} must be under high {high:g} (valid range: {valid})")
    if not low <= spec.get("mode", low) <= high:
        raise InputError(f"{name}: mode {spec['mode']:g} must lie between low and high")
    return Distribution(spec, low, high)


def _uniform(name: str, low: object, high: object, valid: Range) -> Distribution:
    if type(low) is float and type(high) is float and -math.inf < low < high < math.inf:
        return Distribution({"dist": "uniform", "low": low, "high": high}, low, high)
    return _named(name, {"low": low, "high": high}, valid)


def _from_scipy(name: str, frozen: Any) -> Distribution:
    from scipy import stats

    try:
        low, high = (float(end) for end in frozen.support())
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high or isinstance(frozen, (stats.rv_continuous, stats.rv_discrete)):
        raise InputError(f"{name}: freeze the SciPy distribution with valid, single numbers")
    family = getattr(frozen, "dist", frozen)
    label = str(getattr(family, "name", type(family).__name__))
    if type(getattr(stats, label, None)) is not type(family):
        spec: dict[str, Any] = {"dist": "custom", "name": label, "support": [low, high]}
        return Distribution(spec, low, high, frozen)
    args, keywords = [float(x) for x in frozen.args], {k: float(x) for k, x in frozen.kwds.items()}
    spec = {"dist": "scipy", "name": label, "args": args, "keywords": keywords}
    return Distribution(spec, low, high, frozen)


def _restored(name: str, spec: dict[Any, Any]) -> Distribution:
    """A SciPy distribution, from what a result file holds of it."""
    from scipy import stats

    try:
        if spec["dist"] == "custom":
            low, high = map(float, spec["support"])
            return Distribution(spec | {"name": str(spec["name"])}, low, high)
        family = getattr(stats, spec["name"])
        if isinstance(family, (stats.rv_continuous, stats.rv_discrete)):
            return _from_scipy(name, family(*spec.get("args", ()), **spec.get("keywords", {})))
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{name}: {show(spec)} describes no SciPy distribution")


def _parse(name: str, given: Any, base: Callable[[], float], valid: Range) -> Distribution:
    if isinstance(given, str):
        return _percentage(name, given, base, valid)
    if isinstance(given, Mapping):
        keys = {str(key).strip().lower(): value for key, value in mapping(given, name).items()}
        if keys.get("dist") in ("scipy", "custom"):
            return _restored(name, keys)
        return _levels(name, keys, valid) if "values" in keys else _named(name, keys, valid)
    if hasattr(given, "support") and (hasattr(given, "ppf") or hasattr(given, "icdf")):
        return _from_scipy(name, given)
    if isinstance(given, (tuple, list)) or np.ndim(given) == 1:
        ends = as_list(given, name)
        if len(ends) == 2:
            return _uniform(name, ends[0], ends[1], valid)
    raise InputError(f"{name} must be varied by {_FORMS}, not {show(given)} (valid range: {valid})")


def parse_distribution(
    name: str, given: Any, base: Callable[[], float], model: Definition = HARMONEY
) -> Distribution:
    """Read one entry of `vary`. `base` gives the value that a percentage is taken of."""
    valid = factors_of(model)[name].valid
    result = _parse(name, given, base, valid)
    if result.has_ends:
        fits = valid.holds(result.low) and valid.holds(result.high)
    else:
        fits = valid.low <= result.low and result.high <= valid.high
    if not fits:
        way_out = "narrow it" if result.has_ends else "truncate it with `low` and `high`"
        if result.frozen is not None:
            way_out = "truncate it, as scipy.stats.truncnorm does"
        raise InputError(
            f"{name}: the distribution reaches from {result.low:g} to {result.high:g}, outside "
            f"its valid range: {valid}; {way_out}"
        )
    return result
