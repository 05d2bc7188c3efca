"""The distributions that a parameter can be varied by."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError, match_name, show
from .._model.noise import DRAWS
from .._model.quantities import NOT_NEGATIVE, Range
from .._tables.cells import to_number
from .factors import Factors, split_number_name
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


def _pert(share: Array, spec: Spec, low: float, high: float) -> Array:
    from scipy.special import betaincinv

    peak = (spec["mode"] - low) / (high - low)
    return np.asarray(low + (high - low) * betaincinv(1 + 4 * peak, 5 - 4 * peak, share))


FAMILIES = {
    "uniform": Family(("low", "high"), lambda u, _, a, b: a * (1 - u) + b * u, has_ends=True),
    "loguniform": Family(
        ("low", "high"),
        lambda u, _, a, b: a * np.exp(u * (math.log(b) - math.log(a))),
        ("low",),
        True,
    ),
    "triangular": Family(("low", "mode", "high"), _triangular),
    "pert": Family(("low", "mode", "high"), _pert),
    "normal": Family(("mean", "sd"), _normal, positive=("sd",)),
    "lognormal": Family(("median", "sigma"), _lognormal, positive=("median", "sigma")),
}
DRAW = "draw"  # the kind of a factor that picks a path of noise
_PERCENTAGE = re.compile(r"\s*(?:±|\+/?-)?\s*(\d+(?:[.,]\d*)?|\.\d+)\s*%\s*")
_FORMS = '(low, high), a percentage such as "10%", {"values": [...]} or a distribution'
_QUANTILES, _Z_OF_95 = ("q05", "q95"), 1.6448536269514722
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
            if weights := self.spec.get("weights"):
                edges = np.cumsum(weights)[:-1] / sum(weights)
                return levels[np.searchsorted(edges, share, side="right")]
            return levels[np.minimum((share * len(levels)).astype(int), len(levels) - 1)]
        share = share if self.has_ends else np.clip(share, _EDGE, 1 - _EDGE)
        if self.kind == DRAW:
            values = np.floor(share * DRAWS)
        elif self.kind in FAMILIES:
            values = FAMILIES[self.kind].quantile(share, self.spec, self.low, self.high)
        elif self.frozen is not None:
            values = (getattr(self.frozen, "ppf", None) or self.frozen.icdf)(share)
        else:
            raise InputError(
                f"a distribution of your own ({self.spec['name']}) cannot be drawn from again; "
                "keep the stored sample, or pass `vary` anew"
            )
        return np.minimum(np.maximum(values, self.low), self.high)  # against rounding alone


A_DRAW = Distribution({"dist": DRAW}, 0, DRAWS)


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
    if given.keys() - {"values", "weights"}:
        raise InputError(f"{name}: `values` takes no other key beside it but `weights`")
    levels = [number(level, name, valid) for level in as_list(given["values"], f"{name}: values")]
    if not levels:
        raise InputError(f"{name}: `values` is empty")
    if "weights" not in given:
        return Distribution({"values": sorted(levels)}, min(levels), max(levels))
    listed = as_list(given["weights"], f"{name}: weights")
    weights = [number(weight, f"a weight of {name}", NOT_NEGATIVE) for weight in listed]
    if len(weights) != len(levels):
        raise InputError(f"{name}: there are {len(levels)} values, and {len(weights)} weights")
    if not 0 < sum(weights) < math.inf:
        raise InputError(f"{name}: the weights must add up to a finite number over 0")
    pairs = sorted(pair for pair in zip(levels, weights, strict=True) if pair[1])
    spec = dict(zip(("values", "weights"), map(list, zip(*pairs, strict=True)), strict=True))
    return Distribution(spec, pairs[0][0], pairs[-1][0])


def _from_quantiles(name: str, spec: Spec) -> Spec:
    """The usual keys of a normal or a lognormal whose 5% and 95% quantiles are given.

    They hold for what is drawn, so after any truncation.
    """
    is_log, (centre, width) = spec["dist"] == "lognormal", FAMILIES[spec["dist"]].keys
    if spec.keys() & {centre, width} or not spec.keys() >= {*_QUANTILES}:
        raise InputError(f"{name}: give both q05 and q95, or else {centre} and {width}")
    low, high = (
        max(spec.get("low", -math.inf), 0 if is_log else -math.inf),
        spec.get("high", math.inf),
    )
    if not low < spec["q05"] < spec["q95"] < high:
        raise InputError(
            f"{name}: q05 = {spec['q05']:g} must lie under q95 = {spec['q95']:g}, and both between "
            f"{low:g} and {high:g}"
        )
    with np.errstate(divide="ignore"):
        ends = (np.log if is_log else np.array)([low, spec["q05"], spec["q95"], high])
    mean, sd = (ends[1] + ends[2]) / 2, (ends[2] - ends[1]) / (2 * _Z_OF_95)
    if np.abs(standard := (ends - mean) / sd)[[0, 3]].min() < 8:
        from scipy.optimize import root

        def miss(x: Array) -> Array:
            trial = {"mean": x[0], "sd": np.exp(x[1])}
            return np.asarray(
                _normal(np.array([0.05, 0.95]), trial, *standard[[0, 3]]) - standard[1:3]
            )

        with np.errstate(all="ignore"):
            found = root(miss, [0, 0])
        if not np.abs(found.fun).max() < 1e-6:
            raise InputError(
                f"{name}: no {spec['dist']} between {low:g} and {high:g} has these quantiles; "
                "widen the bounds, or take another distribution"
            )
        mean, sd = mean + sd * found.x[0], sd * math.exp(found.x[1])
    others = {key: value for key, value in spec.items() if key not in _QUANTILES}
    return others | {centre: float(np.exp(mean) if is_log else mean), width: float(sd)}


def _named(name: str, given: dict[Any, Any], valid: Range) -> Distribution:
    kind = match_name(given.pop("dist", "uniform"), FAMILIES, f"distribution for {name}")
    takes_quantiles = kind in ("normal", "lognormal")
    if given.keys() & {*_QUANTILES} and not takes_quantiles:
        raise InputError(f'{name}: q05 and q95 need dist = "normal" or "lognormal"')
    allowed = dict.fromkeys((*FAMILIES[kind].keys, "low", "high", *_QUANTILES * takes_quantiles))
    spec: dict[str, Any] = {"dist": kind}
    for key, value in given.items():
        key = match_name(key, allowed, f"key of the {kind} distribution of {name}")
        try:
            spec[key] = number(value, key)
        except InputError:
            raise InputError(
                f"{name}: {key} must be a finite number, not {show(value)} (valid range: {valid})"
            ) from None
    spec = _from_quantiles(name, spec) if spec.keys() & {*_QUANTILES} else spec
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
        if keys == A_DRAW.spec and split_number_name(name)[1] == DRAW:
            return A_DRAW
        if "weights" in keys and "values" not in keys:
            raise InputError(f"{name}: weights need `values`")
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
