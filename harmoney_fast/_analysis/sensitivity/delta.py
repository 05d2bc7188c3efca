"""Borgonovo's delta: how far knowing a parameter moves the distribution of an output.

SALib's smooths with a kernel, which fails on flags and on outputs that span many decades. This
uses only the order of the output's values, and keeps equal ones together.
"""

import numpy as np

from ..._arrays import Array, Labels
from .estimators import SLOW_RESAMPLES, Z_95, Estimator, Indices, Method, Sample, bins_of, resampled


def _dependence(rows: Labels, columns: Labels, weights: Array | None = None) -> float:
    """Half the distance between a joint distribution and the product of its margins."""
    shape = rows.max() + 1, columns.max() + 1
    cells = np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape)
    joint = cells / cells.sum()
    return float(np.abs(joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / 2)


def _prepare(sample: Sample) -> Estimator:
    """Borgonovo (2007), from a table of counts, less what chance alone would give."""
    x, n = sample.x, len(sample.x)
    draws = resampled(n, SLOW_RESAMPLES)
    count = int(np.clip(round(n ** (1 / 3)), 2, 48))
    slices = [bins_of(column, count) for column in x.T]

    def estimate(y: Array) -> Indices:
        index, interval = np.empty((2, len(slices), y.shape[1]))
        for time, values in enumerate(y.T):
            classes, rng = bins_of(values, count), np.random.default_rng(0)
            shuffled = [rng.permutation(np.sort(classes)) for _ in range(SLOW_RESAMPLES)]
            for i, labels in enumerate(slices):
                seen, *others = (_dependence(labels, classes, weights) for weights in draws)
                chance = np.array([_dependence(np.sort(labels), other) for other in shuffled])
                # Chance adds to the distance in each cell as errors do, in squares.
                index[i, time] = np.sqrt(max(seen**2 - np.mean(chance**2), 0))
                reach = seen + Z_95 * np.std(others, ddof=1)
                interval[i, time] = np.sqrt(max(reach**2 - np.mean(chance**2), 0)) - index[i, time]
                interval[i, time] = max(interval[i, time], reach - seen)
        return {"delta": index, "delta_conf": interval}

    return estimate


METHOD = Method(
    _prepare, {"delta": "Borgonovo's delta"}, least_members=lambda k: 30, uses_ranks=True
)
