"""Find the series in a table, whether the years run down its rows or across its columns."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

from .._diagnostics import warn
from .._errors import InputError, listed, show
from .cells import has_numbers, is_figure, is_missing, is_number, to_number
from .dates import Date, is_date, part_of_year, read_dates
from .header import METADATA, REMARK, TOP_ROWS, Layout, find_layout, is_time, without_unit
from .read import Row, Table, cell_at

_DATE = re.compile(
    r"(observation.?)?date|((fiscal|financial|calendar).)?years?|yyyy(mm)?|time(.?period)?|period"
    r"|day|month|quarter",
    re.IGNORECASE,
)
_CODE = re.compile(r"column.?order|.*code|(.*[ _])?id|unnamed.*", re.IGNORECASE)
_SERIAL = re.compile(r"[1-6]\d{4}")  # a spreadsheet's count of days
_UNMARKED = {"month": "M", "quarter": "Q"}  # what a bare number is, under such a heading


@dataclass(frozen=True)
class Found:
    """One series, still as text."""

    column: str  # empty where the years run across
    labels: dict[str, str]  # what its rows say of it, by heading: a country, a code, a unit
    cells: list[tuple[int, Date, str]]  # line, date, value
    unit: str = ""


def _calendar(cells: list[str]) -> dict[int, Date]:
    """The dates from the year 1000, by position: a smaller number is more likely a value."""
    return {i: date for i, date in enumerate(read_dates(cells)) if date and date.year >= 1000}


def _periods(row: list[str]) -> dict[int, Date]:
    """The date over each column, if the row could be the header of a wide table."""
    dates = {i: date for i, date in enumerate(read_dates(row)) if date and date.year % 1 == 0}
    years = [date.year for date in dates.values()]
    if len(set(dates.values())) < 2 or has_numbers(c for i, c in enumerate(row) if i not in dates):
        return {}
    # Maddison's tables begin in the year 1, and a model's in 0.
    counts_up = 0 not in dates and years == sorted(set(years))
    is_plausible = years[0] <= 1 or 2 * sum(year >= 1000 for year in years) > len(years)
    return dates if min(years) >= 1000 or (counts_up and is_plausible) else {}


def _joined(years: list[str], parts: list[str], line: int, source: str) -> list[str] | None:
    """One header from a row of years and a row of their quarters or months, if these are such."""
    over = _calendar(years)
    is_years = over and not any(date.month for date in over.values())
    if not is_years or has_numbers(cell for i, cell in enumerate(years) if i not in over):
        return None
    if max(over.values()).year - min(over.values()).year > len(parts):  # values under months
        return None
    first, count = min(over), len(set(over.values()))
    counting = {"1234" * count: "Q", "123456789101112" * count: "M"}.get("".join(parts[first:]), "")
    unmarked = next((_UNMARKED[c.lower()] for c in parts if c.lower() in _UNMARKED), counting)
    named = {i: part for i, cell in enumerate(parts) if (part := part_of_year(1, cell, unmarked))}
    others = [cell for i, cell in enumerate(parts) if i >= first and i not in named]
    if sum(i >= first and part.month > 0 for i, part in named.items()) < 2 or has_numbers(others):
        return None
    read_dates(years, source)  # to warn of fiscal years
    header, year = [], None
    for i, (upper, lower) in enumerate(zip_longest(years, parts, fillvalue="")):
        year = over.get(i) if upper else year
        if year and i in named:
            header.append(str(named[i]._replace(year=year.year)))
        elif i in named and named[i].month and not upper:
            raise InputError(f"line {line}: {show(lower)} in column {i + 1} stands under no year")
        else:
            header.append(upper if upper == lower else f"{upper} {lower}".strip())
    return header


def _with_one_header(table: Table) -> Table:
    for i, ((_, upper), (line, lower)) in enumerate(pairwise(table.rows[:TOP_ROWS])):
        for years, parts in ((upper, lower), (lower, upper)):
            if header := _joined(years, parts, line, str(table.path)):
                return replace(table, rows=[*table.rows[:i], (line, header), *table.rows[i + 2 :]])
    return table


def _are_consecutive(years: list[float]) -> bool:
    return [year - years[0] for year in years[:3]] == [0, 1, 2]


def _runs_across(layout: Layout) -> bool:
    """Whether the first row of dates heads a wide table, and is not the first of a long one."""
    row, below = layout.body[0][1], layout.body[1][1] if len(layout.body) > 1 else []
    dates = _periods(row)
    years = [date.year for date in dates.values()]
    is_headed = bool(cell_at(layout.header, max(dates, default=0)))
    if dates and not is_headed and 0 not in dates:
        return years[0] >= 1000 or not _calendar(below[:1])
    under = _calendar([cell_at(below, i) for i in dates])
    if not dates or not below or (is_headed and _names_time(layout.header)):
        return False
    if len(row) == 2:
        return not is_headed and 0 not in under
    runs_down = any(abs(d.year - years[i]) <= (100 if is_headed else 9) for i, d in under.items())
    return _are_consecutive(years) or (not runs_down and sorted(years) in (years, years[::-1]))


def _wide(rows: list[Row], source: str) -> Iterator[Found]:
    (header_line, header), *body = rows
    read_dates(header, source)  # to warn of fiscal years
    periods, at_header, strays = _periods(header), f"line {header_line}", set()
    first = min(periods)
    # A year may come again at the end, as over the Energy Institute's shares and rates of growth.
    dates: dict[Date, int] = {}
    for i, date in periods.items():
        if dates.setdefault(date, i) < i and any(periods[j] not in dates for j in periods if j > i):
            raise InputError(f"{at_header}: {date} heads columns {dates[date] + 1} and {i + 1}")
    others = sorted(set(range(max(len(row) for _, row in rows))) - set(dates.values()))
    for position, (line, row) in enumerate(body, 1):
        cells = [(line, date, cell_at(row, i)) for date, i in dates.items()]
        later = [date.year for date in _calendar(row[first : first + 3]).values()]
        is_header = _are_consecutive(later) or (later and row[:first] == header[:first] != [])
        if is_header and _periods(row):
            yield from _wide(rows[position:], source)  # a further table
            break
        labels = {}
        for i in others:
            heading, cell = cell_at(header, i), cell_at(row, i)
            is_label = _CODE.fullmatch(heading) or (i == 0 and not is_figure(heading))
            if not is_label and (is_number(cell) if i < first else is_figure(cell)):
                strays.add(i)
            if i < first or (heading and i not in strays):
                labels[heading or f"column {i + 1}"] = cell
            if "\\" in heading:  # Eurostat's unit,geo\TIME_PERIOD
                labels |= zip(heading.partition("\\")[0].split(","), cell.split(","), strict=False)
        filled = [cell for *_, cell in cells if cell]
        is_listed = not filled and len(row) >= len(header) > 2 and all(row[:2])
        if is_listed or any(re.search(r"\d", c) or is_missing(c) for c in filled):  # not units
            yield Found("", labels, cells)
    if named := [f"{i + 1} ({show(cell_at(header, i))})" for i in sorted(strays)]:
        where = f"{source}, {at_header}, column {listed(named, most=5)}"
        warn("left-out", f"{where}: numbers that have no year of their own are left out")


def _names_time(row: list[str]) -> bool:
    """Whether a row has a heading of time beside others. A `t` after the first may be tonnes."""
    names = [without_unit(cell)[0].lower() for cell in row if cell]
    is_named = any(_DATE.fullmatch(name) or (is_time(name) and name != "t") for name in names)
    return len(names) > 1 and (is_named or names[0] in ("t", "yr", "fy", "datum"))


def _time_column(layout: Layout) -> int:
    header = [without_unit(heading)[0].lower() for heading in layout.header]
    if named := [i for i, name in enumerate(header) if _DATE.fullmatch(name)]:
        time = min(named, key=lambda i: header[i] in ("month", "quarter", "day"))
        for i in named:
            if header[i] == header[time] and layout.column(i) != layout.column(time):
                raise InputError(f"columns {time + 1} and {i + 1} have different dates; keep one")
        return time
    for column in range(len(header)):
        if 2 * len(_calendar(layout.column(column)[:20])) > len(layout.body[:20]):
            return column
    if named := [i for i, name in enumerate(header) if is_time(name) or name == "yr"]:
        return named[0]
    raise InputError("it has no column of years or dates; head one `year`")


def _dates(layout: Layout, time: int, source: str) -> tuple[list[Date], set[int | None]]:
    """The date of each row, and the columns that make it up."""
    named = {name.lower(): i for i, name in enumerate(layout.header) if i != time}
    kind = next((name for name in _UNMARKED if name in named), "period")
    part, day, cells, dates = named.get(kind), named.get("day"), layout.column(time), []
    if part is not None and kind == "period" and not part_of_year(1, layout.column(part)[0]):
        part = None
    for i in range(1, len(cells)):
        if part is not None and not cells[i]:  # the year may stand only beside its first part
            cells[i] = cells[i - 1]
    for (line, row), cell, date in zip(layout.body, cells, read_dates(cells, source), strict=True):
        if date and not date.month and part is not None:
            date = part_of_year(date.year, cell_at(row, part), _UNMARKED.get(kind, ""))
            cell = f"{cell} {cell_at(row, part)}"
            if date and day is not None:
                (date,) = read_dates([f"{date}-{cell_at(row, day).removesuffix('.0')}"])
        if date is None:
            problem = f"line {line}: {show(cell)} is not a year, or a date such as 2019-12-31"
            if _SERIAL.fullmatch(cell):
                problem += "; in a spreadsheet, format the column as dates"
            raise InputError(problem)
        dates.append(date)
    return dates, {time, part, day, *map(named.get, _UNMARKED)}


def _holds_values(heading: str, cells: list[str]) -> bool:
    """Whether a column is a series. Whole numbers under `index` or `note` are labels."""
    filled = [cell for cell in cells if not is_missing(cell)][:1000]
    if heading.lower() == "index" or REMARK.fullmatch(heading):
        filled = filled if any((to_number(cell) or 0) % 1 for cell in filled) else []
    return bool(heading) and 2 * sum(map(is_number, filled)) >= len(filled) > 0


def _described(layout: Layout, column: int, time: int) -> tuple[str, dict[str, str]]:
    """The unit of a column, and what else the rows over it say, such as its code."""
    said = {cell_at(row, time).rstrip(":"): cell_at(row, column) for row in layout.metadata}
    labels = {key: text for key, text in said.items() if METADATA.fullmatch(key)}
    units = [labels.pop(key) for key in list(labels) if "unit" in key.lower()]
    units = units or [text for key, text in said.items() if key not in labels][:1]
    if unit := " ".join(units).strip("[]() "):
        return unit, labels
    # Brackets in a heading hold "TWh", but also "historical estimates".
    unit = without_unit(layout.header[column])[1]
    is_unit = len(unit) < 9 or re.search(r"[$%/€£]|illion|thousand|\bper\b", unit)
    return unit if is_unit else "", labels


def _long(layout: Layout, source: str, wants_all: bool) -> Iterator[Found]:
    header, body, time = layout.header, layout.body, _time_column(layout)
    for line, row in body:
        if has_numbers(row[len(header) :]):
            raise InputError(f"line {line} has more cells than the header")
    dates, of_time = _dates(layout, time, source)
    columns = {i: layout.column(i) for i in range(len(header)) if i not in of_time}
    codes = {i for i in columns if _CODE.fullmatch(header[i])}
    codes |= {i for i in range(time) if header[i].lower() in ("", "index")}
    figures = [i for i in columns if i not in codes and any(map(is_figure, columns[i]))]
    # With no clean column, the cell at fault in an untidy one is reported.
    valued = [i for i in figures if _holds_values(header[i], columns[i])] or figures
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
    unread = {i for i in columns if i not in valued and (i in figures or (wants_all and header[i]))}
    for rows in groups.values():
        shared = [i for i in labelling if len({columns[i][row] for row in rows}) == 1]
        labels = {header[i]: columns[i][rows[0]] for i in shared}
        unread -= {i for i in shared if labels[header[i]]}
        for i in valued:
            unit, described = _described(layout, i, time)
            cells = [(body[row][0], dates[row], columns[i][row]) for row in rows]
            yield Found(header[i], labels | described, cells, unit)
    for name in (header[i] or i + 1 for i in sorted(unread)):
        warn("left-out", f"{source}: the column {show(name)} holds no series, and is left out")


def _is_data(row: list[str]) -> bool:
    """A date and a value, or several of either. "Last updated, 2026-02-24" is neither."""
    dated = next((i for i, cell in enumerate(row) if cell and is_date(cell)), None)
    if dated is None:
        return sum(map(is_number, row)) > 1
    if METADATA.fullmatch(row[0]):
        return has_numbers(row) and bool(_periods(row))
    is_gap = dated == 0 and any(map(is_missing, row[1:]))
    return is_gap or has_numbers(row[:dated] + row[dated + 1 :]) or bool(_periods(row))


def find_series(table: Table, wants_all: bool = False) -> list[Found]:
    """Each series. Warn of other columns of numbers, and with `wants_all` of any other column."""
    layout = find_layout(_with_one_header(table), _is_data, _names_time)
    if not layout.body:
        raise InputError("it has no rows of years or dates with numbers")
    first, source = layout.body[0][1], str(table.path)
    is_wide = _runs_across(layout)
    # In "# Fiscal year", the word does not stand over the years.
    is_prose = (
        layout.is_loose and not is_wide and _time_column(layout) not in (0, *_calendar(first))
    )
    if is_prose or not layout.header:
        neutral = ["year", *(f"column {i + 1}" for i in range(1, len(first)))]
        layout = replace(layout, header=neutral, metadata=[])
    found = list(_wide(layout.body, source) if is_wide else _long(layout, source, wants_all))
    if not found:
        raise InputError("it has no column of numbers beside its years")
    return found
