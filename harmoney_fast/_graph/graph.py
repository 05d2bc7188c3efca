"""Arithmetic as plain data: a list of nodes, each of which uses only earlier ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .operations import MEANINGS
from .terms import Term


class Node(NamedTuple):
    """A leaf is a "number", or a named "time", "state", "parameter" or "clock"."""

    op: str
    args: tuple[int, ...] = ()
    payload: Any = None


class Graph:
    """Collects nodes. One that is already there is not added again."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._places: dict[tuple[Any, ...], int] = {}

    def add(self, op: str, *args: int, payload: Any = None) -> int:
        if op in ("add", "mul"):
            args = tuple(sorted(args))
        key = op, args, payload.hex() if op == "number" else payload  # keeps -0.0 and NaN apart
        if key not in self._places:
            self._places[key] = len(self.nodes)
            self.nodes.append(Node(op, args, payload))
        return self._places[key]

    def number(self, value: float) -> int:
        return self.add("number", payload=float(value))

    def is_one(self, index: int) -> bool:
        return self.nodes[index] == ("number", (), 1.0)

    def simplified(self, op: str, *args: int) -> int:
        """As `add`, but multiplying or dividing by 1 is left out, which changes no bit."""
        if op in ("mul", "div") and self.is_one(args[1]):
            return args[0]
        if op == "mul" and self.is_one(args[0]):
            return args[1]
        return self.add(op, *args)


class Loop(Exception):
    """A value depends on itself. The argument lists the references on the way round."""


class Freezer:
    """Turns terms into the nodes of one graph. `resolve` gives the term behind a "reference"."""

    def __init__(self, resolve: Callable[[Term], Term]) -> None:
        self.graph, self._resolve = Graph(), resolve
        self._done: dict[int, tuple[Term, int]] = {}

    def __call__(self, root: Term) -> int:
        # A stack of our own, since a long table is a chain deeper than Python's.
        stack, open_terms = [root], {id(root)}
        while stack:
            term = stack[-1]
            parts = (self._resolve(term),) if term.op == "reference" else term.args
            waiting = next((part for part in parts if id(part) not in self._done), None)
            if waiting is None:
                self._done[id(term)] = term, self._node(term, [self._done[id(p)][1] for p in parts])
                open_terms.remove(id(stack.pop()))
            elif id(waiting) in open_terms:
                start = next(i for i, other in enumerate(stack) if other is waiting)
                raise Loop([other for other in stack[start:] if other.op == "reference"])
            else:
                stack.append(waiting)
                open_terms.add(id(waiting))
        return self._done[id(root)][1]

    def _node(self, term: Term, args: list[int]) -> int:
        if term.op == "reference":
            return args[0]
        if not args:
            return self.graph.add(term.op, payload=term.payload)
        return self.graph.simplified(term.op, *args)


def needed(nodes: Sequence[Node], roots: Iterable[int]) -> list[int]:
    """The roots and all that they are computed from, in an order that can be computed."""
    seen = set(roots)
    for index in range(max(seen, default=-1), -1, -1):
        if index in seen:
            seen.update(nodes[index].args)
    return sorted(seen)


def evaluate(
    nodes: Sequence[Node],
    roots: Sequence[int],
    leaf: Callable[[Node], Any],
    operations: Mapping[str, Callable[..., Any]] = MEANINGS,
) -> list[Any]:
    """The values of the roots, for whatever kind of number `leaf` and `operations` deal in."""
    values: dict[int, Any] = {}
    for index in needed(nodes, roots):
        op, args, _ = node = nodes[index]
        values[index] = operations[op](*(values[arg] for arg in args)) if args else leaf(node)
    return [values[root] for root in roots]
