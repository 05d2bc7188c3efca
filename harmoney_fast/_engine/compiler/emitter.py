"""Turn a program into an `@njit` function over flat float arrays, and call one by its address."""

import keyword
import types as python_types
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._graph.graph import Node
from ..._graph.operations import FUNCTIONS, OPERATIONS, latency
from ..simd import maths
from ..simd.code import Code, volatile
from ..simd.lanes import Lanes
from ..simd.rows import keep_stack_aligned
from .programs import Argument, Program

_LOOK_AHEAD = 30  # cycles of waiting that the core hides by itself
_REGISTER = 60  # cycles of the chain that a freed register is worth
_MOST_INLINED = 32  # uses of a long function; LLVM would take minutes over thousands of copies
_MOST_ORDERED = 600  # the search is quadratic, and a longer program has work enough to overlap


def ordered(nodes: Sequence[Node]) -> list[int]:
    """Order the operations by list scheduling, leaves first. That changes only the speed.

    A core looks only some hundred instructions ahead, and has few registers. So the longest chain
    should start early, its waits should be filled, and values should be used up soon.
    """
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


def operation(code: Code, op: str, *args: ir.Value) -> ir.Value:
    """Emit an operation of the graph, by the function or the method of its name."""
    name = f"{op}_" if keyword.iskeyword(op) else op
    return (getattr(maths, name, None) or getattr(Code, name))(code, *args)


def _called(code: Code, op: str, *args: ir.Value) -> ir.Value:
    """As `operation`, but by a function that is emitted once."""
    module, name = code.builder.module, f"shared_{op}"
    if name not in module.globals:
        function = ir.Function(
            module, ir.FunctionType(code.floats, [code.floats] * len(args)), name
        )
        function.linkage = "internal"
        function.attributes.add("noinline")
        own = Code(ir.IRBuilder(function.append_basic_block()), code.floats)
        own.builder.ret(operation(own, op, *function.args))
    return code.builder.call(module.globals[name], args)


def _emit(code: Code, program: Program, arrays: list[ir.Value]) -> None:
    builder = code.builder
    rows = [builder.bitcast(array, code.floats.as_pointer()) for array in arrays]

    def address(place: tuple[int, int]) -> ir.Value:
        return builder.gep(rows[place[0]], [ir.IntType(64)(place[1])], inbounds=True)

    # A place that is also read must be written last.
    read = {node.payload for node in program.nodes if node.op == "load"}
    order, stores = ordered(program.nodes), defaultdict(list)
    for node, place in program.stores:
        stores[order[-1] if place in read else node].append((node, place))
    values: dict[int, ir.Value] = {}
    uses = Counter(node.op for node in program.nodes)
    shared = {op for op in ("pow", *FUNCTIONS) if uses[op] > _MOST_INLINED}

    def value(index: int) -> ir.Value:
        op, _, payload = program.nodes[index]
        if op == "load":
            # Reading it again is cheaper than the spill that LLVM would keep it in.
            return volatile(builder.load(address(payload)))
        return code.number(payload) if op == "number" else values[index]

    for index in order:
        op, args, _ = program.nodes[index]
        if args:
            emit = _called if op in shared else operation
            values[index] = emit(code, op, *map(value, args))
        for node, place in stores[index]:
            builder.store(value(node), address(place))


def _body(work: Any, states: Any, rates: Any, moment: Any) -> None:
    """Each program's function sees its own code under this name."""


def _template(work: Any, states: Any, rates: Any, moment: Any) -> None:
    _body(work, states, rates, moment)


def signature_of(lanes: Lanes) -> tuple[Any, ...]:
    return (types.CPointer(lanes.scalar),) * len(Argument)


def as_function(program: Program, lanes: Lanes) -> python_types.FunctionType:
    """A Python function for Numba to compile."""

    @intrinsic
    def body(typing_context: Any, work: Any, states: Any, rates: Any, moment: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arrays: Any) -> Any:
            for argument in builder.function.args[-len(Argument) :]:
                argument.add_attribute("noalias")
            keep_stack_aligned(builder)
            _emit(Code(builder, lanes.vector), program, arrays)
            return context.get_dummy_value()

        return types.none(work, states, rates, moment), lower

    return python_types.FunctionType(_template.__code__, globals() | {"_body": body})


@intrinsic
def call(typing_context: Any, address: Any, work: Any, states: Any, rates: Any, moment: Any) -> Any:
    """Run a compiled program. By its address, so that one kernel serves every model."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, signature_of(work.lanes))
        unused = [cgutils.alloca_once(builder, pointer.pointee) for pointer in kind.args[:2]]
        arrays = [builder.bitcast(rows, kind.args[-1]) for rows in values[1:]]
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [*unused, *arrays])
        return context.get_dummy_value()

    return types.none(address, work, states, rates, moment), lower
