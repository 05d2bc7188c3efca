"""The points of a path: from a mapping, a list of pairs, pandas, or a file of two columns."""

import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from .._diagnostics import warn
from .._errors import InputError, show
from .._tables.cells import gap_codes, is_figure, is_number, to_number, without_flags
from .._tables.header import Layout, check_unit, find_layout, is_time
from .._tables.read import cell_at, read_table
from . import limits
from .values import as_list, number

Points = tuple[tuple[float, float], ...]  # (year, value), by increasing year

_FORMS = "a mapping such as {0: 0.03, 100: 0.02}, a pandas Series, or a file of two columns"


def _check_count(count: int) -> None:
    if count > limits.PATH_POINTS:
        limit = limits.PATH_POINTS
        raise InputError(f"the path has {count:,} points, and the limit is {limit:,}; thin it out")


def _columns(layout: Layout) -> list[int]:
    """The columns of the year and of the value, once their units are checked."""
    cells = [layout.column(i) for i in range(max((len(r) for _, r in layout.body), default=0))]
    columns = [i for i, own in enumerate(cells) if any(map(is_number, own))]
    if len(columns) < 2:  # so that the cell at fault is reported
        columns = [i for i, own in enumerate(cells) if any(map(is_figure, own))]
    if len(columns) == 3 and layout.counts_rows(columns[0]) and sum(map(bool, layout.header)) == 2:
        columns = columns[1:]  # pandas and R number the rows, in a column with no name
    if len(columns) != 2:
        raise InputError(f"a path has two columns of numbers, year and value, not {len(columns)}")
    header = [""] * (columns[1] + 1 - len(layout.header)) + layout.header
    for i in columns:
        layout.check_units(i, f"column {i + 1}", header[i])
        if len(beside := set(layout.column(i + 1))) == 1 and i + 1 not in columns:
            check_unit(" ".join(beside.pop().split()[:2]), f"column {i + 1}")  # as in 0;3;per cent
    first, second = (header[i] for i in columns)
    may_be_years = is_time(first) or first.strip("[]()").lower() in ("", "-", "y", "yr", "years")
    return columns[::-1] if is_time(second) and not may_be_years else columns


def _from_file(path: Path) -> list[tuple[float, float]]:
    table, source, points, flagged = read_table(path), f"{path}", [], ""
    if len(table.rows) > limits.PATH_POINTS + 100:
        _check_count(len(table.rows))

    def is_point(row: list[str]) -> bool:
        """A row with one number is a point with a bad cell, unless it is a word of a title."""
        cells = [cell for cell in row if cell]
        count = sum(map(is_number, cells))
        is_enough = count > 1 or (count == 1 and table.delimiter != " ")
        is_untidy = len(cells) > 1 and all(map(is_figure, cells))
        return is_number(cells[0]) or is_untidy or (is_enough and len(cells) - count < 2)

    layout = find_layout(table, is_point, lambda row: len(row) > 1 and any(map(is_time, row)))
    try:
        columns, read = _columns(layout), table.number_reader()
        read_year, read_value = (read.for_column(layout.column(i)) for i in columns)
        for line, row in layout.body:
            source, cells = f"{path}, line {line}", [cell_at(row, i) for i in columns]
            year, value = map(without_flags, cells)
            points.append((read_year(year), read_value(value)))
            if cells != [year, value] and not flagged:  # the d of "30 d" may as well be a unit
                flagged = f"{source}: {show(cells)} is read as {year} and {value}"
                warn("guessed", f"{flagged}; what follows a number is taken for a flag")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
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
        if list(map(is_time, given.columns)) == [False, True]:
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
    gap_codes([x for _, x in points], lambda i: f"the path in year {points[i][0]:g}", "but is run")
    return tuple(points)
