"""A model's rates and outputs in NumPy, with their derivatives, for many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .._graph.derivatives import Corner, Dual, linearised
from .._graph.graph import Node
from .traced import Equations


def linearise(
    equations: Equations,
    roots: Sequence[int],
    known: Mapping[str, Mapping[Any, Any]],
    seeds: Mapping[str, Array],
    towards: Array | None = None,
) -> tuple[Array, Array, list[Corner]]:
    """The roots over (point, root), their slopes over (point, root, direction), and any corners.

    `known` has each leaf by its kind and name: "time" under None. `seeds` are the slopes of the
    states that move, over (direction, point).
    """

    def leaf(node: Node) -> Dual:
        if node.op == "number":
            return Dual(np.float64(node.payload))
        value = np.asarray(known[node.op][node.payload], float)
        return Dual(value, seeds.get(node.payload) if node.op == "state" else None)

    with np.errstate(all="ignore"):
        duals, corners = linearised(equations.nodes, roots, leaf, towards)
    points = max(np.size(value) for value in known["state"].values())
    directions = len(next(iter(seeds.values()), ()))
    values, slopes = np.empty((len(roots), points)), np.zeros((len(roots), directions, points))
    for row, dual in enumerate(duals):
        values[row] = dual.value
        if dual.slope is not None:
            slopes[row] = dual.slope
    return values.T, slopes.transpose(2, 0, 1), corners
