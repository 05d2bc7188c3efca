"""Rearrange a model's arithmetic for speed, once, so that every program made from it rounds alike.

LLVM is not allowed to do this: its choices depend on the code around, and a member's numbers would
then depend on the outputs asked for. Only what runs at every stage of every run is rearranged.
"""

from collections import Counter
from enum import IntEnum
from functools import lru_cache, reduce

from ..._graph.graph import Graph, Node
from ..._graph.operations import latency
from ..._model.traced import Equations


class Level(IntEnum):
    """How often a value changes."""

    NEVER = 0
    PER_MEMBER = 1
    WITH_TIME = 2
    WITH_STATE = 3
    WITH_RIGHT_SIDE = 4  # of an implicit step's linear system


LEAF_LEVELS = {
    "number": Level.NEVER,
    "parameter": Level.PER_MEMBER,
    "clock": Level.PER_MEMBER,
    "time": Level.WITH_TIME,
    "state": Level.WITH_STATE,
    "shift": Level.WITH_STATE,
    "right": Level.WITH_RIGHT_SIDE,
}


_FAMILIES = {op: family for family in (("add", "sub"), ("mul", "div")) for op in family}
_LONGEST_CHAIN = 64  # a longer sum or product is cut into several, since merging one recurses


class _Optimiser:
    def __init__(self, equations: Equations) -> None:
        self.old, self.core, self.graph = equations.nodes, set(equations.core), Graph()
        roots = (*equations.vitals.values(), *(equations.rates[name] for name in equations.active))
        core = [self.old[index] for index in equations.core]
        self.uses = Counter([*roots, *(arg for node in core for arg in node.args)])
        self.divides = Counter(node.args[1] for node in core if node.op == "div")
        self.depths: list[int] = []  # of each old node: the chain of merges that ends in it
        for op, args, _ in self.old:
            family = _FAMILIES.get(op, ())
            merged = (self.depths[arg] for arg in args if self.dissolves(arg, *family))
            self.depths.append(1 + max(merged, default=0))
        self.ranks: list[tuple[Level, int]] = []  # of each new node: its level, and when ready
        self.new: list[int] = []
        for index in range(len(self.old)):
            self.new.append(self.rewrite(index))

    def add(self, op: str, *args: int, payload: object = None) -> int:
        index = self.graph.add(op, *args, payload=payload)
        if index == len(self.ranks):
            level, ready = max((self.ranks[arg] for arg in args), default=(LEAF_LEVELS.get(op), 0))
            assert level is not None
            self.ranks.append((level, (ready + latency(op)) * (level == Level.WITH_STATE)))
        return index

    def level(self, index: int) -> Level:
        return self.ranks[index][0]

    def dissolves(self, index: int, *ops: str) -> bool:
        """Whether a node may be merged into its one user."""
        is_alone = self.old[index].op in ops and self.uses[index] == 1
        return is_alone and self.depths[index] < _LONGEST_CHAIN

    def rewrite(self, index: int) -> int:
        op, args, payload = self.old[index]
        if index in self.core:
            if (argument := self.logistic_of(index)) is not None:
                return self.add("logistic", argument)
            if op in ("mul", "div"):
                return self.multiply(self.factors(index))
            if op in ("add", "sub"):
                return self.sum(index)
        return self.add(op, *(self.new[arg] for arg in args), payload=payload)

    def logistic_of(self, index: int) -> int | None:
        """The z of 1 / (1 + exp(z)), which costs little more than the division alone."""
        one = Node("number", (), 1.0)
        op, args, _ = self.old[index]
        if op == "div" and self.old[args[0]] == one and self.old[args[1]].op == "add":
            a, b = sorted((self.old[arg] for arg in self.old[args[1]].args), key=lambda n: n.op)
            if a == one and b.op == "quick_exp":
                return self.new[b.args[0]]
        return None

    def gather(self, index: int, above: list[int], below: list[int]) -> None:
        op, (left, right), _ = self.old[index]
        for arg, is_divisor in ((left, False), (right, op == "div")):
            new = self.new[arg]
            if is_divisor and (self.level(new) < Level.WITH_STATE or self.divides[arg] > 1):
                above.append(self.add("div", self.add("number", payload=1.0), new))
            elif is_divisor:
                below.append(new)
            elif self.dissolves(arg, "mul", "div") and self.logistic_of(arg) is None:
                self.gather(arg, above, below)
            elif not self.graph.is_one(new):
                above.append(new)

    def factors(self, index: int) -> list[int]:
        """A product as one or two factors, the slower of which comes last.

        Parameters are multiplied first, which a member then does once and for all.
        """
        above: list[int] = []
        below: list[int] = []
        self.gather(index, above, below)
        above = sorted(above, key=self.ranks.__getitem__) or [self.add("number", payload=1.0)]
        if below:
            divisor = self.multiply(sorted(below, key=self.ranks.__getitem__))
            early = max(1, sum(self.ranks[factor] <= self.ranks[divisor] for factor in above))
            above = [self.add("div", self.multiply(above[:early]), divisor), *above[early:]]
        return [self.multiply(above[:-1]), above[-1]] if len(above) > 1 else above

    def multiply(self, factors: list[int]) -> int:
        return reduce(lambda a, b: self.add("mul", a, b), factors)

    def terms(self, index: int, sign: int) -> list[tuple[int, list[int]]]:
        op, (left, right), _ = self.old[index]
        found = []
        for arg, own in ((left, sign), (right, -sign if op == "sub" else sign)):
            if self.dissolves(arg, "add", "sub"):
                found += self.terms(arg, own)
            elif self.dissolves(arg, "mul", "div") and self.logistic_of(arg) is None:
                found.append((own, self.factors(arg)))
            else:
                found.append((own, [self.new[arg]]))
        return found

    def sum(self, index: int) -> int:
        """A chain of fused multiply-adds, in the order in which the terms are ready."""
        terms = sorted(self.terms(index, 1), key=lambda term: self.ranks[term[1][-1]])
        lowest = [term for term in terms if self.level(term[1][-1]) == self.level(terms[0][1][-1])]
        first = min(lowest, key=lambda term: len(term[1]))  # a product here could not be fused
        terms.remove(first)
        sign, total = first[0], self.multiply(first[1])
        for own, factors in terms:
            if len(factors) == 2:
                a, b = factors
                a = self.add("neg", a) if own < 0 else a
                total = self.add("fma", a, b, self.add("neg", total) if sign < 0 else total)
            elif own == sign:
                total = self.add("add", total, factors[0])
                continue
            else:
                total = self.add("sub", *((total, factors[0])[::sign]))
            sign = 1
        return self.add("neg", total) if sign < 0 else total


@lru_cache(maxsize=16)
def optimised(equations: Equations) -> Equations:
    """The same equations, with the further operations "fma" and "logistic"."""
    optimiser = _Optimiser(equations)
    roots = ({k: optimiser.new[node] for k, node in named.items()} for named in equations.roots)
    return Equations(tuple(optimiser.graph.nodes), *roots)
