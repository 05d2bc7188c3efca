"""The order in which a program's operations are emitted. It changes no bit, only the speed.

A core looks only some hundred instructions ahead, and has few registers. So the longest chain
should start early, its waits should be filled, and values should be used up soon.
"""

from collections import Counter
from collections.abc import Sequence

from ..._graph.graph import Node
from ..._graph.operations import OPERATIONS, latency

_LOOK_AHEAD = 30  # cycles of waiting that the core hides by itself
_REGISTER = 60  # cycles of the chain that a freed register is worth
_MOST_ORDERED = 600  # the search is quadratic, and a longer program has work enough to overlap


def ordered(nodes: Sequence[Node]) -> list[int]:
    """List scheduling. The leaves come first."""
    if len(nodes) > _MOST_ORDERED:
        return list(range(len(nodes)))
    users: list[list[int]] = [[] for _ in nodes]
    chain = [0] * len(nodes)  # the cycles from each node's start to the program's end
    for index in reversed(range(len(nodes))):
        chain[index] = latency(nodes[index].op) + max((chain[u] for u in users[index]), default=0)
        for arg in set(nodes[index].args):
            users[arg].append(index)
    done = {index: 0.0 for index, node in enumerate(nodes) if not node.args}  # when each is ready
    unused, clock = Counter({index: len(its) for index, its in enumerate(users)}), 0.0

    def start(index: int) -> float:
        return max(clock, *(done[arg] for arg in nodes[index].args))

    def urgency(index: int) -> tuple[float, int, int]:
        freed = sum(unused[arg] == 1 and bool(nodes[arg].args) for arg in set(nodes[index].args))
        gain = chain[index] + _REGISTER * (freed - bool(users[index]))
        return max(start(index) - clock - _LOOK_AHEAD, 0), -gain, index

    def possible(among: Sequence[int]) -> set[int]:
        return {i for i in among if i not in done and all(arg in done for arg in nodes[i].args)}

    ready = possible(range(len(nodes)))
    while ready:
        index = min(ready, key=urgency)
        op, args, _ = nodes[index]
        begun = start(index)
        done[index] = begun + latency(op)
        clock = max(clock, begun - _LOOK_AHEAD) + OPERATIONS[op].issue
        unused.subtract(set(args))
        ready = ready - {index} | possible(users[index])
    return list(done)
