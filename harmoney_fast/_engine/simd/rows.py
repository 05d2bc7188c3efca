"""Rows of a flat float array, for compiled code.

Row i holds one quantity of every lane, side by side, so `w.t` is one vector load from a fixed
offset. `w[i]` is a row by number, and `w[i, lane]` one member's value.
"""

import hashlib
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, models, register_model

from .code import Code, volatile
from .lanes import Lanes, as_vector, declare


@dataclass(frozen=True)
class RowLayout:
    """A field is one row, or a record of its own."""

    fields: tuple[tuple[str, int, "RowLayout | None"], ...]
    rows: int

    @cached_property
    def places(self) -> dict[str, tuple[int, "RowLayout | None"]]:
        return {name: (row, inner) for name, row, inner in self.fields}

    def row(self, name: str, *inside: str) -> int:
        row, inner = self.places[name]
        return row + inner.row(*inside) if inner and inside else row


def layout(names: Iterable[str] = (), **records: RowLayout) -> RowLayout:
    """Single rows, and then records."""
    fields, row = [], 0
    for name, inner in (*((name, None) for name in names), *records.items()):
        fields.append((name, row, inner))
        row += inner.rows if inner else 1
    return RowLayout(tuple(fields), row)


class Record(types.Type):
    """A pointer to rows of lanes."""

    def __init__(self, names: RowLayout, lanes: Lanes) -> None:
        self.layout, self.lanes = names, lanes
        super().__init__(f"Record{hashlib.sha256(repr(names).encode()).hexdigest()[:10]}{lanes}")


@register_model(Record)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: Record) -> None:
        super().__init__(manager, record, record.lanes.vector.as_pointer())


def _shift(builder: Any, pointer: Any, rows: Any) -> Any:
    # Unrolled, the loops over rows crowd the core's cache of decoded instructions.
    builder.function.attributes.add("optsize")
    return builder.gep(pointer, [ir.IntType(64)(rows) if isinstance(rows, int) else rows], True)


def _store(builder: Any, value: Any, place: Any) -> None:
    """LLVM would turn `x = where(mask, y, x)` into a masked store, which is very slow on AMD."""
    volatile(builder.store(value, place))


@infer_getattr
class _Fields(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> Any:
        if name not in record.layout.places:
            return None
        inner = record.layout.places[name][1]
        return Record(inner, record.lanes) if inner else record.lanes


@lower_getattr_generic(Record)
def _get_field(context: Any, builder: Any, record: Record, pointer: Any, name: str) -> Any:
    row, inner = record.layout.places[name]
    place = _shift(builder, pointer, row)
    return place if inner else builder.load(place)


@lower_setattr_generic(Record)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    record, given = signature.args
    vector = as_vector(context, builder, values[1], given, record.lanes)
    _store(builder, vector, _shift(builder, values[0], record.layout.row(name)))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of `record[row]` or `record[row, lane]`."""
    record, kind = signature.args[:2]
    if isinstance(kind, types.Integer):
        return _shift(builder, values[0], context.cast(builder, values[1], kind, types.intp))
    row, lane = cgutils.unpack_tuple(builder, values[1])
    cells = record.lanes.vector.element.as_pointer()
    return _shift(builder, builder.bitcast(_shift(builder, values[0], row), cells), lane)


def _type_of_item(record: Any, index: Any) -> Any:
    if not isinstance(record, Record):
        return None
    return record.lanes if isinstance(index, types.Integer) else record.lanes.scalar


declare(operator.getitem, 2, _type_of_item)
declare(operator.setitem, 3, lambda record, *_: types.none if isinstance(record, Record) else None)


@lower_builtin(operator.getitem, Record, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_place(context, builder, signature, values))


@lower_builtin(operator.setitem, Record, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record, index, given = signature.args
    if isinstance(index, types.Integer):
        value = as_vector(context, builder, values[2], given, record.lanes)
    else:
        value = context.cast(builder, values[2], given, record.lanes.scalar)
    _store(builder, value, _place(context, builder, signature, values))
    return context.get_dummy_value()


def viewer(names: RowLayout) -> Any:
    """Make `view(array, zeros)`, which reads an aligned flat array as a record of this layout.

    `zeros` is a tuple with one item per lane: its type tells Numba which width to compile.
    """

    @intrinsic
    def view(typing_context: Any, array: Any, zeros: Any) -> Any:
        record = Record(names, Lanes(len(zeros), array.dtype))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            return builder.bitcast(data, record.lanes.vector.as_pointer())

        return record(array, zeros), lower

    return view


@intrinsic
def rows_from(typing_context: Any, record: Any, row: Any) -> Any:
    """The rows from this one on, by number only."""
    signature = Record(layout(), record.lanes)(record, types.intp)
    return signature, lambda context, builder, _, values: _shift(builder, *values)


@intrinsic
def weighted_sum(typing_context: Any, row: Any, base: Any, weights: Any, terms: Any) -> Any:
    """base[row] + weights[0] * terms[0][row] + ..., as fused multiply-adds."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = Code(builder, base.lanes.vector)
        factors, pointers = (cgutils.unpack_tuple(builder, value) for value in values[2:])
        total = builder.load(_shift(builder, values[1], values[0]))
        for factor, pointer in zip(factors, pointers, strict=True):
            total = code.fma(factor, builder.load(_shift(builder, pointer, values[0])), total)
        return total

    return base.lanes(types.intp, base, weights, terms), lower


@intrinsic
def in_register(typing_context: Any, record: Any, number: Any) -> Any:
    """A constant for a loop over these rows: see Code.held."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = Code(builder, record.lanes.vector)
        return code.splat(
            code.opaque(context.cast(builder, values[1], number, record.lanes.scalar))
        )

    return record.lanes(record, number), lower


@intrinsic
def store_at(typing_context: Any, address: Any, index: Any, number: Any) -> Any:
    """Write a number into the array of its type that starts at an address."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = builder.inttoptr(values[0], values[2].type.as_pointer())
        builder.store(values[2], _shift(builder, array, values[1]))
        return context.get_dummy_value()

    return types.none(types.int64, types.intp, number), lower


def keep_stack_aligned(builder: Any) -> None:
    """Make LLVM align the stack frame, or each spilled register straddles cache lines."""
    anchor = cgutils.alloca_once(builder, ir.IntType(8))
    anchor.align = 64
    builder.asm(ir.FunctionType(ir.VoidType(), [anchor.type]), "", "r", [anchor], True)  # keeps it


@intrinsic
def align_stack(typing_context: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keep_stack_aligned(builder)
        return context.get_dummy_value()

    return types.none(), lower
