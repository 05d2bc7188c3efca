"""Indices that compare the whole distribution of an output within slices of a parameter.

Both use only the order of the output's values, so no tail is too heavy for them, and both keep
equal values together. SALib's versions lose the top level of a parameter that has few, and its
delta smooths with a kernel, which fails on flags and on outputs that span many decades.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .estimators import Z_95, Array, Indices, bins_of

Labels = NDArray[np.intp]

_RESAMPLES = 20
_PAWN_SLICES = 10


def _pawn_slices(column: Array) -> Labels:
    """Number each member's slice; -1 leaves it out."""
    levels, level_of, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(levels) <= _PAWN_SLICES:
        return level_of
    edges = np.quantile(column, np.arange(_PAWN_SLICES) * (1 / _PAWN_SLICES))
    slices = np.searchsorted(edges, column, side="right") - 1
    # SALib leaves out the largest value. Where that is one member, so do we, to give its numbers.
    return np.where((column == levels[-1]) & (counts[-1] == 1), -1, slices)


def _median_distance(slices: Labels, weights: Array, ends: Labels) -> float:
    """Kolmogorov-Smirnov. Members are in order of output, and `ends` closes each run of ties."""
    overall = np.cumsum(weights)[ends] / weights.sum()
    distances = []
    for number in range(slices.max() + 1):
        within = np.cumsum(weights * (slices == number))[ends]
        if within[-1]:
            distances.append(np.abs(within / within[-1] - overall).max())
    return float(np.median(distances))


def _resampled(n: int) -> list[Array]:
    """How often each member counts: once in the first draw, and as chance has it in the rest."""
    rng = np.random.default_rng(0)
    draws = (np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(_RESAMPLES))
    return [np.ones(n), *(draw.astype(float) for draw in draws)]


def pawn(x: Array) -> Callable[[Array], Indices]:
    """Pianosi and Wagener (2018): the median distance from the overall distribution."""
    slices, draws = [_pawn_slices(column) for column in x.T], _resampled(len(x))

    def estimate(y: Array) -> Indices:
        found = np.empty((len(slices), y.shape[1], len(draws)))
        for time, values in enumerate(y.T):
            order = np.argsort(values, kind="stable")
            ends = np.flatnonzero(np.diff(values[order], append=np.inf))
            for i, labels in enumerate(slices):
                ordered = labels[order]
                found[i, time] = [_median_distance(ordered, weights, ends) for weights in draws]
        return {"pawn": found[..., 0], "pawn_conf": Z_95 * found[..., 1:].std(axis=-1, ddof=1)}

    return estimate


def _dependence(rows: Labels, columns: Labels, weights: Array | None = None) -> float:
    """Half the distance between a joint distribution and the product of its margins."""
    shape = rows.max() + 1, columns.max() + 1
    cells = np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape)
    joint = cells / cells.sum()
    return float(np.abs(joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / 2)


def delta(x: Array) -> Callable[[Array], Indices]:
    """Borgonovo (2007), from a table of counts, less what chance alone would give."""
    n, draws = len(x), _resampled(len(x))
    count = int(np.clip(round(n ** (1 / 3)), 2, 48))
    slices = [bins_of(column, count) for column in x.T]

    def estimate(y: Array) -> Indices:
        index, interval = np.empty((2, len(slices), y.shape[1]))
        for time, values in enumerate(y.T):
            classes, rng = bins_of(values, count), np.random.default_rng(0)
            shuffled = [rng.permutation(np.sort(classes)) for _ in range(_RESAMPLES)]
            for i, labels in enumerate(slices):
                seen, *again = (_dependence(labels, classes, weights) for weights in draws)
                chance = np.array([_dependence(np.sort(labels), other) for other in shuffled])
                # Chance adds to the distance in each cell as errors do, in squares.
                index[i, time] = np.sqrt(max(seen**2 - np.mean(chance**2), 0))
                reach = seen + Z_95 * np.std(again, ddof=1)
                interval[i, time] = np.sqrt(max(reach**2 - np.mean(chance**2), 0)) - index[i, time]
                interval[i, time] = max(interval[i, time], reach - seen)
        return {"delta": index, "delta_conf": interval}

    return estimate
