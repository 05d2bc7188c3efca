"""Dates as publishers and spreadsheets write them, and means over complete years."""

import calendar
import datetime
import re
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

import numpy as np

from .._diagnostics import warn
from .._errors import InputError, listed
from .cells import gap_codes, to_number, without_flags

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_YEAR = re.compile(r"(?:YR|[FC]Y ?|[XY])?(\d{4})(?: \[YR\d{4}\]|\.0)?")
_TWO_YEARS = re.compile(r"(?:FY ?)?(\d{4})(?:[-–/](?:\d\d)?)?(\d\d)")  # 2007-08, 2007/2008
_PART = re.compile(
    r"(Q|Qtr|Quarter|T|H|S|M|) ?(\d\d?)|([1-4])(?:Q|T|[snrt][tdh](?: quarter)?)", re.I
)
_QUARTERS = "i ii iii iv jan-mar apr-jun jul-sep oct-dec".split()
_WITH_PART = re.compile(r"(\d{4})[-: ]?([QHS]\d|[1-4]Q)|([QH]\d|[1-4]Q)[-/ ]?(\d{4})", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/]|-?M)(\d\d?)(?:[-/](\d\d?))?|(\d{4})\.(\d\d?)\.(\d\d?)")
_DIGITS_ONLY = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(r"(?:(\d\d?)[-/.] ?)?(\d\d?)(?(1)[-/.] ?|[-/])(\d{4})")
_WITH_SEPARATOR = re.compile(r"1[.,\s'][5-9]\d\d|2[.,\s'][01]\d\d|(19|20)\d[.,\s']\d[01]\d")
_LONGEST_GAP = 14  # days without a value, inside a complete year of days or weeks
_HOLIDAYS = 4  # days that may be missing at either end of a file of days


class Date(NamedTuple):
    year: float
    month: int = 0  # 0 for a whole year
    day: int = 0
    span: int = 0  # the months in it, if it is named as a quarter or a half-year

    def __str__(self) -> str:
        if self.span:
            return f"{self.year:g} {'Q' if self.span == 3 else 'H'}{self.month // self.span + 1}"
        return f"{self.year:g}" + "".join(f"-{part:02}" for part in self[1:3] if part)


def _month_named(word: str) -> int:
    word = word.lower().rstrip(".")
    return _MONTHS.index(word[:3]) + 1 if word[:3] in _MONTHS and word.isalpha() else 0


def part_of_year(year: float, cell: str, unmarked: str = "") -> Date | None:
    """The date that Q2, II, H1, M04 or April names. A bare number takes the letter `unmarked`."""
    text = without_flags(cell).removesuffix(".0")
    if text.lower() in ("year", "annual", "a01"):
        return Date(year)
    if text.lower() in _QUARTERS and unmarked != "M":
        text = f"Q{_QUARTERS.index(text.lower()) % 4 + 1}"
    if not (found := _PART.fullmatch(text)):
        return _checked(year, _month_named(text))
    letter = "Q" if found[3] else found[1][:1].upper() or unmarked
    number = int(found[2] or found[3])
    if not (span := {"Q": 3, "T": 3, "H": 6, "S": 6}.get(letter)):
        return _checked(year, number) if letter else None
    return Date(year, span * (number - 1) + 1, 0, span) if 0 < number <= 12 / span else None


def _checked(year: float, month: int, day: int = 0) -> Date | None:
    if month == 13 and not day:  # the EIA's mark of a year's total
        return Date(year)
    is_real = 1 <= month <= 12 and 1 <= year <= 9999
    if is_real and day <= calendar.monthrange(int(year), month)[1]:
        return Date(year, month, day)
    return None


def _is_day_first(cells: list[str]) -> bool:
    """Whether 01/02/2024 is in February. Of two numbers that both could be, the month varies."""
    found = (_YEAR_LAST.fullmatch(_TIME_OF_DAY.sub("", cell)) for cell in cells)
    pairs = [(int(date[1]), int(date[2])) for date in found if date and date[1]]
    first, second = ({pair[i] for pair in pairs} for i in (0, 1))
    if max(first | second, default=0) > 12:
        return max(first) > 12
    return len(second) > len(first)


def _without_separators(cells: list[str]) -> list[str]:
    """A column of years such as 1,950, or of months such as 195,013. A lone 1.125 is a time."""
    numbers = [cell for cell in cells if to_number(cell) is not None]
    if not all(map(_WITH_SEPARATOR.fullmatch, numbers)):
        return cells
    return [re.sub(r"\D", "", cell) if _WITH_SEPARATOR.fullmatch(cell) else cell for cell in cells]


def _parse(cell: str, day_first: bool = False) -> Date | None:
    text = _TIME_OF_DAY.sub("", cell)
    if found := _YEAR.fullmatch(text):
        return Date(int(found[1]))
    if found := _WITH_PART.fullmatch(text):
        return part_of_year(int(found[1] or found[4]), found[2] or found[3])
    if found := _YEAR_FIRST.fullmatch(text) or _DIGITS_ONLY.fullmatch(text):
        return _checked(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = (int(part or 0) for part in found.groups())
        return _checked(year, *((second, first) if day_first or not first else (first, second)))
    if (number := to_number(text)) is not None:
        if number.is_integer() and 1e5 < number < 3e5:  # 201913.0
            return _checked(*divmod(int(number), 100))
        return Date(number) if -20_000 <= number < 10_000 and "%" not in text else None
    words = re.split(r"[-/., ]+", text)
    years = [word for word in words if re.fullmatch(r"\d{4}", word)]
    months = [month for month in map(_month_named, words) if month]
    days = [int(word) for word in words if re.fullmatch(r"\d\d?", word)]
    if len(years) == len(months) == 1 and len(words) == 2 + len(days) < 4:
        return _checked(int(years[0]), months[0], *days)
    return None


def read_dates(cells: list[str], source: str = "") -> list[Date | None]:
    """Read dates, whose form the others settle; None for other cells. Warn as `source`, if any."""
    cells = _without_separators([without_flags(cell[:50]).removeprefix("'") for cell in cells])
    day_first = _is_day_first(cells)
    dates = {cell: _parse(cell, day_first) for cell in dict.fromkeys(cells)}
    pairs = {cell: found for cell in dates if (found := _TWO_YEARS.fullmatch(cell))}
    fiscal = {c: Date(int(p[1])) for c, p in pairs.items() if (int(p[1]) + 1) % 100 == int(p[2])}
    if len(fiscal) <= max(1, len(pairs) / 2):  # alone or among months, 2007-08 is August
        fiscal = {cell: date for cell, date in fiscal.items() if not dates[cell]}
    if fiscal and source:
        cell, date = min(fiscal.items())
        warn("guessed", f"{source}: a fiscal year counts as the one it begins in, {cell} as {date}")
    return [fiscal.get(cell) or dates[cell] for cell in cells]


def is_date(cell: str) -> bool:
    return read_dates([cell]) != [None]


def _complete_in_days(dates: list[Date], known: list[Date]) -> set[float]:
    def ordinal(date: Date) -> int:
        return datetime.date(int(date.year), date.month, max(date.day, 1)).toordinal()

    days, valued = sorted(map(ordinal, dates)), np.sort(list(map(ordinal, known)))
    step = float(np.median(np.diff(days)))
    slack, complete = max(_HOLIDAYS, step), set()
    for year in {date.year for date in known}:
        start, end = ordinal(Date(year, 1, 1)), ordinal(Date(year, 12, 31))
        inside = valued[(start <= valued) & (valued <= end)]
        is_spanned = valued[0] <= start + slack and valued[-1] >= end - slack
        if is_spanned and np.diff([start, *inside, end]).max() <= max(_LONGEST_GAP, step + 1):
            complete.add(year)
    return complete


def _means(values: dict[Date, float], known: list[Date], source: str) -> dict[float, float]:
    """Means over complete years. Of quarters and months, the quarters are taken."""
    span = max(date.span for date in known)
    rows = [date for date in values if date.month and date.span == span]
    known = [date for date in known if date.span == span]
    by_year = defaultdict(list)
    for date in known:
        by_year[date.year].append(values[date])
    # A column may be sparser than its file, but two values in one year do not show that.
    dates = known if len(known) > 2 or len(by_year) > 1 else rows
    months = sorted({int(date.year) * 12 + date.month for date in dates})
    if len(months) == len(dates):
        step = int(np.gcd.reduce([12, *np.diff(months)]))
        if len({date.year for date in rows}) == len(rows) > 2:  # one date in each year
            step = 12
        complete = {year for year, found in by_year.items() if len(found) == 12 // step}
        if complete and step > span > 0:
            warn("guessed", f"{source}: parts of years, such as {known[0]}, stand for the whole")
    else:
        complete = _complete_in_days(dates, known)
    if not complete:
        raise InputError(f"it runs from {min(known)} to {max(known)}, and has no complete year")
    return {year: fmean(by_year[year]) for year in complete}


def yearly(cells: list[tuple[int, Date, float]], source: str) -> dict[float, float]:
    """From lines (0 for none), dates and values: the yearly values, or else means over years."""
    lines: dict[Date, int] = {}
    for line, date, _ in cells:
        if date in lines:
            where = f", in lines {lines[date]} and {line}" if line else "; keep one value for it"
            raise InputError(f"{date} is given twice{where}")
        lines[date] = line
    values = {date: value for _, date, value in cells}
    places = [f"{source}, line {n}" if n else f"{source} in {date}" for date, n in lines.items()]
    gaps = gap_codes(list(values.values()), places.__getitem__, "and is left out")
    known = [date for date, value in values.items() if not np.isnan(value) and value not in gaps]
    if not known:
        raise InputError("it has no values")
    found = {date.year: values[date] for date in known if not date.month}
    found = found or _means(values, known, source)
    if partial := sorted({date.year for date in known} - found.keys()):
        years = listed([f"{year:g}" for year in partial], most=5)
        warn("left-out", f"{source}: the values in {years} are for parts of a year, and left out")
    return dict(sorted(found.items()))
