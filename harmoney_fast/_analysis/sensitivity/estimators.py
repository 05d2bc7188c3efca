"""Sensitivity estimators that take all times at once, which SALib's do not.

`y` is (member, time) and `x` is (member, parameter). Each index comes back as (parameter, time),
and `<index>_conf` is half the width of its 95% interval.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

Array = NDArray[np.float64]
Indices = dict[str, Array]

Z_95 = float(stats.norm.ppf(0.975))
RESAMPLES = 100


def _bootstrap_weights(n: int) -> Array:
    """Row 0 takes the plain mean, and each other row that of a resample: one product does all."""
    rng, weights = np.random.default_rng(0), np.ones((1 + RESAMPLES, n))
    for row in weights[1:]:
        row[:] = np.bincount(rng.integers(n, size=n), minlength=n)
    weights /= n
    return weights


def _with_interval(name: str, estimates: Array) -> Indices:
    """`estimates` is (..., resample, time), with the plain estimate as resample 0."""
    spread = estimates[..., 1:, :].std(axis=-2, ddof=1)
    return {name: estimates[..., 0, :], f"{name}_conf": Z_95 * spread}


def sobol(y: Array, k: int, group_size: int, second_order: bool) -> Indices:
    """Saltelli's (2010) first order, Jansen's total order and Saltelli's (2002) second order."""
    groups = (y - y.mean(axis=0)).reshape(-1, group_size, y.shape[1])
    a, b, mean = groups[:, 0], groups[:, -1], _bootstrap_weights(len(groups))
    variance = mean @ (a * a + b * b) / 2 - (mean @ (a + b) / 2) ** 2
    first, total = np.empty((2, k, *variance.shape))
    for i in range(k):
        change = groups[:, 1 + i] - a
        first[i], total[i] = mean @ (b * change) / variance, mean @ change**2 / (2 * variance)
    result = _with_interval("S1", first) | _with_interval("ST", total)
    if second_order:
        pairs = np.full((k, k, *variance.shape), np.nan)
        for i, j in combinations(range(k), 2):
            closed = mean @ (groups[:, 1 + k + i] * groups[:, 1 + j] - a * b) / variance
            pairs[i, j] = pairs[j, i] = closed - first[i] - first[j]
        result |= _with_interval("S2", pairs)
    return result


def morris(y: Array, moves: Array, levels: int) -> Indices:
    """`moves` is (trajectory, parameter, step): 1 or -1 at the step that moved it, else 0."""
    jump = levels / (2 * (levels - 1))
    effects = moves @ np.diff(y.reshape(len(moves), -1, y.shape[1]), axis=1) / jump
    sizes = _bootstrap_weights(len(moves)) @ np.abs(effects).swapaxes(0, 1)
    signed = {"mu": effects.mean(axis=0), "sigma": effects.std(axis=0, ddof=1)}
    return _with_interval("mu_star", sizes) | signed


def standard_ranks(values: Array) -> Array:
    """Each column's ranks, centred and of length 1. A constant column is all 0."""
    ranks = np.empty(values.shape, order="F")
    for column, unranked in zip(ranks.T, values.T, strict=True):
        column[:] = stats.rankdata(unranked) - (len(values) + 1) / 2
        column /= np.linalg.norm(column) or 1.0
    return ranks


def _is_redundant(correlations: Array) -> NDArray[np.bool_]:
    """Whether the others decide a parameter wholly, which leaves it nothing of its own."""
    strengths, directions = np.linalg.eigh(correlations)
    return np.asarray((np.abs(directions[:, strengths < 1e-10]) > 1e-4).any(axis=1))


def prcc(x_ranks: Array, y: Array) -> Indices:
    """Partial rank correlation, with Fisher's interval. `x_ranks` is from `standard_ranks`."""
    n, k = x_ranks.shape
    inverse = np.linalg.pinv(x_ranks.T @ x_ranks, hermitian=True)
    correlation = x_ranks.T @ standard_ranks(y)
    slope = inverse @ correlation
    unexplained = np.maximum(1 - (slope * correlation).sum(axis=0), 1e-14)
    partial = slope / np.sqrt(slope**2 + unexplained * np.diag(inverse)[:, None])
    partial[_is_redundant(x_ranks.T @ x_ranks)] = np.nan
    z, margin = np.arctanh(partial), Z_95 / np.sqrt(n - k - 2)
    return {"prcc": partial, "prcc_conf": (np.tanh(z + margin) - np.tanh(z - margin)) / 2}


def bins_of(column: Array, count: int) -> NDArray[np.intp]:
    """Number the members' bins: of about equal size, with equal values kept together."""
    levels, level_of, sizes = np.unique(column, return_inverse=True, return_counts=True)
    if len(levels) <= count:
        return level_of
    edges = np.quantile(column, np.arange(1, count) / count)
    # A value that fills a bin by itself gets one of its own, apart from those just under it.
    common = levels[sizes > len(column) / count + 1]
    bins = np.searchsorted(edges, column) + np.searchsorted(common, column, side="right")
    return np.unique(bins, return_inverse=True)[1]


def bin_numbers(x: Array) -> list[NDArray[np.uint8]]:
    count = int(np.clip(np.sqrt(len(x)) / 2, 2, 100))
    return [bins_of(column, count).astype(np.uint8) for column in x.T]


def given_data_first_order(x_bins: list[NDArray[np.uint8]], y: Array) -> Indices:
    """The share of variance between bins of each parameter, less what chance alone would give."""
    n, standard = len(y), np.ascontiguousarray((y - y.mean(axis=0)) / y.std(axis=0))
    powers = np.cumprod(np.broadcast_to(standard[:, None], (n, 4, y.shape[1])), axis=1)
    first, spread = np.empty((2, len(x_bins), y.shape[1]))
    for i, bins in enumerate(x_bins):
        sizes = np.bincount(bins)
        averaging = sparse.csc_array((1 / sizes[bins], bins, np.arange(n + 1)))
        m1, m2, m3, m4 = np.split(averaging @ powers.reshape(n, -1), 4, axis=1)  # of each bin
        share = sizes @ m1**2 / n
        first[i] = 1 - (1 - share) * (n - 1) / (n - len(sizes))
        # The delta method: the mean square of share * y^2 - 2 * m1 * y + m1^2.
        squares = share**2 * m4 - 4 * share * m1 * m3 + (4 + 2 * share) * m1**2 * m2 - 3 * m1**4
        influence = np.maximum(sizes @ squares / n, 0)
        # It misses the scatter of an index that is truly 0.
        spread[i] = np.sqrt(influence / n + 2 * (len(sizes) - 1) * ((1 - share) / n) ** 2)
    return {"S1": first, "S1_conf": Z_95 * spread}


def _means_in(bins: NDArray[np.integer], y: Array) -> Array:
    """(bin, column)"""
    weights = 1 / np.bincount(bins)[bins]
    return np.asarray(sparse.csc_array((weights, bins, np.arange(len(y) + 1))) @ y)


def levels_of_grid(x: Array) -> list[NDArray[np.intp]] | None:
    """Each member's level of each parameter, if they are every combination of levels, once."""
    levels, cells = [], 1
    for column in x.T:
        values, level_of = np.unique(column, return_inverse=True)
        levels.append(level_of)
        if (cells := cells * len(values)) > len(x):
            return None
    is_crossed = cells == len(x) and sum(level.any() for level in levels) > 1
    return levels if is_crossed and len(np.unique(x, axis=0)) == len(x) else None


def first_order_on_grid(levels: list[NDArray[np.intp]], y: Array) -> Indices:
    """Exact: each level meets the same values of the others, so nothing is left to chance."""
    share = np.array([_means_in(level, y).var(axis=0) for level in levels]) / y.var(axis=0)
    return {"share": share, "share_conf": np.zeros_like(share)}


def smooth_terms(x: Array, x_ranks: Array) -> Array:
    """(member, parameter, term): a few centred curves in each parameter, to fit its effect with."""
    uniform = x_ranks * np.sqrt(len(x) / 3)
    centred = x - x.mean(axis=0)
    straight = centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    terms = np.dstack([straight, np.polynomial.legendre.legvander(uniform, 3)[..., 1:]])
    return np.asarray(terms - terms.mean(axis=0))


def _within_bins(bins: NDArray[np.uint8], terms: Array, y: Array, unexplained: Array) -> Array:
    """What bins miss, which is much where they are few: the variance along curves within them."""
    directions, sizes, _ = np.linalg.svd(terms - _means_in(bins, terms)[bins], full_matrices=False)
    directions = directions[:, sizes > 1e-6]
    count, free = directions.shape[1], len(y) - int(bins.max()) - 1
    fitted = ((directions.T @ y) ** 2).sum(axis=0)
    scatter = (unexplained * free - fitted) / (free - count)
    return np.asarray(unexplained - scatter)


def _overfit(products: Array, inverse: Array, k: int, n: int) -> Array:
    """The share of what is left that each parameter gains from being fitted beside the others."""
    size = len(products) // k
    blocks = (products * inverse).reshape(k, size, k, size)
    ranks, inflated = blocks.sum(axis=(1, 2, 3)), np.einsum("iaib->i", blocks)
    return np.asarray(inflated / (n - 1 - ranks.sum()) - ranks / (n - 1 - ranks))


def sharpened_first_order(x_bins: list[NDArray[np.uint8]], terms: Array, y: Array) -> Indices:
    """The same index, once the fitted effects of the other parameters are taken off the output.

    Between the bins of a weak parameter, a strong one leaves differences by chance, which can put
    an inert parameter above it. This needs parameters that are independent.
    """
    n, k, _ = terms.shape
    standard, basis = (y - y.mean(axis=0)) / y.std(axis=0), terms.reshape(n, -1)
    products = basis.T @ basis
    inverse = np.asarray(np.linalg.pinv(products, 1e-10, hermitian=True), float)
    weights = inverse @ (basis.T @ standard)
    rest = standard - basis @ weights
    share, interval = np.empty((2, k, y.shape[1]))
    whole = rest.var(axis=0)
    for i, own in enumerate(np.split(weights, k)):
        left = rest + terms[:, i] @ own
        found, size = given_data_first_order([x_bins[i]], left), left.var(axis=0)
        first, margin = np.nan_to_num([found["S1"][0], found["S1_conf"][0]])
        margin_of_size = Z_95 * (left**2 - size * standard**2).std(axis=0) / np.sqrt(n)
        share[i] = first * size + _within_bins(x_bins[i], terms[:, i], left, (1 - first) * size)
        margin_of_curves = Z_95 * np.sqrt(2 * terms.shape[2]) * (1 - first) * size / n
        interval[i] = np.hypot(np.hypot(margin * size, margin_of_curves), first * margin_of_size)
        whole += (terms[:, i] @ own).var(axis=0)
    share -= _overfit(products, inverse, k, n)[:, None] * rest.var(axis=0)
    # Over the variance that the output would have if no parameters went together by chance.
    return {"share": share / whole, "share_conf": interval}
