"""`read_series`: one yearly series from a publisher's download, or from a plain table."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._errors import InputError, match_name, show
from .._storage.files import as_path
from .._tables.cells import NumberReader, is_missing, is_number, without_flags
from .._tables.dates import yearly
from .._tables.header import without_unit
from .._tables.read import Table, read_table
from .._tables.series import Found, find_series
from .shipped import EIA, WORLD_BANK, credit_line

_LISTED = 30  # choices in a message
_DESCRIPTIONS = ("description", "indicator name", "series name")
# The headings by which a publisher's file is known. Others may own the data that it passes on.
_PUBLISHERS = (
    ({"country code", "indicator code"}, credit_line(WORLD_BANK)),
    ({"country code", "series code"}, "World Bank, DataBank"),
    ({"msn", "yyyymm"}, EIA),
    ({"entity", "code"}, "Our World in Data, from the sources that it names"),
    ({"observation_date"}, "FRED, Federal Reserve Bank of St. Louis"),
)


def _credit(table: Table) -> str:
    for _, row in table.rows[:10]:
        headings = {"observation_date"} if row[0] == "DATE" else {cell.lower() for cell in row}
        for marks, credit in _PUBLISHERS:
            if marks <= headings:
                return credit
    return ""


def _names(found: Found) -> list[str]:
    names = [*found.labels.values(), found.column, without_unit(found.column)[0]]
    return [name for name in dict.fromkeys(names) if name]


def _choices(candidates: list[Found]) -> str:
    """Each by the names that set it apart."""
    named = [[*found.labels.values(), found.column] for found in candidates]
    shared = set.intersection(*map(set, named)) if len(named) > 1 else set()
    lines = dict.fromkeys(
        " / ".join(show(name) for name in names if name and name not in shared) for names in named
    )
    more = f"; and {len(lines) - _LISTED:,} more" if len(lines) > _LISTED else ""
    return "; ".join(list(lines)[:_LISTED]) + more


def _selected(candidates: list[Found], select: object) -> Found:
    words = [] if select is None else select if isinstance(select, (list, tuple)) else [select]
    for word in words:
        names = dict.fromkeys(name for found in candidates for name in _names(found))
        try:
            name = match_name(str(word), names, "series", "it is not in the file")
        except InputError as error:
            if choices := _choices(candidates).strip("; "):
                raise InputError(f"{error} (choices: {choices})") from None
            raise
        candidates = [found for found in candidates if name in _names(found)]
    if len(candidates) > 1:
        if not (choices := _choices(candidates)):
            raise InputError(f"it gives the same series {len(candidates)} times")
        problem = f"{show(select)} fits" if words else "it holds"
        raise InputError(
            f"{problem} {len(candidates):,} series; name one with `select`, or give a list of "
            f"names that together single it out: {choices}"
        )
    return candidates[0]


def _series(found: Found, read: NumberReader, table: Table) -> pd.Series:
    read, values = read.for_column([without_flags(cell) for *_, cell in found.cells]), []
    for line, date, cell in found.cells:
        try:
            values.append((line, date, math.nan if is_missing(cell) else read(without_flags(cell))))
        except InputError as error:
            raise InputError(f"line {line}, {found.column or date}: {error}") from None
    labels = {heading.lower(): label for heading, label in found.labels.items()}
    described = next(filter(None, map(labels.get, _DESCRIPTIONS)), "")
    name = described or found.column or min(_names(found), key=is_number, default="value")
    try:
        by_year = yearly(values, f"{table.path}, {show(name)}")
    except InputError as error:
        raise InputError(f"the series {show(name)}: {error}") from None
    years = pd.Index(list(by_year), name="year")
    is_whole = all(float(year).is_integer() for year in by_year)
    series = pd.Series(by_year.values(), years.astype(int) if is_whole else years, float, name)
    unit = labels.get("unit") or labels.get("units") or found.unit
    unit = unit or (without_unit(name)[1] if "indicator name" in labels else "")
    series.attrs = {"units": {name: unit}, "credits": {name: _credit(table)}}
    return series


def read_every_series(path: Path) -> list[pd.Series]:
    """Each column of a table by year."""
    table = read_table(path, "data")
    try:
        candidates = find_series(table, wants_all=True)
        if len({found.column for found in candidates if found.column}) not in (0, len(candidates)):
            raise InputError(
                "it gives years or columns more than once; take one series at a time, with "
                f"`read_series` and `select`: {_choices(candidates)}"
            )
        read = table.number_reader()
        return [_series(found, read, table) for found in candidates]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_series(
    path: str | os.PathLike[str], select: str | Sequence[str] | None = None
) -> pd.Series:
    """Read a yearly series from a download, or from a plain table.

    Files of the World Bank, FRED, the EIA, Eurostat and their like are read as they come. Months,
    quarters and days become means over complete years, unless the file has yearly values.

    Parameters
    ----------
    path : path
        A text table, an ``.xlsx`` workbook, or a zip archive with one table of data.
    select : str or list of str, optional
        A country, code or column, where the file holds several series. All in a list must fit.

    Returns
    -------
    pandas.Series
        By year, without the years that have no value, in the file's units. Its `attrs` hold
        `units` and `credits`, as far as the file shows them.

    Raises
    ------
    InputError
        If the file cannot be read, or `select` does not single out a series. The message lists
        the choices.
    """
    path = as_path(path, "the file of a series")
    table = read_table(path, "data")
    try:
        return _series(_selected(find_series(table), select), table.number_reader(), table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
