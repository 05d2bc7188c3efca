"""The distributions that a parameter can be varied by."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError, match_name, show
from .._model.quantities import Range
from .._tables.cells import to_number
from .factors import Factors
from .values import as_list, mapping, number

Spec = dict[str, Any]


class Family(NamedTuple):
    keys: tuple[str, ...]  # that it needs. `low` and `high` may also be added, to truncate
    quantile: Callable[[Array, Spec, float, float], Array]  # of a share, between low and high
    positive: tuple[str, ...] = ()  # the keys that must be over 0
    has_ends: bool = False  # `low` and `high` are values to run, not just the limits of a density


def _stats() -> Any:
    from scipy import stats

    return stats


def _triangular(share: Array, spec: Spec, low: float, high: float) -> Array:
    peak = (spec["mode"] - low) / (high - low)
    rising, falling = np.sqrt(peak * share), 1 - np.sqrt((1 - peak) * (1 - share))
    return np.where(share < peak, rising, falling) * (high - low) + low


def _normal(share: Array, spec: Spec, low: float, high: float) -> Array:
    """The bits of scipy.stats.truncnorm, whose import takes longer than most runs do."""
    from scipy import special

    mean, sd = spec["mean"], spec["sd"]
    left, right = (low - mean) / sd, (high - mean) / sd
    if not left < 0 < right:  # all in one tail
        return np.asarray(_stats().truncnorm.ppf(share, left, right, mean, sd))
    inside = np.log(share) + special.log1p(-special.ndtr(left) - special.ndtr(-right))
    below = np.full_like(inside, special.log_ndtr(left))
    return np.asarray(special.ndtri_exp(special.logsumexp([below, inside], axis=0)) * sd + mean)


def _lognormal(share: Array, spec: Spec, low: float, high: float) -> Array:
    of_logs = {"mean": math.log(spec["median"]), "sd": spec["sigma"]}
    with np.errstate(divide="ignore"):
        return np.exp(_normal(share, of_logs, *np.log([low, high])))


FAMILIES = {
    "uniform": Family(("low", "high"), lambda u, _, a, b: a * (1 - u) + b * u, has_ends=True),
    "loguniform": Family(
        ("low", "high"),
        lambda u, _, a, b: a * np.exp(u * (math.log(b) - math.log(a))),
        ("low",),
        True,
    ),
    "triangular": Family(("low", "mode", "high"), _triangular),
    "normal": Family(("mean", "sd"), _normal, positive=("sd",)),
    "lognormal": Family(("median", "sigma"), _lognormal, positive=("median", "sigma")),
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
        return FAMILIES[self.kind].has_ends if self.kind in FAMILIES else self.kind == "values"

    @property
    def reach(self) -> tuple[float, float]:
        """The least and the greatest value that can be drawn."""
        if self.has_ends or (self.kind == "custom" and self.frozen is None):
            return self.low, self.high
        with np.errstate(all="ignore"):
            least, greatest = self.quantile(np.array([0.0, 1.0]))
        return float(least), float(greatest)

    def quantile(self, share: Any) -> Any:
        if self.kind == "values":
            levels = np.array(self.spec["values"])
            return levels[np.minimum((share * len(levels)).astype(int), len(levels) - 1)]
        share = share if self.has_ends else np.clip(share, _EDGE, 1 - _EDGE)
        if self.kind in FAMILIES:
            values = FAMILIES[self.kind].quantile(share, self.spec, self.low, self.high)
        elif self.frozen is not None:
            values = (getattr(self.frozen, "ppf", None) or self.frozen.icdf)(share)
        else:
            raise InputError(
                f"a distribution of your own ({self.spec['name']}) cannot be drawn from again; "
                "keep the stored sample, or pass `vary` anew"
            )
        return np.minimum(np.maximum(values, self.low), self.high)  # against rounding alone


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
    kind = match_name(given.pop("dist", "uniform"), FAMILIES, f"distribution for {name}")
    allowed = dict.fromkeys((*FAMILIES[kind].keys, "low", "high"))
    spec: dict[str, Any] = {"dist": kind}
    for key, value in given.items():
        key = match_name(key, allowed, f"key of the {kind} distribution of {name}")
        try:
            spec[key] = number(value, key)
        except InputError:
            raise InputError(
                f"{name}: {key} must be a finite number, not {show(value)} (valid range: {valid})"
            ) from None
    if missing := [key for key in FAMILIES[kind].keys if key not in spec]:
        raise InputError(f"{name}: a {kind} distribution needs {' and '.join(missing)}")
    for key in FAMILIES[kind].positive:
        if not spec[key] > 0:
            raise InputError(
                f"{name}: {kind} needs {key} > 0, not {spec[key]:g} (valid range: {valid})"
            )
    low, high = spec.get("low", -math.inf), spec.get("high", math.inf)
    if kind == "lognormal":
        low = max(low, 0.0)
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
    stats = _stats()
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
    stats = _stats()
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
        ends = re.split(r",\s*", given.strip("[]() "))
        if "%" not in given and all(to_number(end) is not None for end in ends):
            raise InputError(
                f"{name}: {show(given)} is text, since it is in quotes; write a range as "
                '[low, high] with no quotes, or a percentage as "10%". One value belongs in params'
            )
        return _percentage(name, given, base, valid)
    if isinstance(given, (Mapping, tuple, list)):
        for value in given.values() if isinstance(given, Mapping) else given:
            if isinstance(value, str) and to_number(value) is not None:
                number(value, name)  # refuses it for its quotes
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
    name: str, given: Any, base: Callable[[], float], factors: Factors
) -> Distribution:
    """Read one entry of `vary`. `base` gives the value that a percentage is taken of."""
    valid = factors[name].valid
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
