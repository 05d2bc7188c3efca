"""Find the series in a table, whether the years run down its rows or across its columns."""

import re
from collections import defaultdict
from dataclasses import dataclass

from .._errors import InputError, show
from .cells import to_number
from .dates import (
    Date,
    checked,
    is_day_first,
    month_number,
    parse_date,
    without_separators,
    year_in_heading,
)
from .header import REMARK, is_unit, without_unit
from .read import Row, Table, has_numbers

_TIME = re.compile(
    r"(observation.?)?date|years?|yyyy(mm)?|time(.?period)?|period|day|month|quarter", re.I
)
_NUMBERED_LABEL = re.compile(r"column.?order|(.*[ _])?(code|id)|index|unnamed.*", re.I)
_SERIAL = re.compile(r"[1-6]\d{4}")  # a spreadsheet's count of days
_MISSING = re.compile(
    r"\.{0,3}|…|[-–—]{1,3}|:|#?n[/.]?a\.?|nan|nd|null|none|w|not (available|applicable|meaningful)"
    r"|no data( reported)?|withheld",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Found:
    """One series, still as text."""

    column: str  # empty where the years run across
    labels: dict[str, str]  # what its rows say of it, by heading: a country, a code, a unit
    cells: list[tuple[int, Date, str]]  # line, date, value
    unit: str = ""


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _years_across(row: list[str]) -> dict[int, int]:
    """The year of each column, if this is the header of a wide table."""
    years = {i: year for i, cell in enumerate(row) if (year := year_in_heading(cell)) is not None}
    others = [cell for i, cell in enumerate(row) if i not in years]
    listed = list(years.values())
    in_order = listed in (sorted(listed), sorted(listed, reverse=True))
    return years if len(years) > 1 and in_order and not has_numbers(others) else {}


def _wide(header: list[str], body: list[Row]) -> list[Found]:
    years = _years_across(header)
    labelling = [i for i, name in enumerate(header) if i < min(years) or (name and i not in years)]
    return [
        Found(
            "",
            {header[i] or f"column {i + 1}": _cell(row, i) for i in labelling},
            [(line, Date(year), _cell(row, i)) for i, year in years.items()],
        )
        for line, row in body
        if any(_cell(row, i) for i in years) or len(row) >= len(header) > 2 and all(row[:2])
    ]


def _time_column(header: list[str], body: list[Row]) -> int:
    named = [i for i, name in enumerate(header) if _TIME.fullmatch(name)]
    if named:
        return min(named, key=lambda i: header[i].lower() in ("month", "quarter", "day"))
    for column in range(len(header)):
        cells = without_separators([_cell(row, column) for _, row in body[:20]])
        dates = list(map(parse_date, cells))
        if 2 * sum(date is not None and date.year >= 1000 for date in dates) > len(dates):
            return column
    raise InputError("it has no column of years or dates; head one `year`")


def _dates(header: list[str], body: list[Row], time: int) -> tuple[list[Date], set[int]]:
    """The date of each row, and the columns that make it up."""
    parts = {
        name.lower(): i
        for i, name in enumerate(header)
        if name.lower() in ("month", "quarter", "day") and i != time
    }
    cells = without_separators([_cell(row, time) for _, row in body])
    day_first, dates = is_day_first(cells), []
    for (line, row), cell in zip(body, cells, strict=True):
        date = parse_date(cell, day_first)
        if date and not date.month and parts.keys() - {"day"}:
            number = {p: month_number(_cell(row, i).lstrip("Qq")) or 0 for p, i in parts.items()}
            month = number.get("month") or 3 * number.get("quarter", 0) - 2
            date = checked(date.year, month, number.get("day", 0))
        if date is None:
            hint = "; in a spreadsheet, format the column as dates" * bool(_SERIAL.fullmatch(cell))
            raise InputError(
                f"line {line}: {show(cell)} is not a year, or a date such as 2019-12-31{hint}"
            )
        dates.append(date)
    return dates, {time, *parts.values()}


def _holds_values(heading: str, cells: list[str]) -> bool:
    if not heading or _NUMBERED_LABEL.fullmatch(heading) or REMARK.fullmatch(heading):
        return False
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(to_number(cell) is not None for cell in filled[:1000]) >= len(filled[:1000]) > 0


def _is_unit_like(text: str) -> bool:
    """Brackets in a heading hold "TWh", but also "historical estimates"."""
    return len(text) < 9 or re.search(r"[$%/€£]|illion|thousand|\bper\b", text) is not None


def _long(header: list[str], body: list[Row]) -> list[Found]:
    time = _time_column(header, body)
    units = [unit if _is_unit_like(unit) else "" for _, unit in map(without_unit, header)]
    if not parse_date(_cell(body[0][1], time)) and all(
        to_number(cell) is None or is_unit(cell) for cell in body[0][1]
    ):
        units, body = [_cell(body[0][1], i).strip("[]()") for i in range(len(header))], body[1:]
    while body and not parse_date(_cell(body[-1][1], time)) and not has_numbers(body[-1][1]):
        body = body[:-1]  # footnotes
    for line, row in body:
        if has_numbers(row[len(header) :]):
            raise InputError(f"line {line} has more cells than the header")
    dates, of_time = _dates(header, body, time)
    columns = {
        i: [_cell(row, i) for _, row in body] for i in range(len(header)) if i not in of_time
    }
    valued = [i for i, cells in columns.items() if _holds_values(header[i], cells)]
    labelling = [i for i in columns if i not in valued and header[i]]

    # Labels split the rows only until no date is repeated: further ones may be remarks.
    keys: list[tuple[str, ...]] = [()] * len(body)
    for i in labelling:
        repeats = len(body) - len(set(zip(keys, dates, strict=True)))
        finer = [(*key, cell) for key, cell in zip(keys, columns[i], strict=True)]
        is_label = not REMARK.fullmatch(header[i]) or header[i].lower() in ("name", "description")
        is_label &= len(set(finer)) < len(body)
        if is_label and len(body) - len(set(zip(finer, dates, strict=True))) < repeats:
            keys = finer
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    found = []
    for rows in groups.values():
        shared = [i for i in labelling if len({columns[i][row] for row in rows}) == 1]
        labels = {header[i]: columns[i][rows[0]] for i in shared}
        for i in valued:
            cells = [(body[row][0], dates[row], columns[i][row]) for row in rows]
            found.append(Found(header[i], labels, cells, units[i]))
    return found


def _is_data(row: list[str]) -> bool:
    """A date and one more cell. "Last updated, 2026-02-24" is told apart by having no number."""
    dated = [i for i, cell in enumerate(row) if cell and parse_date(cell)]
    return bool(dated) and any(
        to_number(cell) is not None or (i > dated[0] == 0 and is_missing(cell))
        for i, cell in enumerate(row)
        if i != dated[0]
    )


def _header_and_body(table: Table) -> tuple[list[str], list[Row]]:
    rows = table.rows
    for position, (_, row) in enumerate(rows[:200]):
        above = [cells for _, cells in rows[:position] if not has_numbers(cells)]
        named = [cells for cells in above if any(map(_TIME.fullmatch, cells)) and len(cells) > 1]
        is_headed = any(
            len(cells) >= len(row) and (cells in named or all(cells[1:])) for cells in above
        )
        if not is_headed and _years_across(row) and (len(row) > 2 or to_number(row[0]) is None):
            return row, rows[position + 1 :]
        if not _is_data(row) and not (named and has_numbers(row)):
            continue
        full = [cells for cells in above if sum(map(bool, cells)) >= sum(map(bool, row)) - 1]
        if named or (full and any(len(cells) >= len(row) for cells in full)):
            units = len(full) > 1 and all(map(is_unit, full[-1]))
            header = max(named[::-1], key=len) if named else full[-1 - units]
            start = max(i for i in range(position) if rows[i][1] is header) + 1
            return header, rows[start:]
        texts = [text for _, text in table.comments] + [" ".join(cells) for cells in above]
        readings = (cells for text in texts[::-1] for cells in table.headings_in(text))
        plain = ["year", *(f"column {i + 1}" for i in range(1, len(row)))]
        return next((cells for cells in readings if len(cells) == len(row)), plain), rows[position:]
    raise InputError("it has no rows of years or dates with numbers")


def columns_left_out(table: Table, found: list[Found]) -> list[str]:
    """Those of a long table that give neither the time, a label nor a series."""
    header, body = _header_and_body(table)
    if _years_across(header):
        return []
    used = {header[_time_column(header, body)], "", *(own.column for own in found)}
    used |= {heading for own in found for heading, label in own.labels.items() if label}
    return [name for name in header if name not in used and not _TIME.fullmatch(name)]


def find_series(table: Table) -> list[Found]:
    header, body = _header_and_body(table)
    if not body:
        raise InputError("it has a header, but no rows under it")
    found = _wide(header, body) if _years_across(header) else _long(header, body)
    if not found:
        raise InputError("it has no column of numbers beside its years")
    return found
