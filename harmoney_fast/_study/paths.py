"""The points of a path: from a mapping, a list of pairs, pandas, or a file of two columns."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from .._errors import InputError, show
from .._tables.cells import to_number
from .._tables.header import check_unit, is_unit, without_unit
from .._tables.read import Table, read_table
from . import limits
from .values import as_list, number

Points = tuple[tuple[float, float], ...]  # (year, value), by increasing year

_TIME = re.compile(r"(model[ _]?)?(t|time|year|jahr|année|año|anno)", re.IGNORECASE)
_FORMS = "a mapping such as {0: 0.03, 100: 0.02}, a pandas Series, or a file of two columns"


def _check_count(count: int) -> None:
    if count > limits.PATH_POINTS:
        raise InputError(
            f"the path has {count:,} points, and the limit is {limits.PATH_POINTS:,}; thin it out"
        )


def _columns_of_numbers(table: Table, body: list[tuple[int, list[str]]]) -> list[int]:
    width = max(len(row) for _, row in body)
    columns = [
        column
        for column in range(width)
        if any(to_number(row[column]) is not None for _, row in body if column < len(row))
    ]
    if len(columns) == 3:  # pandas and R number the rows, in a column with no name
        first = [row[columns[0]] if columns[0] < len(row) else "" for _, row in body]
        if any(first == list(map(str, range(n, n + len(body)))) for n in (0, 1)):
            above = [row for line, row in table.rows if line < body[0][0]]
            if above and sum(map(bool, above[-1])) == 2:
                return columns[1:]
    if len(columns) != 2:
        raise InputError(
            f"{table.path} must have two columns of numbers, the model's year and the value; "
            f"it has {len(columns)}"
        )
    return columns


def _by_headings(table: Table, first: int, columns: list[int]) -> list[int]:
    """The columns of the year and of the value. `first` is the first row of numbers."""
    cells = table.rows[first][1]
    for _, row in table.rows[max(0, first - 2) : first]:  # a header, and units
        if len(row) == len(cells) > columns[1] and all(row[column] for column in columns):
            for column in columns:
                if "%" not in cells[column]:
                    check_unit(row[column], f"{table.path}: column {column + 1}")
            is_time = [bool(_TIME.fullmatch(without_unit(row[column])[0])) for column in columns]
            if is_time == [False, True] and not is_unit(row[columns[0]]):
                return columns[::-1]
    return columns


def _from_file(path: Path) -> list[tuple[float, float]]:
    """Titles, a header and units may stand above the numbers, and notes below them."""
    table = read_table(path)
    if len(table.rows) > limits.PATH_POINTS + 100:
        _check_count(len(table.rows))
    counts = [sum(to_number(cell) is not None for cell in row) for _, row in table.rows]
    filled = [sum(map(bool, row)) for _, row in table.rows]
    leads = [to_number(next(filter(None, row))) is not None for _, row in table.rows]
    # A row with one number is data with a bad cell, unless the number is a word of a title.
    data = [
        i
        for i, (count, cells, lead) in enumerate(zip(counts, filled, leads, strict=True))
        if lead or (count and cells - count < 2 and (count > 1 or table.delimiter != " "))
    ]
    if not data:
        raise InputError(f"{path} has no rows of a year and a value")
    body = table.rows[data[0] : data[-1] + 1]
    columns, read = _columns_of_numbers(table, body), table.number_reader()
    if len(body) > 1 and body[0][1][columns[0] :] == ["0", "1"] and body[0][1][0] == "":
        body = body[1:]  # what pandas calls columns that have no names
    columns, points = _by_headings(table, data[0], columns), []
    for line, row in body:
        try:
            year, value = (read(row[column] if column < len(row) else "") for column in columns)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        points.append((year, value))
    return points


def _items(given: Mapping[object, object]) -> Iterator[tuple[object, object]]:
    """In TOML a key is text, and 87.5 with no quotes is the key 5 inside the key 87."""
    for year, value in given.items():
        if isinstance(year, str) and isinstance(value, Mapping) and value:
            yield from ((f"{year}.{decimals}", inner) for decimals, inner in value.items())
        else:
            yield year, value


def _pairs(given: object) -> list[object]:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if xarray and isinstance(given, xarray.DataArray) and given.ndim == 1:
        if given.dims[0] not in given.coords:
            raise InputError("a path needs its years as a coordinate")
        given = given.to_series()
    if pandas and isinstance(given, pandas.DataFrame):
        if given.shape[1] not in (1, 2):
            raise InputError(f"a path is one column by year, or two; this has {given.shape[1]}")
        _check_count(len(given))
        if [bool(_TIME.fullmatch(str(name))) for name in given.columns] == [False, True]:
            given = given.iloc[:, ::-1]
        return list(given.itertuples(index=given.shape[1] == 1, name=None))
    if pandas and isinstance(given, pandas.Series):
        if isinstance(given.index, (pandas.DatetimeIndex, pandas.PeriodIndex)):
            raise InputError("a path is indexed by the model's years, from 0, and not by dates")
        _check_count(len(given))
        return list(given.items())
    if isinstance(given, Mapping):
        _check_count(len(given))
        return list(_items(given))
    if isinstance(given, (list, tuple)) or (isinstance(given, np.ndarray) and given.ndim == 2):
        _check_count(len(given))
        return as_list(given, "the path")
    raise InputError(f"a path is {_FORMS}, not {show(given)}")


def _point(pair: object) -> tuple[float, float]:
    if not isinstance(pair, (tuple, list)) or len(pair) != 2:
        raise InputError(f"a point of a path is a year and a value, not {show(pair)}")
    given, value = pair
    read = to_number(given) if isinstance(given, str) else None
    year = number(given if read is None else read, "a year of the path")
    return year, number(value, f"the value at year {year:g}")


def read_path(given: object) -> Points:
    if isinstance(given, (str, os.PathLike)):
        if "\0" in str(given):
            raise InputError(f"a path is {_FORMS}, not {show(given)}")
        points = _from_file(Path(os.path.expanduser(given)))
    else:
        points = [_point(pair) for pair in _pairs(given)]
    _check_count(len(points))
    points = sorted(set(points))
    if not points:
        raise InputError("the path has no points")
    for (year, value), (later, other) in zip(points, points[1:], strict=False):
        if later - year < limits.SHORTEST_RAMP:
            raise InputError(
                f"the path has two values at year {year:g}, {value:g} and {other:g}; "
                "for a jump, put the second a little later"
            )
    return tuple(points)
