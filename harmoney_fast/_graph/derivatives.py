"""Derivatives of a graph, in forward mode, for many points and directions at once; or as nodes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .graph import Graph, Node, needed
from .operations import MEANINGS
from .terms import Term, as_term

_TIE = 1e-9  # of their size: two values that are closer are at a corner

# From the value and then the operands: the derivative by each operand.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda v, a, b: (1.0, 1.0),
    "sub": lambda v, a, b: (1.0, -1.0),
    "mul": lambda v, a, b: (b, a),
    "div": lambda v, a, b: (1 / b, -v / b),
    "neg": lambda v, a: (-1.0,),
    "pow": lambda v, a, b: (b * a ** (b - 1), np.where(v == 0, 0.0, v * np.log(a))),
    "exp": lambda v, a: (v,),
    "quick_exp": lambda v, a: (v,),
    "log": lambda v, a: (1 / a,),
    "sqrt": lambda v, a: (0.5 / v,),
    "tanh": lambda v, a: (1 - v * v,),
    "sin": lambda v, a: (np.cos(a),),
    "cos": lambda v, a: (-np.sin(a),),
    "fma": lambda v, a, b, c: (b, a, 1.0),
    "logistic": lambda v, z: (v * v - v,),
}
# Away from their corners. `linearised` also finds the corners, and takes either side.
_SLOPES_OF_SWITCHES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "min": lambda v, a, b: (a <= b, b < a),
    "max": lambda v, a, b: (b <= a, a < b),
    "abs": lambda v, a: (np.where(a < 0, -1.0, 1.0),),
    "where": lambda v, test, a, b: (0.0, np.where(test, 1.0, 0.0), np.where(test, 0.0, 1.0)),
}
_SWITCHES = ("min", "max", "abs", "lt", "le")


def slopes_of(graph: Graph, index: int) -> list[tuple[int, int]]:
    """Add the derivatives of one node to its graph. Returns pairs of an operand and a slope."""
    op, args, _ = graph.nodes[index]
    rule = _SLOPES.get(op) or _SLOPES_OF_SWITCHES.get(op)
    if rule is None:  # a truth, which is level wherever it has a slope
        return []

    def node_of(term: Term) -> int:
        if term.op == "node":
            return int(term.payload)
        return graph.add(term.op, *map(node_of, term.args), payload=term.payload)

    slopes = rule(*(Term("node", payload=node) for node in (index, *args)))
    found = zip(args, map(node_of, map(as_term, slopes)), strict=True)
    return [(arg, slope) for arg, slope in found if graph.nodes[slope] != ("number", (), 0.0)]


class Dual(NamedTuple):
    value: Any  # over the points
    slope: Any = None  # over (direction, point); None for 0


class Corner(NamedTuple):
    """A switch of the equations that some of the points lie on."""

    points: Mask
    normal: Array  # (direction, point)


def _or_zero(slope: Any) -> Any:
    return 0.0 if slope is None else slope


def _switched(op: str, operands: list[Dual], towards: Array | None, corners: list[Corner]) -> Dual:
    a, b = operands if op != "abs" else (operands[0], Dual(0.0))
    is_under = np.less_equal(a.value, b.value) if op == "le" else np.less(a.value, b.value)
    if a.slope is None and b.slope is None:
        return Dual(MEANINGS[op](*(one.value for one in operands)))
    normal = _or_zero(a.slope) - _or_zero(b.slope)
    steepness = abs(normal).max(axis=0)
    least = _TIE * np.maximum(abs(a.value) + abs(b.value), steepness)
    is_tied = (abs(a.value - b.value) <= least) & (steepness > least)
    if is_tied.any():
        corners.append(Corner(is_tied, normal))
        if towards is not None:
            is_under = np.where(is_tied, (normal * towards).sum(axis=0) < 0, is_under)
    if op in ("lt", "le"):
        return Dual(1.0 * is_under)
    if op == "abs":
        return Dual(np.abs(a.value), np.where(is_under, -a.slope, a.slope))
    low, high = (a, b) if op == "min" else (b, a)
    slope = np.where(is_under, _or_zero(low.slope), _or_zero(high.slope))
    return Dual(MEANINGS[op](a.value, b.value), slope)


def linearised(
    nodes: Sequence[Node],
    roots: Sequence[int],
    leaf: Callable[[Node], Dual],
    towards: Array | None = None,
) -> tuple[list[Dual], list[Corner]]:
    """The roots with their slopes, and the corners that the points lie on.

    At a corner, the slopes are those of the side that `towards`, over (direction, point), leads to.
    """
    duals: dict[int, Dual] = {}
    corners: list[Corner] = []
    for index in needed(nodes, roots):
        op, args, _ = node = nodes[index]
        operands = [duals[arg] for arg in args]
        if not args or op in _SWITCHES:
            duals[index] = _switched(op, operands, towards, corners) if args else leaf(node)
            continue
        values = [one.value for one in operands]
        value, slope = MEANINGS[op](*values), None
        if op == "where" and any(one.slope is not None for one in operands[1:]):
            slope = np.where(values[0], *(_or_zero(one.slope) for one in operands[1:]))
        elif op in _SLOPES and any(one.slope is not None for one in operands):
            for one, factor in zip(operands, _SLOPES[op](value, *values), strict=True):
                if one.slope is not None:
                    term = factor * one.slope
                    if op in ("pow", "sqrt"):  # infinitely steep at 0, but not where nothing moves
                        term = np.where(one.slope == 0, 0.0, term)
                    slope = term if slope is None else slope + term
        duals[index] = Dual(value, slope)
    return [duals[root] for root in roots], corners
