"""A model's equations as a graph, and what can be read off it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from .._graph.graph import Node, needed


@dataclass(frozen=True, eq=False)
class Equations:
    """Each mapping leads from a name to its node. States go by the names that the solver uses."""

    nodes: tuple[Node, ...]
    rates: dict[str, int]
    vitals: dict[str, int]
    series: dict[str, int]  # as the solver holds them; of a growth rate, the log of its level
    states_at_zero: dict[str, int]
    clock_at_zero: dict[str, int]

    @property
    def roots(self) -> tuple[dict[str, int], ...]:
        return self.rates, self.vitals, self.series, self.states_at_zero, self.clock_at_zero

    @cached_property
    def digest(self) -> str:
        """Equal digests compile to equal code."""
        return hashlib.sha256(repr((self.nodes, self.roots)).encode()).hexdigest()

    @cached_property
    def _states_read(self) -> list[frozenset[str]]:
        read: list[frozenset[str]] = []
        for op, args, name in self.nodes:
            own = frozenset([name] if op == "state" else [])
            read.append(own.union(*(read[arg] for arg in args)))
        return read

    def states_read(self, *roots: int) -> frozenset[str]:
        return frozenset().union(*(self._states_read[root] for root in roots))

    def states_behind(self, *roots: int) -> frozenset[str]:
        """The states that must be integrated to know these nodes."""
        found: frozenset[str] = frozenset()
        new = self.states_read(*roots)
        while new:
            found |= new
            new = self.states_read(*(self.rates[name] for name in new)) - found
        return found

    @cached_property
    def active(self) -> frozenset[str]:
        """The states that the economy's course depends on. The others only follow it."""
        return self.states_behind(*self.vitals.values())

    @cached_property
    def self_switching(self) -> list[str]:
        """The states whose rate jumps at a condition on that very state."""
        found = []
        for name, rate in self.rates.items():
            tests = [i for i in needed(self.nodes, [rate]) if self.nodes[i].op in ("lt", "le")]
            if name in self.states_read(*tests):
                found.append(name)
        return found

    @cached_property
    def core(self) -> list[int]:
        """The nodes that every run computes at every stage."""
        roots = (*self.vitals.values(), *(self.rates[name] for name in self.active))
        return needed(self.nodes, roots)
