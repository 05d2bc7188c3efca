"""A Numba type for one number per member: an LLVM vector, with ordinary arithmetic.

Auto-vectorisation gives up at the first obstacle. With this type every `+` or `min` in the
kernel is a packed instruction by construction, on whatever CPU LLVM compiles for.
"""

import operator
from collections.abc import Callable
from typing import Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from ..._jit import where
from . import maths
from .code import Code

FLAGS = ("contract",)  # fused multiply-add. Not "nnan" or "ninf": they delete the failure checks


class Lanes(types.Type):
    """`width` floats of one precision."""

    def __init__(self, width: int, scalar: Any) -> None:
        self.width, self.scalar = width, scalar
        super().__init__(f"{type(self).__name__}{width}x{scalar}")

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.scalar.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, self.width)


class LaneMask(types.Type):
    """One truth value per lane, as all the bits of a float.

    LLVM packs its own masks into bytes between uses, which takes several instructions each time.
    """

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"MaskOf{lanes}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


@register_model(LaneMask)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, mask: LaneMask) -> None:
        super().__init__(manager, mask, mask.lanes.vector)


def common_lanes(*operands: Any) -> Lanes | None:
    """The type of a result from these operands: lanes, perhaps mixed with plain numbers."""
    lanes = {operand for operand in operands if isinstance(operand, Lanes)}
    numeric = all(isinstance(operand, (Lanes, types.Number)) for operand in operands)
    return lanes.pop() if numeric and len(lanes) == 1 else None


def as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """The LLVM vector of an operand. A plain number goes into every lane."""
    if isinstance(given, Lanes):
        return value
    return Code(builder, lanes.vector).splat(context.cast(builder, value, given, lanes.scalar))


@lower_cast(types.Number, Lanes)
def _cast(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return as_vector(context, builder, value, given, wanted)


def _operands(context: Any, builder: Any, kinds: Any, values: Any, lanes: Any) -> list[Any]:
    return [as_vector(context, builder, v, k, lanes) for v, k in zip(values, kinds, strict=True)]


def declare(function: Any, count: int, typer: Callable[..., Any]) -> None:
    """Tell Numba the type of a call with `count` arguments. `typer` gives None for other types.

    As `type_callable`, but a template for the CPU is tried before the dozens for NumPy's types.
    """

    @infer_global(function)
    class Template(AbstractTemplate):
        metadata: ClassVar = {"target": "cpu"}

        def generic(self, args: Any, keywords: Any) -> Any:
            result = typer(*args) if len(args) == count and not keywords else None
            return None if result is None else result(*args)


_MIXES = ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes))


def _binary(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        lanes = common_lanes(a, b)
        return LaneMask(lanes) if lanes and compares else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = common_lanes(*signature.args)
        assert lanes
        a, b = _operands(context, builder, signature.args, values, lanes)
        return emit(Code(builder, lanes.vector), a, b)

    declare(function, 2, typer)
    for mix in _MIXES:
        lower_builtin(function, *mix)(lower)


def _unary(function: Any, emit: Callable[[Code, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(Code(builder, signature.return_type.vector), *values)

    declare(function, 1, common_lanes)
    lower_builtin(function, Lanes)(lower)


def _for_lanes(emit: Callable[[Code, Any], Any]) -> Callable[[Any], Any]:
    """A function that exists only in compiled code."""

    @intrinsic
    def function(typing_context: Any, x: Any) -> Any:
        return x(x), lambda context, builder, _, values: emit(Code(builder, x.vector), *values)

    return function  # type: ignore[no-any-return]


def _fusable(instruction: str) -> Callable[..., Any]:
    return lambda code, a, b: getattr(code.builder, instruction)(a, b, flags=FLAGS)


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(code: Code, a: Any, b: Any) -> Any:
        return code.opaque(
            code.from_bits(code.builder.sext(code.compare(a, sign, b), code.integers))
        )

    return emit


def _truth(builder: Any, mask: Any) -> Any:
    code = Code(builder, mask.type)
    return builder.icmp_signed("<", code.to_bits(mask), code.integers(0))


def _on_masks(builder: Any, instruction: str, *masks: Any) -> Any:
    code = Code(builder, masks[0].type)
    return code.from_bits(getattr(builder, instruction)(*map(code.to_bits, masks)))


_binary(operator.add, _fusable("fadd"))
_binary(operator.sub, _fusable("fsub"))
_binary(operator.mul, _fusable("fmul"))
_binary(operator.truediv, Code.div)
_binary(min, Code.min)
_binary(max, Code.max)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _binary(getattr(operator, _name), _comparison(_sign), compares=True)
_unary(operator.neg, Code.neg)
_unary(abs, Code.abs)
exp = _for_lanes(maths.exp)
rough_exp = _for_lanes(maths.rough_exp)
rough_log = _for_lanes(maths.rough_log)
rough_reciprocal = _for_lanes(maths.rough_reciprocal)


def _logical(function: Any, instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, LaneMask) and a == b else None

    declare(function, 2, typer)
    lower_builtin(function, LaneMask, LaneMask)(
        lambda context, builder, signature, values: _on_masks(builder, instruction, *values)
    )


_logical(operator.and_, "and_")
_logical(operator.or_, "or_")
declare(operator.invert, 1, lambda a: a if isinstance(a, LaneMask) else None)
lower_builtin(operator.invert, LaneMask)(
    lambda context, builder, _, values: _on_masks(builder, "not_", *values)
)


declare(where, 3, lambda mask, a, b: common_lanes(a, b) if isinstance(mask, LaneMask) else None)


def _lower_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choices = _operands(context, builder, signature.args[1:], values[1:], signature.return_type)
    return builder.select(_truth(builder, values[0]), *choices)


for _mix in _MIXES:
    lower_builtin(where, LaneMask, *_mix)(_lower_where)


@intrinsic
def bits(typing_context: Any, mask: Any) -> Any:
    """The mask as an integer, with lane 0 in the lowest bit. It is 0 where no lane is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(_truth(builder, values[0]), ir.IntType(mask.lanes.width))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def pick(typing_context: Any, lanes: Any, lane: Any) -> Any:
    """The number in one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return lanes.scalar(lanes, types.intp), lower


@intrinsic
def pick_whole(typing_context: Any, lanes: Any, lane: Any) -> Any:
    """The whole number in one lane, as an integer."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptosi(builder.extract_element(*values), ir.IntType(64))

    return types.int64(lanes, types.intp), lower


@intrinsic
def lowest_lane(typing_context: Any, lanes: Any) -> Any:
    """The number of the lowest lane that is set in a result of `bits`."""
    return lanes(lanes), lambda context, builder, _, values: builder.cttz(*values, ir.IntType(1)(1))


@intrinsic
def gather(typing_context: Any, table: Any, start: Any, positions: Any) -> Any:
    """table[start + positions], where each lane holds a whole number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(
            context.make_array(table)(context, builder, values[0]).data, values[1:2]
        )
        offsets = builder.fptosi(values[2], ir.VectorType(ir.IntType(32), positions.width))
        result = positions.vector(ir.Undefined)
        for lane in map(ir.IntType(32), range(positions.width)):
            cell = builder.gep(first, [builder.extract_element(offsets, lane)])
            result = builder.insert_element(result, builder.load(cell), lane)
        return result

    return positions(table, types.intp, positions), lower
