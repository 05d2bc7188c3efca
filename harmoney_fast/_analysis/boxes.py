"""Find a few boxes that hold the hits among points, and few misses.

A decision tree proposes each box. Its edges are then moved to the best balance of coverage and
density, and limits that add little are dropped, since a box is meant to be read.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Limits = dict[int, tuple[float, float]]  # by column: low < x <= high

_LEAVES = 16
_PRICE_OF_AN_EDGE = 0.01  # in the score: what a limit must add to be kept
_MOST_LIMITED = 5  # parameters: nobody reads a longer rule
_LEAST_NEW_COVERAGE = 0.05
_LEAST_LIFT = 1.2  # a box's density over that of the points it was picked from
_OPEN = (-np.inf, np.inf)


def inside(limits: Limits, x: Array) -> NDArray[np.bool_]:
    mask = np.ones(len(x), bool)
    for column, (low, high) in limits.items():
        mask &= (x[:, column] > low) & (x[:, column] <= high)
    return mask


def _score(caught: Any, size: Any, hits: int, points: int) -> Any:
    """The correlation of being inside with being a hit. Unlike F1 it is 0 for a box of all."""
    spread = np.sqrt(size * (points - size) * float(hits * (points - hits)))
    return (caught * points - size * hits) / np.maximum(spread, 1.0)


def _merit(limits: Limits, x: Array, hit: Any) -> float:
    if sum(ends != _OPEN for ends in limits.values()) > _MOST_LIMITED:
        return -np.inf
    mask, edges = inside(limits, x), np.isfinite(list(limits.values())).sum()
    score = _score(float(hit[mask].sum()), float(mask.sum()), int(hit.sum()), len(hit))
    return float(score - _PRICE_OF_AN_EDGE * edges)


def _nodes(tree: Any, node: int, limits: Limits) -> Iterator[Limits]:
    yield limits
    if tree.children_left[node] >= 0:
        column, cut = int(tree.feature[node]), float(tree.threshold[node])
        low, high = limits.get(column, _OPEN)
        yield from _nodes(tree, tree.children_left[node], limits | {column: (low, cut)})
        yield from _nodes(tree, tree.children_right[node], limits | {column: (cut, high)})


def _moved_edges(limits: Limits, column: int, side: int, x: Array, hit: Any) -> Iterator[Limits]:
    """The box without this edge, and with it in its best place."""
    ends = list(limits.get(column, _OPEN))
    ends[side] = _OPEN[side]
    opened = limits | {column: (ends[0], ends[1])}
    yield opened
    mask, sign = inside(opened, x), (-1, 1)[side]
    order = np.argsort(sign * x[mask, column])
    values, caught = x[mask, column][order], np.cumsum(hit[mask][order], dtype=float)
    cuts = np.flatnonzero(values[:-1] != values[1:])
    if len(cuts):
        best = cuts[np.argmax(_score(caught[cuts], cuts + 1.0, int(hit.sum()), len(hit)))]
        ends[side] = float(values[best] + values[best + 1]) / 2
        yield limits | {column: (ends[0], ends[1])}


def _best_box(x: Array, hit: Any) -> Limits:
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(max_leaf_nodes=_LEAVES, min_samples_leaf=3, random_state=0)
    box = max(_nodes(tree.fit(x, hit).tree_, 0, {}), key=lambda box: _merit(box, x, hit))
    for _ in range(3):
        for column, side in np.ndindex(x.shape[1], 2):
            candidates = [box, *_moved_edges(box, column, side, x, hit)]
            box = max(candidates, key=lambda box: _merit(box, x, hit))
    return {column: ends for column, ends in sorted(box.items()) if ends != _OPEN}


def least_density(hit: NDArray[np.bool_]) -> float:
    """That of a box which says something about these points."""
    return float(min(_LEAST_LIFT * hit.mean(), (1 + hit.mean()) / 2))


def find_boxes(x: Array, hit: NDArray[np.bool_], most: int) -> list[Limits]:
    """Each box is fitted to the points that the earlier ones left."""
    boxes: list[Limits] = []
    least_caught = max(3.0, _LEAST_NEW_COVERAGE * hit.sum())
    while len(boxes) < most and least_caught <= hit.sum() < len(hit):
        box = _best_box(np.asfortranarray(x), hit)  # it is read column by column
        mask = inside(box, x)
        if not box or hit[mask].sum() < least_caught or hit[mask].mean() < least_density(hit):
            break
        boxes.append(box)
        x, hit = x[~mask], hit[~mask]
    return boxes
