"""Sobol's indices, from Saltelli's design."""

from functools import partial
from itertools import combinations

import numpy as np

from ..._arrays import Array, Labels
from ..._study.sampling import takes_second_point
from ..._study.study import Design
from .estimators import (
    SHARE,
    GroupedDesign,
    Indices,
    Method,
    Sample,
    as_share,
    bootstrap_weights,
    named_blocks,
    with_interval,
)


def _estimate(sample: Sample, y: Array) -> Indices:
    """Saltelli's (2010) first order, Jansen's total order and Saltelli's (2002) second order."""
    k = len(sample.design.blocks)
    groups = (y - y.mean(axis=0)).reshape(-1, sample.design.size, y.shape[1])
    a, b, mean = groups[:, 0], groups[:, -1], bootstrap_weights(len(groups))
    variance = mean @ (a * a + b * b) / 2 - (mean @ (a + b) / 2) ** 2
    first, total = np.empty((2, k, *variance.shape))
    for i in range(k):
        change = groups[:, 1 + i] - a
        first[i], total[i] = mean @ (b * change) / variance, mean @ change**2 / (2 * variance)
    result = with_interval("S1", first) | with_interval("ST", total)
    if sample.second_order:
        pairs = np.full((k, k, *variance.shape), np.nan)
        for i, j in combinations(range(k), 2):
            closed = mean @ (groups[:, 1 + k + i] * groups[:, 1 + j] - a * b) / variance
            pairs[i, j] = pairs[j, i] = closed - first[i] - first[j]
        result |= with_interval("S2", pairs)
    return result | as_share(result, "ST")


def _recognise(groups: Array, columns: Labels, names: list[str]) -> GroupedDesign | None:
    """A, then A with each block from B, perhaps B with each block from A, then B."""
    size = groups.shape[1]
    from_a, from_b = ((groups == groups[:, [end]]).all(axis=0)[1:-1] for end in (0, -1))
    if not (from_a != from_b).all() or (groups[:, 0] == groups[0, 0]).all():
        return None
    half = (size - 2) // 2
    second_order = half > 1 and np.array_equal(from_b[:half], from_a[half:])
    crossed = from_b[:half] if second_order else from_b
    if not (crossed.sum(axis=0) == 1).all():
        return None
    # A constant parameter has a row that moves nothing.
    idle = [[column] for column in range(len(names)) if column not in columns]
    if np.count_nonzero(~crossed.any(axis=1)) > len(idle):
        return None
    blocks = [columns[row].tolist() or idle.pop(0) for row in crossed]
    return GroupedDesign("sobol", named_blocks(blocks, names), size, second_order)


def _is_intact(x: Array, design: Design) -> bool:
    groups = x.reshape(len(x) // design.group_size, design.group_size, -1)
    crossed = np.where(takes_second_point(design), groups[:, -1:], groups[:, :1])
    return np.array_equal(groups, crossed)


METHOD = Method(
    lambda sample: partial(_estimate, sample),
    {
        "share": SHARE,
        "S1": "first-order index",
        "ST": "total-order index",
        "S2": "second-order index",
    },
    least_members=lambda k: 2,
    share_of="ST",
    recognise=_recognise,
    is_intact=_is_intact,
)
