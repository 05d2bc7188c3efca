"""Read members from a table, with a column per parameter and a row per member."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._diagnostics import warn
from .._errors import InputError, show
from .._tables.cells import GAP_CODES, gap_codes, has_numbers, to_number
from .._tables.header import REMARK, Layout, check_unit, find_layout, without_unit
from .._tables.read import Table, cell_at
from .factors import Factors
from .members import YEAR_ZERO, Members
from .values import input_names, names_an_input, number

# What pandas, R and people call a column that only numbers the rows.
_ROW_LABEL = re.compile(r"|unnamed: ?\d+|\.\.\.1|x|index|id|member|run|row", re.IGNORECASE)


def _column_names(headings: list[Any], factors: Factors) -> list[str]:
    proper = iter(input_names((name for name in headings if name != YEAR_ZERO), factors))
    return [name if name == YEAR_ZERO else next(proper) for name in headings]


def _checked(members: Members) -> Members:
    """Warn of a value such as -9999, which a parameter's valid range may let through."""
    if YEAR_ZERO in members.names:
        place = members.names.index(YEAR_ZERO)
        names = [name for i, name in enumerate(members.names) if i != place]
        values, years = np.delete(members.values, place, 1), members.values[:, place]
        members = replace(members, names=names, values=values, year_zero=years)
    for name, values in zip(members.names, members.values.T, strict=True):
        if np.isin(values, list(GAP_CODES)).any():
            outcome = f"but is run as {name}"
            gap_codes(values.tolist(), members.where, outcome)
    return members


def _is_read(name: object, cells: Iterable[object], factors: Factors) -> bool:
    """Labels and words are left out. Other numbers may be a misspelt parameter, so they are not."""
    if names_an_input(name, factors):
        return True
    numbers = (x for cell in cells if (x := to_number(str(cell))) is not None)
    if _ROW_LABEL.fullmatch(str(name)):
        if not all(x.is_integer() for x in numbers):
            warn("left-out", f"the column {show(name)} names no parameter, and is left out")
        return False
    if REMARK.fullmatch(str(name)) or next(numbers, None) is None:
        warn("left-out", f"the column {show(name)} holds no numbers to run, and is left out")
        return False
    return True


def _with_row_names(layout: Layout, path: Path) -> Layout:
    """Give the header a cell for the names of the rows, where R's write.table gives it none."""
    rows, labels, width = [row for _, row in layout.body], layout.column(0), len(layout.header)
    if not (
        all(len(row) == width + 1 and row[-1] for row in rows)
        and (width == 1 or any(has_numbers(row[-2:]) for row in rows))  # not a remark
        and len(set(labels)) == len(rows)
        and all(label.isdigit() or to_number(label) is None for label in labels)
    ):
        return layout
    if labels[0].isdigit() and (not layout.counts_rows(0) or len(labels) == 1):
        guess = "the rows have a cell more than the header, and the first is taken as their name"
        warn("guessed", f"{path}: {guess}; or is a heading missing, or is there a decimal comma?")
    metadata = [["", *row][-width - 1 :] for row in layout.metadata]
    return replace(layout, header=["", *layout.header], metadata=metadata)


def count_names(row: list[str], factors: Factors) -> int:
    names = {without_unit(cell.rstrip(",;"))[0] for cell in row[:1000]}
    return sum(names_an_input(name, factors) for name in names)


def members_from_table(table: Table, factors: Factors) -> Members:
    layout = find_layout(
        table, has_numbers, lambda row: count_names(row, factors), skips_words=False
    )
    path, body = table.path, layout.body
    if layout.header and not body:
        raise InputError(f"{path} has a header in line {layout.line}, but no members under it")
    layout = _with_row_names(layout, path) if layout.header else layout
    headings = [without_unit(heading.rstrip(",;")) for heading in layout.header]
    header = [name for name, _ in headings]
    columns = [i for i, name in enumerate(header) if _is_read(name, layout.column(i), factors)]
    try:
        names = _column_names([header[column] for column in columns], factors)
        for name, column in zip(names, columns, strict=True):
            layout.check_units(column, name, headings[column][1])
    except InputError as error:
        raise InputError(f"{path}, line {layout.line}: {error}") from None
    if not {*names} - {YEAR_ZERO}:
        raise InputError(f"{path} has no header row that names the parameters")

    ends_in_remark = columns[-1] < len(header) - 1 and not _ROW_LABEL.fullmatch(header[-1])
    read, values = table.number_reader(), np.empty((len(body), len(names)))
    readers = [read.for_column(layout.column(column)) for column in columns]
    for member, (line, row) in enumerate(body):
        # A remark at the end may hold the delimiter. A number there is one that has slipped.
        if ends_in_remark and not has_numbers([cell_at(row, len(header) - 1)]):
            row = row[: len(header)]
        for column in range(columns[0], len(row)):
            if row[column] and not cell_at(header, column):
                raise InputError(f"{path}, line {line}: column {column + 1} has no header")
        for place, column in enumerate(columns):
            try:
                values[member, place] = readers[place](cell_at(row, column))
            except InputError as error:
                where = f"{path}, line {line} (row {member + 1}), column {names[place]}"
                raise InputError(f"{where}: {error}") from None
    lines = [line for line, _ in body]
    return _checked(Members(names, values, source=f"{path}, line", places=lines))


def members_from_frame(frame: Any, factors: Factors) -> Members:
    labels, index = frame.index, frame.index.names
    if indexed := [n for n in index if names_an_input(n, factors) and n not in frame.columns]:
        frame = frame.reset_index(indexed)  # as after set_index, or a product of levels
    headings = [without_unit(name) if isinstance(name, str) else (name, "") for name in frame]
    columns = [
        i for i, (name, _) in enumerate(headings) if _is_read(name, frame.iloc[:, i], factors)
    ]
    names = _column_names([headings[column][0] for column in columns], factors)
    for name, column in zip(names, columns, strict=True):
        check_unit(headings[column][1], name)
    if not {*names} - {YEAR_ZERO} or not len(frame):
        raise InputError("the table of members is empty")
    values = np.empty((len(frame), len(names)))
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        cells = frame.iloc[:, column]
        if cells.dtype.kind in "fiu":
            values[:, place] = cells.to_numpy(float, na_value=np.nan)
        else:
            values[:, place] = [number(x, f"row {row}, column {name}") for row, x in cells.items()]
    return _checked(Members(names, values, source="row", places=labels))
