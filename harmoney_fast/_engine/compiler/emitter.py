"""Turn a program into an `@njit` function over flat float arrays, and call one by its address."""

import keyword
import types as python_types
from collections import defaultdict
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..simd import maths
from ..simd.code import Code, volatile
from ..simd.lanes import Lanes
from ..simd.rows import keep_stack_aligned
from .ordering import ordered
from .programs import Array, Program


def operation(code: Code, op: str, *args: ir.Value) -> ir.Value:
    """Emit an operation of the graph, by the function or the method of its name."""
    name = f"{op}_" if keyword.iskeyword(op) else op
    return (getattr(maths, name, None) or getattr(Code, name))(code, *args)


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

    def value(index: int) -> ir.Value:
        op, _, payload = program.nodes[index]
        if op == "load":
            # Reading it again is cheaper than the spill that LLVM would keep it in.
            return volatile(builder.load(address(payload)))
        return code.number(payload) if op == "number" else values[index]

    for index in order:
        op, args, _ = program.nodes[index]
        if args:
            values[index] = operation(code, op, *map(value, args))
        for node, place in stores[index]:
            builder.store(value(node), address(place))


def _body(work: Any, states: Any, rates: Any, moment: Any) -> None:
    """Each program's function sees its own code under this name."""


def _template(work: Any, states: Any, rates: Any, moment: Any) -> None:
    _body(work, states, rates, moment)


def signature_of(lanes: Lanes) -> tuple[Any, ...]:
    return (types.CPointer(lanes.scalar),) * len(Array)


def as_function(program: Program, lanes: Lanes) -> python_types.FunctionType:
    """A Python function for Numba to compile."""

    @intrinsic
    def body(typing_context: Any, work: Any, states: Any, rates: Any, moment: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arrays: Any) -> Any:
            for argument in builder.function.args[-len(Array) :]:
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
