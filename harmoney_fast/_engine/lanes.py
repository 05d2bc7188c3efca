"""A Numba type for one number per member: an LLVM vector, with ordinary arithmetic.

Auto-vectorisation gives up at the first obstacle. With this type every `+` or `min` in the
equations is a packed instruction by construction, on whatever CPU LLVM compiles for.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

# Fused multiply-add and shared reciprocals. Not "nnan" or "ninf": they delete the failure checks.
FLAGS = ("contract", "arcp")


class Lanes(types.Type):
    """`width` floats of one precision."""

    def __init__(self, width: int, scalar: Any) -> None:
        self.width, self.scalar = width, scalar
        super().__init__(f"{type(self).__name__}{width}x{scalar}")

    @property
    def plain(self) -> "Lanes":
        return Lanes(self.width, self.scalar)

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.scalar.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, self.width)

    def unify(self, context: Any, other: Any) -> "Lanes | None":
        return self.plain if isinstance(other, Lanes) else None


class Divisor(Lanes):
    """Lanes that carry their reciprocal, so that `x / p.tau_p` compiles to a multiplication."""


class Mask(types.Type):
    """One truth value per lane."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


@register_model(Divisor)
class _DivisorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.vector, 2))


@register_model(Mask)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, mask: Mask) -> None:
        super().__init__(manager, mask, ir.VectorType(ir.IntType(1), mask.width))


def common_lanes(*operands: Any) -> Lanes | None:
    """The type of a result from these operands: lanes, perhaps mixed with plain numbers."""
    lanes = {operand.plain for operand in operands if isinstance(operand, Lanes)}
    numeric = all(isinstance(operand, (Lanes, types.Number)) for operand in operands)
    return lanes.pop() if numeric and len(lanes) == 1 else None


def as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """The LLVM vector of an operand. A plain number goes into every lane."""
    if isinstance(given, Divisor):
        return builder.extract_value(value, 0)
    if isinstance(given, Lanes):
        return value
    number = context.cast(builder, value, given, lanes.scalar)
    index = ir.IntType(32)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.width)(None))


@lower_cast(Lanes, Lanes)
@lower_cast(types.Number, Lanes)
def _cast(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    vector = as_vector(context, builder, value, given, wanted)
    if isinstance(wanted, Divisor):
        return cgutils.pack_array(builder, [vector, builder.fdiv(wanted.vector(1.0), vector)])
    return vector


def _operands(context: Any, builder: Any, kinds: Any, values: Any, lanes: Any) -> list[Any]:
    return [as_vector(context, builder, v, k, lanes) for v, k in zip(values, kinds, strict=True)]


_MIXES = ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes))


def _binary(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        lanes = common_lanes(a, b)
        return Mask(lanes.width) if lanes and compares else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = common_lanes(*signature.args)
        a, b = _operands(context, builder, signature.args, values, lanes)
        if function is operator.truediv and isinstance(signature.args[1], Divisor):
            return builder.fmul(a, builder.extract_value(values[1], 1), flags=FLAGS)
        return emit(builder, a, b)

    type_callable(function)(lambda context: typer)
    for mix in _MIXES:
        lower_builtin(function, *mix)(lower)


def unary(function: Any, emit: Callable[[Any, Lanes, Any], Any]) -> None:
    """Let `function` take lanes. `emit(builder, lanes, x)` builds its LLVM code."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = signature.return_type
        return emit(builder, lanes, *_operands(context, builder, signature.args, values, lanes))

    type_callable(function)(lambda context: lambda x: common_lanes(x))
    lower_builtin(function, Lanes)(lower)


def lesser(builder: Any, a: Any, b: Any) -> Any:
    """Python's `min`: a NaN in first place survives. One instruction on x86."""
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _instruction(name: str, *leading: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(*leading, a, b, **options)


_binary(operator.add, _instruction("fadd", flags=FLAGS))
_binary(operator.sub, _instruction("fsub", flags=FLAGS))
_binary(operator.mul, _instruction("fmul", flags=FLAGS))
_binary(operator.truediv, _instruction("fdiv", flags=FLAGS))
_binary(min, lesser)
_binary(max, greater)
_binary(operator.lt, _instruction("fcmp_ordered", "<"), compares=True)
_binary(operator.le, _instruction("fcmp_ordered", "<="), compares=True)
_binary(operator.gt, _instruction("fcmp_ordered", ">"), compares=True)
_binary(operator.ge, _instruction("fcmp_ordered", ">="), compares=True)
_binary(operator.eq, _instruction("fcmp_ordered", "=="), compares=True)
unary(operator.neg, lambda builder, lanes, x: builder.fneg(x))


def _logical(function: Any, instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, Mask) and a == b else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, Mask, Mask)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_logical(operator.and_, "and_")
_logical(operator.or_, "or_")
type_callable(operator.invert)(lambda context: lambda a: a if isinstance(a, Mask) else None)
lower_builtin(operator.invert, Mask)(lambda context, builder, _, values: builder.not_(*values))


@type_callable(np.where)
def _type_where(context: Any) -> Any:
    return lambda mask, a, b: common_lanes(a, b) if isinstance(mask, Mask) else None


def _lower_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choices = _operands(context, builder, signature.args[1:], values[1:], signature.return_type)
    return builder.select(values[0], *choices)


for _mix in _MIXES:
    lower_builtin(np.where, Mask, *_mix)(_lower_where)


@intrinsic
def bits(typing_context: Any, mask: Any) -> Any:
    """The mask as an integer, with lane 0 in the lowest bit. It is 0 where no lane is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def pick(typing_context: Any, lanes: Any, lane: Any) -> Any:
    """The number in one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return lanes.scalar(lanes.plain, types.intp), lower
