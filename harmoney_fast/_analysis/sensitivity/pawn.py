"""PAWN: how far the distribution of an output within slices of a parameter is from the whole.

It uses only the order of the output's values, so no tail is too heavy for it. SALib's version loses
the top level of a parameter that has few.
"""

import numpy as np

from ..._arrays import Array, Labels
from .estimators import SLOW_RESAMPLES, Z_95, Estimator, Indices, Method, Sample, resampled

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


def _prepare(sample: Sample) -> Estimator:
    """Pianosi and Wagener (2018): the median distance from the overall distribution."""
    slices = [_pawn_slices(column) for column in sample.x.T]
    draws = resampled(len(sample.x), SLOW_RESAMPLES)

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


METHOD = Method(
    _prepare,
    {"pawn": "PAWN index (median Kolmogorov-Smirnov distance)"},
    least_members=lambda k: 30,
    uses_ranks=True,
)
