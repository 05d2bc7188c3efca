"""Explicit members: a table with a column per parameter and a row per member."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, show
from .._model.definition import HARMONEY, Definition
from .._tables.cells import to_number
from .._tables.header import REMARK, check_unit, is_unit, without_unit
from .._tables.read import Row, Table, has_numbers
from .values import input_names, names_an_input, number

# What pandas, R and people call a column that only numbers the rows.
_ROW_LABEL = re.compile(r"unnamed: ?\d+|\.\.\.1|x|index|id|member|run|row", re.IGNORECASE)


@dataclass(frozen=True)
class Members:
    names: list[str]
    values: NDArray[np.float64]  # (member, name)
    source: str  # with a label, this says where a member stands: "table.csv, line 7"
    labels: Sequence[Any]


def _is_remark(name: object, cells: Iterable[object], model: Definition) -> bool:
    """A column of words is left out. One with numbers may be a misspelt parameter, so it is not."""
    if names_an_input(name, model):
        return False
    if not REMARK.fullmatch(str(name)) and has_numbers(map(str, cells)):
        return False
    warnings.warn(f"the column {show(name)} holds no numbers to run, and is left out", stacklevel=2)
    return True


def _count_names(row: list[str], model: Definition) -> int:
    return sum(names_an_input(without_unit(cell)[0], model) for cell in row[:1000] if cell)


def header_position(table: Table, model: Definition = HARMONEY) -> int | None:
    """The header is the text above the numbers that names most. Titles may stand over it."""
    header, best = None, (1, 0)
    for position, (_, row) in enumerate(table.rows[:100]):
        if has_numbers(row):
            if header is not None:
                break
        elif (score := (_count_names(row, model), sum(map(bool, row)))) >= best:
            header, best = position, score
    return header


def _loose_header(table: Table, model: Definition) -> tuple[Row, list[Row]] | None:
    """A header in a comment, or with a delimiter of its own: `np.savetxt` writes both."""
    first = next((i for i, (_, row) in enumerate(table.rows[:100]) if has_numbers(row)), None)
    if first is None:
        return None
    above = [(line, table.delimiter.join(row)) for line, row in table.rows[:first]]
    width = len(table.rows[first][1])
    readings = [
        (_count_names(cells, model), len(cells) == width, line, cells)
        for line, text in (*table.comments, *above)
        for cells in table.headings_in(text)
        if not has_numbers(cells)
    ]
    # A sentence may mention a parameter, but is not as wide as the rows, or not all names.
    fitting = [r for r in readings if r[1] or r[0] == len(r[3]) > 0]
    if not fitting:
        return None
    *_, line, cells = max(fitting, key=lambda reading: reading[:3])
    return (line, cells), table.rows[first:]


def _header_and_body(table: Table, model: Definition) -> tuple[Row, list[Row]]:
    position = header_position(table, model)
    if position is None:
        if loose := _loose_header(table, model):
            return loose
        texts = [i for i, (_, row) in enumerate(table.rows[:100]) if to_number(row[-1]) is None]
        if not texts:
            raise InputError(f"{table.path} has no header row that names the parameters")
        position = texts[-1]  # so that the misspelt name is reported
    return table.rows[position], table.rows[position + 1 :]


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R's write.table gives the column of row names no cell in the header."""
    labels = {row[0] for _, row in body}
    return (
        all(len(row) == len(header) + 1 and row[-1] for _, row in body)
        and (len(header) == 1 or any(has_numbers(row[-2:]) for _, row in body))  # not a remark
        and len(labels) == len(body)
        and all(label.isdigit() or to_number(label) is None for label in labels)
    )


def _holds_units(row: list[str], header: list[str], model: Definition) -> bool:
    """Whether the row under the header gives units. A lone 1 is a unit only beside another."""
    cells = [cell for cell, name in zip(row, header, strict=False) if names_an_input(name, model)]
    return (
        bool(cells)
        and all(map(is_unit, cells))
        and (not has_numbers(cells) or any(re.search(r"[^\W\d]|%", cell) for cell in cells))
        and any(cells)
    )


def members_from_table(table: Table, model: Definition = HARMONEY) -> Members:
    path = table.path
    (header_line, headings), body = _header_and_body(table, model)
    headings = [heading.rstrip(",;") for heading in headings]
    header = [without_unit(heading)[0] for heading in headings]
    units = list(map(without_unit, headings))
    if body and _holds_units(body[0][1], header, model):
        units += zip(header, body[0][1], strict=False)
        body = body[1:]
    for line, text in table.comments:  # np.savetxt puts a row of units in a comment too
        if line > header_line and len(cells := text.split()) == len(header):
            units += zip(header, cells, strict=False)
    if not body:
        raise InputError(f"{path} has a header in line {header_line}, but no members under it")
    if _has_row_names(header, body):
        header, labels = ["", *header], [row[0] for _, row in body]
        counted = [list(map(str, range(first, first + len(body)))) for first in (0, 1)]
        if labels[0].isdigit() and (labels not in counted or len(labels) == 1):
            warnings.warn(
                f"{path}: the rows have a cell more than the header, and the first is taken as "
                "the row's name; if it is not, look for a missing heading or a decimal comma",
                stacklevel=2,
            )
    named = [i for i, name in enumerate(header) if name and not _ROW_LABEL.fullmatch(name)]
    columns = [
        i
        for i in named
        if not _is_remark(header[i], (row[i] for _, row in body if i < len(row)), model)
    ]
    try:
        names = input_names((header[column] for column in columns), model)
        for heading, unit in units:
            if unit and names_an_input(heading, model):
                i = header.index(heading)
                if "%" in unit and all("%" in "".join(row[i : i + 1]) for _, row in body):
                    continue  # each cell has its sign, and is converted
                check_unit(unit, heading)
    except InputError as error:
        raise InputError(f"{path}, line {header_line}: {error}") from None
    if not names:
        raise InputError(f"{path} has no header row that names the parameters")

    ends_in_remark = named[-1] == len(header) - 1 != columns[-1]
    read, values = table.number_reader(), np.empty((len(body), len(names)))
    for member, (line, row) in enumerate(body):
        # A remark at the end may hold the delimiter. A number there is one that has slipped.
        if ends_in_remark and not has_numbers(row[named[-1] : len(header)]):
            row = row[: len(header)]
        for column in range(columns[0], len(row)):
            if row[column] and (column >= len(header) or not header[column]):
                raise InputError(f"{path}, line {line}: column {column + 1} has no header")
        for place, column in enumerate(columns):
            try:
                values[member, place] = read(row[column] if column < len(row) else "")
            except InputError as error:
                where = f"{path}, line {line} (row {member + 1}), column {names[place]}"
                raise InputError(f"{where}: {error}") from None
    return Members(names, values, f"{path}, line", [line for line, _ in body])


def members_from_frame(frame: Any, model: Definition = HARMONEY) -> Members:
    labels, index = frame.index, frame.index.names
    if indexed := [n for n in index if names_an_input(n, model) and n not in frame.columns]:
        frame = frame.reset_index(indexed)  # as after set_index, or a product of levels
    headings = [without_unit(name) if isinstance(name, str) else (name, "") for name in frame]
    columns = [
        i
        for i, ((name, _), (_, cells)) in enumerate(zip(headings, frame.items(), strict=True))
        if not _ROW_LABEL.fullmatch(str(name)) and not _is_remark(name, cells, model)
    ]
    names = input_names((headings[column][0] for column in columns), model)
    for name, column in zip(names, columns, strict=True):
        check_unit(headings[column][1], name)
    if not names or not len(frame):
        raise InputError("the table of members is empty")
    values = np.empty((len(frame), len(names)))
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        cells = frame.iloc[:, column]
        if cells.dtype.kind in "fiu":
            values[:, place] = cells.to_numpy(float, na_value=np.nan)
        else:
            values[:, place] = [number(x, f"row {row}, column {name}") for row, x in cells.items()]
    return Members(names, values, "row", labels)
