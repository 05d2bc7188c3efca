"""Partial rank correlation for the direction of an effect, beside its share of the variance."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._arrays import Array, Labels, Mask
from . import checks
from .estimators import (
    SHARE,
    Z_95,
    Estimator,
    Indices,
    Method,
    Sample,
    as_share,
    bin_numbers,
    standard_ranks,
)


def given_data_first_order(x_bins: list[NDArray[np.uint8]], y: Array) -> Indices:
    """The share of variance between bins of each parameter, less what chance alone would give."""
    n, standard = len(y), np.ascontiguousarray((y - y.mean(axis=0)) / y.std(axis=0))
    square = standard * standard
    powers = np.hstack([standard, square, square * standard, square * square])
    first, spread = np.empty((2, len(x_bins), y.shape[1]))
    for i, bins in enumerate(x_bins):
        sizes = np.bincount(bins)
        averaging = sparse.csc_array((1 / sizes[bins], bins, np.arange(n + 1)))
        m1, m2, m3, m4 = np.split(averaging @ powers, 4, axis=1)  # of each bin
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


def levels_of_grid(x: Array) -> list[Labels] | None:
    """Each member's level of each parameter, if they are every combination of levels, once."""
    levels, cells = [], 1
    for column in x.T:
        values, level_of = np.unique(column, return_inverse=True)
        levels.append(level_of)
        if (cells := cells * len(values)) > len(x):
            return None
    is_crossed = cells == len(x) and sum(level.any() for level in levels) > 1
    return levels if is_crossed and len(np.unique(x, axis=0)) == len(x) else None


def first_order_on_grid(levels: list[Labels], y: Array) -> Indices:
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


_LEAST_TO_SHARPEN = 10  # members for each parameter
_MOST_TO_SHARPEN = 20_000  # members: among more, chance is too small to matter


def _is_redundant(correlations: Array) -> Mask:
    """Whether the others decide a parameter wholly, which leaves it nothing of its own."""
    strengths, directions = np.linalg.eigh(correlations)
    return np.asarray((np.abs(directions[:, strengths < 1e-10]) > 1e-4).any(axis=1))


def prcc(x_ranks: Array, y: Array) -> Indices:
    """Partial rank correlation, with Fisher's interval. `x_ranks` is from `standard_ranks`."""
    (n, k), among_parameters = x_ranks.shape, x_ranks.T @ x_ranks
    inverse = np.linalg.pinv(among_parameters, hermitian=True)
    correlation = x_ranks.T @ standard_ranks(y)
    slope = inverse @ correlation
    unexplained = np.maximum(1 - (slope * correlation).sum(axis=0), 1e-14)
    partial = slope / np.sqrt(slope**2 + unexplained * np.diag(inverse)[:, None])
    partial[_is_redundant(among_parameters)] = np.nan
    z, margin = np.arctanh(partial), Z_95 / np.sqrt(n - k - 2)
    return {"prcc": partial, "prcc_conf": (np.tanh(z + margin) - np.tanh(z - margin)) / 2}


def _prepare(sample: Sample) -> Estimator:
    x, (n, k) = sample.x, sample.x.shape
    ranks, bins, levels = standard_ranks(x), bin_numbers(x), levels_of_grid(x)
    sharpens = _LEAST_TO_SHARPEN * k <= n <= _MOST_TO_SHARPEN and not sample.is_fit
    sharpens = sharpens and not checks.dependent_pairs(x, [""] * k)
    terms = smooth_terms(x, ranks) if sharpens else None

    def estimate(y: Array) -> Indices:
        found = prcc(ranks, y) | given_data_first_order(bins, y)
        if levels is not None:
            return found | first_order_on_grid(levels, y)
        if terms is None:
            return found | as_share(found, "S1")
        return found | sharpened_first_order(bins, terms, y)

    return estimate


METHOD = Method(
    _prepare,
    {"share": SHARE, "prcc": "partial rank correlation", "S1": "first-order index"},
    least_members=lambda k: k + 4,
    share_of="S1",
)
