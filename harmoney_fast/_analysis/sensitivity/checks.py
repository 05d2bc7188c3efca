"""Signs that indices would mislead, and the words that say so."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np
import xarray as xr
from scipy.special import betainccinv

from ..._arrays import Array, Mask
from ..._diagnostics import Diagnostic
from ..._model.outcomes import FLAGS
from ..._results.result import Result
from ..._study.correlations import Pairs
from . import estimators
from .estimators import is_constant

# The tail is heavy if such a share of the members holds such a share of the variance. For a normal
# distribution they hold 0.08 and 0.28, and for an exponential one 0.22 and 0.5.
_TAILS = ((0.01, 0.5), (0.05, 0.6))
_LEAST_FOR_A_TAIL = 30  # members: among fewer, one often holds half by chance
_WIDEST_USEFUL_INTERVAL = 0.3  # half-width, as a share of the largest index
_LEAST_DEPENDENCE = 0.03  # share of the variance of one parameter's ranks that another explains
_FALSE_ALARMS = 1e-4  # the chance that an independent sample is called dependent
_MOST_COMPARED = 5000  # members
_PAIRS_NAMED = 5


def has_heavy_tail(y: Array) -> Mask:
    """For each time, whether a few members hold most of the variance."""
    tails = _TAILS[::-1] if len(y) >= _LEAST_FOR_A_TAIL else ((0.01, 0.85),)
    is_heavy = np.zeros(y.shape[1], bool)
    for time, values in enumerate(np.asfortranarray(y).T):
        squares = (values - values.mean()) ** 2
        total = squares.sum()
        for members, variance in tails:  # each lies within the one before
            few = math.ceil(members * len(y))
            squares = np.partition(squares, -few)[-few:]
            is_heavy[time] |= squares.sum() > variance * total
        if is_heavy[time]:  # for a flag, ranks change nothing
            is_heavy[time] = ((values != values.min()) & (values != values.max())).any()
    return is_heavy


def count_if_decisive(result: Result, y: Array, usable: Mask) -> int:
    """How many members ran away or died off, if they lie so far off that little else shows."""
    flags = [flag for kind in FLAGS if (flag := result.outcome(kind)) is not None]
    if not flags or flags[0].shape != y.shape or len(np.unique(y[usable])) < 3:
        return 0
    y, broke = y[usable], np.any([flag.values == 1 for flag in flags], axis=0)[usable]
    if is_constant(broke.astype(float)) or np.corrcoef(broke, y / abs(y).max())[0, 1] ** 2 < 0.5:
        return 0
    return int(broke.sum())


def dependent_pairs(x: Array, names: list[str]) -> list[tuple[str, str, float]]:
    """Parameters that tell of each other, along a line or a curve, with their rank correlation."""
    varies = ~is_constant(x)
    names = [name for name, kept in zip(names, varies, strict=True) if kept]
    if len(names) < 2:
        return []
    if len(x) > _MOST_COMPARED:
        x = x[np.random.default_rng(0).choice(len(x), _MOST_COMPARED, replace=False)]
    pairs = _dependent_columns(x[:, varies].astype(float).tobytes(), len(x))
    return [(names[i], names[j], correlation) for i, j, correlation in pairs]


@lru_cache(maxsize=2)
def _dependent_columns(values: bytes, n: int) -> list[tuple[int, int, float]]:
    """A report asks this of one sample for each output."""
    ranks = estimators.standard_ranks(np.frombuffer(values).reshape(n, -1))
    count = ranks.shape[1]
    bins, chance = estimators.bin_numbers(ranks), _FALSE_ALARMS / (2 * count**2)
    correlation = ranks.T @ ranks
    along_a_line = correlation**2 > max(_LEAST_DEPENDENCE, betainccinv(0.5, n / 2 - 1, chance))
    along_a_curve = np.zeros_like(along_a_line)
    for i, labels in enumerate(bins):
        sizes = np.bincount(labels)
        explained = ((np.eye(len(sizes))[labels].T @ ranks) ** 2 / sizes[:, None]).sum(axis=0)
        by_chance = betainccinv((len(sizes) - 1) / 2, (n - len(sizes)) / 2, chance)
        along_a_curve[i] = explained > max(_LEAST_DEPENDENCE + len(sizes) / n, by_chance)
    dependent = along_a_line | along_a_curve | along_a_curve.T
    pairs = [(i, j) for i, j in combinations(range(count), 2) if dependent[i, j]]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    return [(i, j, float(correlation[i, j])) for i, j in pairs]


def on_dependence(x: Array, names: list[str], stated: Pairs = ()) -> Iterator[Diagnostic]:
    """A correlation that the study states counts however weak it is."""
    pairs = dependent_pairs(x, names)
    seen = [{first, second} for first, second, _ in pairs]
    pairs += [(a, b, r) for a, b, r in stated if r and {a, b} <= {*names} and {a, b} not in seen]
    if pairs:
        named = [f"{a} and {b} (rank correlation {r:z.2f})" for a, b, r in pairs[:_PAIRS_NAMED]]
        more = f", and {len(pairs) - len(named)} more pairs" if len(pairs) > len(named) else ""
        yield Diagnostic(
            "dependent-parameters",
            f"among the members used, some parameters are correlated or depend on each other: "
            f"{', '.join(named)}{more}. Each gets credit for the other's effect, so an inert one "
            "can look decisive; vary them independently to tell them apart",
        )


def on_members(result: Result) -> Iterator[Diagnostic]:
    if result.is_fit:
        yield Diagnostic(
            "fitted-members",
            "these members are a fit, so their parameters are correlated: an index says what a "
            "parameter tells about the output among them, not what changing it alone would do",
        )
    if len(result.origins) > max(1, len(result.scenarios)):
        yield Diagnostic(
            "mixed-runs",
            f"these members come from {len(result.origins)} runs with different settings, and the "
            "indices give none of the variance to that difference",
        )
    labels = result.ds.member.values
    if len(np.unique(labels)) < len(labels):
        rows = np.column_stack([np.unique(labels, return_inverse=True)[1], result.sample])
        if repeats := len(rows) - len(np.unique(rows, axis=0)):
            yield Diagnostic(
                "repeated-members",
                f"{repeats:,} members repeat the label and parameters of another, so the intervals "
                "are too narrow and weak parameters look stronger than they are",
            )


def is_too_small(indices: xr.Dataset, index: str) -> bool:
    largest = abs(indices[index]).max("parameter")
    widest = indices[f"{index}_conf"].fillna(np.inf).where(indices[index].notnull())
    ratio = np.ravel((widest.max("parameter") / largest).values)
    ratio = ratio[~np.isnan(ratio)]
    return len(ratio) > 0 and bool(np.median(ratio) > _WIDEST_USEFUL_INTERVAL)


def looks_like_noise(indices: xr.Dataset) -> bool:
    """Noise gives each parameter that acts at all a total index near 1, and no first-order one."""
    if "ST" not in indices:
        return False
    is_large = (indices.ST > 0.5).sum("parameter") >= np.maximum(
        2, (indices.ST > 0).sum("parameter")
    )
    return bool((is_large & (indices.S1.sum("parameter") < 0.5) & ~indices.of_ranks).any())
