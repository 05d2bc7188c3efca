"""Explicit members: a table with a column per parameter and a row per member."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, show
from .cells import to_number
from .tables import Table
from .values import input_names, names_an_input, number

# What pandas, R and people call a column that only numbers the rows.
_ROW_LABEL = re.compile(r"unnamed: ?\d+|\.\.\.1|x|index|id|member|run|row", re.IGNORECASE)


@dataclass(frozen=True)
class Members:
    names: list[str]
    values: NDArray[np.float64]  # (member, name)
    source: str  # with a label, this says where a member stands: "table.csv, line 7"
    labels: Sequence[Any]


def _is_remark(name: Any, cells: Iterable[Any]) -> bool:
    """A column of words is left out. One with numbers may be a misspelt parameter, so it is not."""
    if names_an_input(name) or any(to_number(str(cell)) is not None for cell in cells):
        return False
    warnings.warn(f"the column {show(name)} holds no numbers, and is left out", stacklevel=2)
    return True


def header_position(table: Table) -> int | None:
    """The header is the last row of text above the numbers. Titles may stand over it."""
    header, widest = None, 0
    for position, (_, row) in enumerate(table.rows[:100]):
        has_numbers, width = any(to_number(cell) is not None for cell in row), sum(map(bool, row))
        if has_numbers and header is not None:
            break
        if not has_numbers and width >= widest and any(map(names_an_input, row)):
            header, widest = position, width
    return header


def _has_row_names(header: list[str], body: list[tuple[int, list[str]]]) -> bool:
    """R's write.table gives the column of row names no cell in the header."""
    labels = {row[0] for _, row in body}
    return (
        all(len(row) == len(header) + 1 and row[-1] for _, row in body)
        and len(labels) == len(body)
        and all(label.isdigit() or to_number(label) is None for label in labels)
    )


def members_from_table(table: Table) -> Members:
    path, position = table.path, header_position(table)
    if position is None:
        texts = [i for i, (_, row) in enumerate(table.rows[:100]) if to_number(row[-1]) is None]
        if not texts:
            raise InputError(f"{path} has no header row that names the parameters")
        position = texts[-1]  # so that the misspelt name is reported
    (header_line, header), body = table.rows[position], table.rows[position + 1 :]
    if not body:
        raise InputError(f"{path} has a header in line {header_line}, but no members under it")
    if _has_row_names(header, body):
        header = ["", *header]
    columns = [
        i
        for i, name in enumerate(header)
        if name
        and not _ROW_LABEL.fullmatch(name)
        and not _is_remark(name, (row[i] for _, row in body if i < len(row)))
    ]
    try:
        names = input_names(header[column] for column in columns)
    except InputError as error:
        raise InputError(f"{path}, line {header_line}: {error}") from None
    if not names:
        raise InputError(f"{path} has no header row that names the parameters")

    read, values = table.number_reader(), np.empty((len(body), len(names)))
    for member, (line, row) in enumerate(body):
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


def members_from_frame(frame: Any) -> Members:
    columns = [
        i
        for i, (name, cells) in enumerate(frame.items())
        if not _ROW_LABEL.fullmatch(str(name)) and not _is_remark(name, cells)
    ]
    names = input_names(frame.columns[column] for column in columns)
    if not names or not len(frame):
        raise InputError("the table of members is empty")
    values = np.empty((len(frame), len(names)))
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        cells = frame.iloc[:, column]
        if cells.dtype.kind in "fiu":
            values[:, place] = cells.to_numpy(float, na_value=np.nan)
        else:
            values[:, place] = [number(x, f"row {row}, column {name}") for row, x in cells.items()]
    return Members(names, values, "row", frame.index)
