"""The linear system of an implicit step, (shift - Jacobian) x = right, solved by more graph nodes.

The Jacobian is never formed, as it is dense where the graph is sparse. Each node of the right-hand
side is an unknown of its own, tied to its operands by their local derivatives. The order of
elimination is fixed here, so solving takes no search and no branch. A pivot that comes near 0 gives
a large error, and the step is refused.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ..._graph.derivatives import slopes_of
from ..._graph.graph import Graph, Node, needed
from ..._model.traced import Equations

MOST_NODES = 30_000  # more would take minutes to compile
_PASSING_ON = ("add", "sub", "mul", "fma", "neg", "div")  # an inf or a NaN, to their result


class TooDense(Exception):
    """So many states depend on each other that the elimination is too long to compile."""


class LinearSystem(NamedTuple):
    """The equations' nodes come first. New leaves are the "shift", and each state's "right"."""

    nodes: tuple[Node, ...]
    solution: dict[str, int]  # by state


class _Elimination:
    """Row k says: diagonal[k] x[k] = right[k] + the sum of rows[k][j] x[j]. All are nodes."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.rows: dict[int, dict[int, int]] = {}
        self.readers: dict[int, set[int]] = {}  # of each unknown: the rows that hold it
        self.diagonal: dict[int, int] = {}  # 1 where it is missing
        self.right: dict[int, int] = {}  # 0 where it is missing
        self.done: list[tuple[int, dict[int, int]]] = []

    def _sign(self, node: int) -> float | None:
        op, _, number = self.graph.nodes[node]
        return number if op == "number" and abs(number) == 1 else None

    def _negative(self, node: int) -> int:
        op, args, number = self.graph.nodes[node]
        if op == "number":
            return self.graph.number(-number)
        return args[0] if op == "neg" else self.graph.add("neg", node)

    def plus_product(self, total: int | None, a: int, b: int) -> int:
        if self._sign(b):
            a, b = b, a
        sign = self._sign(a)
        if total is None and sign:
            return b if sign > 0 else self._negative(b)
        if total is None:
            return self.graph.add("mul", a, b)
        if sign:
            return self.graph.add("add" if sign > 0 else "sub", total, b)
        return self.graph.add("fma", a, b, total)

    def add_entry(self, row: int, column: int, a: int, b: int) -> None:
        entries = self.rows[row]
        entries[column] = self.plus_product(entries.get(column), a, b)
        self.readers.setdefault(column, set()).add(row)

    def neighbours(self, k: int) -> tuple[list[int], list[int]]:
        """The other rows that hold an unknown, and the other unknowns in its row."""
        return sorted(self.readers.get(k, set()) - {k}), sorted(self.rows[k].keys() - {k})

    def added_entries(self, k: int) -> int:
        """By eliminating an unknown, less those that go."""
        readers, columns = self.neighbours(k)
        new = sum(column not in self.rows[row] for row in readers for column in columns)
        return new - len(readers) - len(columns)

    def markowitz_count(self, k: int) -> int:
        readers, columns = self.neighbours(k)
        return len(readers) * len(columns)

    def eliminate(self, k: int) -> None:
        readers, columns = self.neighbours(k)
        row = self.rows.pop(k)
        one = self.graph.number(1.0)
        pivot = self.diagonal.get(k, one)
        if k in row:
            pivot = self.graph.add("sub", pivot, row[k])
        inverse = self.graph.simplified("div", one, pivot)
        row = {column: self.plus_product(None, inverse, row[column]) for column in columns}
        if k in self.right:
            self.right[k] = self.plus_product(None, inverse, self.right[k])
        for column in columns:
            self.readers[column].remove(k)
        for reader in readers:
            weight = self.rows[reader].pop(k)
            for column, entry in row.items():
                self.add_entry(reader, column, weight, entry)
            if k in self.right:
                self.right[reader] = self.plus_product(
                    self.right.get(reader), weight, self.right[k]
                )
        self.done.append((k, row))
        if len(self.graph.nodes) > MOST_NODES:
            raise TooDense

    def solve(self, known: Mapping[int, int]) -> dict[int, int]:
        """`known` has the unknowns that have no row here."""
        left = math.inf
        while len(self.rows) < left:  # the nodes that can go for nothing
            left = len(self.rows)
            for k in sorted(self.rows.keys() - self.diagonal.keys()):
                if self.added_entries(k) <= 0:
                    self.eliminate(k)
        while self.rows:
            self.eliminate(min(self.rows, key=lambda k: (self.markowitz_count(k), k)))

        solution = dict(known)
        for k, row in reversed(self.done):
            total = self.right.get(k)
            for column in sorted(row, key=solution.__getitem__):  # the earliest first
                total = self.plus_product(total, row[column], solution[column])
            solution[k] = self.graph.number(0.0) if total is None else total
        return solution


def _sure_to_be_finite(nodes: Sequence[Node], rates: Iterable[int]) -> set[int]:
    """The nodes that have finite slopes whenever the rates are finite.

    Another may be inf or NaN unseen, as in a branch that is not taken, or in a divisor.
    """
    shown = set(rates)
    for index in reversed(range(len(nodes))):
        op, args, _ = nodes[index]
        if index in shown and op in _PASSING_ON:
            shown.update(args[:1] if op == "div" else args)
    return {index for index in shown if nodes[index].op in _PASSING_ON}


def _finite(graph: Graph, slope: int) -> int:
    """0 in place of inf or NaN, which even a factor of 0 would not take out again."""
    if graph.nodes[slope].op in ("number", "parameter", "state", "lt", "le"):
        return slope
    is_finite = graph.add("lt", graph.add("abs", slope), graph.number(math.inf))
    return graph.add("where", is_finite, slope, graph.number(0.0))


def _solved(
    graph: Graph, equations: Equations, states: Collection[str], known: Mapping[int, int]
) -> dict[int, int]:
    """For these states, by their leaves. `known` has the solution for any others that they read."""
    system = _Elimination(graph)
    one = graph.number(1.0)
    rates = {graph.add("state", payload=name): equations.rates[name] for name in sorted(states)}
    sure = _sure_to_be_finite(equations.nodes, rates.values())
    moving = {*rates, *known}
    for index in needed(equations.nodes, rates.values()):
        if moving.isdisjoint(equations.nodes[index].args):
            continue
        slopes = [(arg, slope) for arg, slope in slopes_of(graph, index) if arg in moving]
        if slopes:
            moving.add(index)
            system.rows[index] = {}
        for arg, slope in slopes:
            system.add_entry(index, arg, one, slope if index in sure else _finite(graph, slope))
    for leaf, rate in rates.items():
        system.rows[leaf] = {}
        system.diagonal[leaf] = graph.add("shift")
        system.right[leaf] = graph.add("right", payload=graph.nodes[leaf].payload)
        if rate in moving:
            system.add_entry(leaf, rate, one, one)
    solution = system.solve(known)
    return {leaf: solution[leaf] for leaf in rates}


@lru_cache(maxsize=16)
def linear_system(equations: Equations) -> LinearSystem:
    """The active states are solved first and alone, so no passive one can change their bits."""
    graph = Graph()
    for op, args, payload in equations.nodes:
        graph.add(op, *args, payload=payload)
    assert len(graph.nodes) == len(equations.nodes)
    active = _solved(graph, equations, equations.active, {})
    passive = _solved(graph, equations, equations.rates.keys() - equations.active, active)
    solution = {graph.nodes[leaf].payload: node for leaf, node in (active | passive).items()}
    return LinearSystem(tuple(graph.nodes), solution)
