"""Named rows of a flat float array, for compiled code.

Row i of a record holds field i of every lane, side by side, so `s.population` is one vector load
from a fixed offset. `s[i]` is a row by number, and `s[i, lane]` one member's value.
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
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .lanes import FLAGS, Divisor, Lanes, as_vector


@dataclass(frozen=True)
class Layout:
    """Where each name lies. A field is one row, or a record of its own."""

    fields: tuple[tuple[str, int, "Layout | None"], ...]
    rows: int
    reciprocals_at: int = 0  # if not 0, 1/x is kept this many rows after each x

    @cached_property
    def places(self) -> dict[str, tuple[int, "Layout | None"]]:
        return {name: (row, inner) for name, row, inner in self.fields}

    @cached_property
    def names(self) -> list[str]:
        """The names of single rows, in the order of the rows."""
        return [name for name, _, inner in self.fields if inner is None]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:10]

    def row(self, name: str) -> int:
        return self.places[name][0]


def flat(names: Iterable[str], *, reciprocals: bool = False) -> Layout:
    """One row per name. Names that come as `x_e` and `x_g` are also `e.x` and `g.x`."""
    given = list(dict.fromkeys(names))
    stems = [name[:-2] for name in given if name.endswith("_e") and f"{name[:-2]}_g" in given]
    paired = [f"{stem}_{sector}" for sector in "eg" for stem in stems]
    ordered = paired + [name for name in given if name not in paired]
    offset = len(ordered) if reciprocals else 0
    sector = Layout(tuple((stem, row, None) for row, stem in enumerate(stems)), len(stems), offset)
    single = tuple((name, row, None) for row, name in enumerate(ordered))
    return Layout((*single, ("e", 0, sector), ("g", len(stems), sector)), len(ordered), offset)


def nested(**parts: Layout | None) -> Layout:
    """Records, and single rows (None), one after another."""
    fields, row = [], 0
    for name, inner in parts.items():
        fields.append((name, row, inner))
        row += inner.rows + inner.reciprocals_at if inner else 1
    return Layout(tuple(fields), row)


class Record(types.Type):
    """A pointer to rows of lanes."""

    def __init__(self, layout: Layout, lanes: Lanes) -> None:
        self.layout, self.lanes = layout, lanes
        self.row_type = Divisor(lanes.width, lanes.scalar) if layout.reciprocals_at else lanes
        super().__init__(f"Record{layout.digest}{lanes}")


@register_model(Record)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: Record) -> None:
        super().__init__(manager, record, record.lanes.vector.as_pointer())


def _shift(builder: Any, pointer: Any, rows: Any) -> Any:
    return builder.gep(pointer, [ir.IntType(64)(rows) if isinstance(rows, int) else rows], True)


def _load(builder: Any, record: Record, row: Any) -> Any:
    if not record.layout.reciprocals_at:
        return builder.load(row)
    reciprocal = builder.load(_shift(builder, row, record.layout.reciprocals_at))
    return cgutils.pack_array(builder, [builder.load(row), reciprocal])


def _store(builder: Any, record: Record, row: Any, value: Any, lane: Any = None) -> None:
    stores = [(row, value)]
    if record.layout.reciprocals_at:
        twin = _shift(builder, row, record.layout.reciprocals_at)
        stores.append((twin, builder.fdiv(value.type(1.0), value)))
    for place, number in stores:
        builder.store(number, place if lane is None else _cell(builder, record, place, lane))


def _cell(builder: Any, record: Record, row: Any, lane: Any) -> Any:
    return _shift(builder, builder.bitcast(row, record.lanes.vector.element.as_pointer()), lane)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> Any:
        if name not in record.layout.places:
            return None
        inner = record.layout.places[name][1]
        return Record(inner, record.lanes) if inner else record.row_type


@lower_getattr_generic(Record)
def _get_field(context: Any, builder: Any, record: Record, pointer: Any, name: str) -> Any:
    row, inner = record.layout.places[name]
    place = _shift(builder, pointer, row)
    return place if inner else _load(builder, record, place)


@lower_setattr_generic(Record)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    record, given = signature.args
    vector = as_vector(context, builder, values[1], given, record.lanes)
    _store(builder, record, _shift(builder, values[0], record.layout.row(name)), vector)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The row, and the lane if there is one, of `record[index]`."""
    index, kind = values[1], signature.args[1]
    if isinstance(kind, types.Integer):
        return _shift(builder, values[0], context.cast(builder, index, kind, types.intp)), None
    row, lane = cgutils.unpack_tuple(builder, index)
    return _shift(builder, values[0], row), lane


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(record: Any, index: Any) -> Any:
        if not isinstance(record, Record):
            return None
        return record.row_type if isinstance(index, types.Integer) else record.lanes.scalar

    return typer


@lower_builtin(operator.getitem, Record, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record = signature.args[0]
    row, lane = _place(context, builder, signature, values)
    if lane is None:
        return _load(builder, record, row)
    return builder.load(_cell(builder, record, row, lane))


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda record, index, value: types.none if isinstance(record, Record) else None


@lower_builtin(operator.setitem, Record, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    record, _, given = signature.args
    row, lane = _place(context, builder, signature, values)
    if lane is None:
        value = as_vector(context, builder, values[2], given, record.lanes)
    else:
        value = context.cast(builder, values[2], given, record.lanes.scalar)
    _store(builder, record, row, value, lane)
    return context.get_dummy_value()


type_callable(len)(lambda context: lambda x: types.intp if isinstance(x, Record) else None)


@lower_builtin(len, Record)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].layout.rows)


def viewer(layout: Layout) -> Any:
    """Make `view(array, zeros)`, which reads an aligned flat array as a record of this layout.

    `zeros` is a tuple with one item per lane: its type tells Numba which width to compile.
    """

    @intrinsic
    def view(typing_context: Any, array: Any, zeros: Any) -> Any:
        record = Record(layout, Lanes(len(zeros), array.dtype))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            return builder.bitcast(data, record.lanes.vector.as_pointer())

        return record(array, zeros), lower

    return view


@intrinsic
def local_like(typing_context: Any, record: Any) -> Any:
    """A blank record on the stack. LLVM keeps it in registers, and drops what nobody reads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = record.lanes.vector
        pointer = builder.bitcast(
            cgutils.alloca_once(builder, ir.ArrayType(vector, record.layout.rows)),
            vector.as_pointer(),
        )
        # A field that an equation reads before any sets it must not pass for a number.
        for row in range(record.layout.rows):
            builder.store(vector(float("nan")), _shift(builder, pointer, row))
        return pointer

    return record(record), lower


@intrinsic
def copy_fields(typing_context: Any, target: Any, source: Any) -> Any:
    """Fill each field of `target` from the field of that name in `source`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for name in target.layout.names:
            value = builder.load(_shift(builder, values[1], source.layout.row(name)))
            _store(builder, target, _shift(builder, values[0], target.layout.row(name)), value)
        return context.get_dummy_value()

    return types.none(target, source), lower


@intrinsic
def add_weighted(typing_context: Any, target: Any, base: Any, weights: Any, terms: Any) -> Any:
    """target = base + weights[0] * terms[0] + ..., row by row, with no loop left in the code."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors, pointers = (cgutils.unpack_tuple(builder, value) for value in values[2:])
        for row in range(target.layout.rows):
            total = builder.load(_shift(builder, values[1], row))
            for factor, pointer in zip(factors, pointers, strict=True):
                term = builder.fmul(
                    factor, builder.load(_shift(builder, pointer, row)), flags=FLAGS
                )
                total = builder.fadd(total, term, flags=FLAGS)
            builder.store(total, _shift(builder, values[0], row))
        return context.get_dummy_value()

    return types.none(target, base, weights, terms), lower


@intrinsic
def align_stack(typing_context: Any) -> Any:
    """Make LLVM align the caller's stack frame, or each spilled register straddles cache lines."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        anchor = cgutils.alloca_once(builder, ir.IntType(8))
        anchor.align = 64
        builder.asm(
            ir.FunctionType(ir.VoidType(), [anchor.type]), "", "r", [anchor], True
        )  # so that it is not dropped
        return context.get_dummy_value()

    return types.none(), lower
