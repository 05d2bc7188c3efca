"""Partial rank correlation for the direction of an effect, beside its share of the variance."""

import numpy as np
from numpy.typing import NDArray

from . import checks, shares
from .estimators import (
    SHARE,
    Z_95,
    Array,
    Estimator,
    Indices,
    Method,
    Sample,
    as_share,
    bin_numbers,
    standard_ranks,
)

_LEAST_TO_SHARPEN = 10  # members for each parameter
_MOST_TO_SHARPEN = 20_000  # members: among more, chance is too small to matter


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


def _prepare(sample: Sample) -> Estimator:
    x, (n, k) = sample.x, sample.x.shape
    ranks, bins, levels = standard_ranks(x), bin_numbers(x), shares.levels_of_grid(x)
    sharpens = _LEAST_TO_SHARPEN * k <= n <= _MOST_TO_SHARPEN and not sample.is_fit
    sharpens = sharpens and not checks.dependent_pairs(x, [""] * k)
    terms = shares.smooth_terms(x, ranks) if sharpens else None

    def estimate(y: Array) -> Indices:
        found = prcc(ranks, y) | shares.given_data_first_order(bins, y)
        if levels is not None:
            return found | shares.first_order_on_grid(levels, y)
        if terms is None:
            return found | as_share(found, "S1")
        return found | shares.sharpened_first_order(bins, terms, y)

    return estimate


METHOD = Method(
    _prepare,
    {"share": SHARE, "prcc": "partial rank correlation", "S1": "first-order index"},
    least_members=lambda k: k + 4,
    share_of="S1",
)
