"""Dates as publishers and spreadsheets write them, and means over complete years."""

import calendar
import datetime
import re
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .cells import to_number

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_YEAR = re.compile(r"(?:YR|FY)?(\d{4})(?: \[YR\d{4}\])?")
_QUARTER = re.compile(r"(?P<y>\d{4})[-: ]?Q(?P<q>[1-4])|Q(?P<Q>[1-4])[-/ ]?(?P<Y>\d{4})", re.I)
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

    def __str__(self) -> str:
        return f"{self.year:g}" + "".join(f"-{part:02}" for part in self[1:] if part)


def year_in_heading(cell: str) -> int | None:
    found = _YEAR.fullmatch(cell.removesuffix(".0"))
    return int(found[1]) if found else None


def month_number(cell: str) -> int | None:
    if cell.isascii() and cell.isdigit() and len(cell) < 3:
        return int(cell)
    word = cell.lower().rstrip(".")
    return _MONTHS.index(word[:3]) + 1 if word[:3] in _MONTHS and word.isalpha() else None


def checked(year: float, month: int, day: int = 0) -> Date | None:
    if month == 13 and not day:  # the EIA's mark of a year's total
        return Date(year)
    is_real = 1 <= month <= 12 and 1 <= year <= 9999
    if is_real and day <= calendar.monthrange(int(year), month)[1]:
        return Date(year, month, day)
    return None


def is_day_first(cells: Iterable[str]) -> bool:
    """Whether 01/02/2024 is in February. Of two numbers that both could be, the month varies."""
    found = (_YEAR_LAST.fullmatch(_TIME_OF_DAY.sub("", cell)) for cell in cells)
    pairs = [(int(date[1]), int(date[2])) for date in found if date and date[1]]
    first, second = ({pair[i] for pair in pairs} for i in (0, 1))
    if max(first | second, default=0) > 12:
        return max(first) > 12
    return len(second) > len(first)


def without_separators(cells: list[str]) -> list[str]:
    """A column of years such as 1,950, or of months such as 195,013. A lone 1.125 is a time."""
    numbers = [cell for cell in cells if to_number(cell) is not None]
    if not all(map(_WITH_SEPARATOR.fullmatch, numbers)):
        return cells
    return [re.sub(r"\D", "", cell) if _WITH_SEPARATOR.fullmatch(cell) else cell for cell in cells]


def parse_date(cell: str, day_first: bool = False) -> Date | None:
    text = _TIME_OF_DAY.sub("", cell[:50]).removeprefix("'")
    if (year := year_in_heading(text)) is not None:
        return Date(year)
    if found := _QUARTER.fullmatch(text):
        return checked(int(found["y"] or found["Y"]), 3 * int(found["q"] or found["Q"]) - 2)
    if found := _YEAR_FIRST.fullmatch(text) or _DIGITS_ONLY.fullmatch(text):
        return checked(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = (int(part or 0) for part in found.groups())
        return checked(year, *((second, first) if day_first or not first else (first, second)))
    if (number := to_number(text)) is not None:
        if number.is_integer() and 1e5 < number < 3e5:  # 201913.0
            return checked(*divmod(int(number), 100))
        return Date(number) if -20_000 <= number < 10_000 and "%" not in text else None
    words = re.split(r"[-/., ]+", text)
    years = [word for word in words if re.fullmatch(r"\d{4}", word)]
    months = [month for word in words if word.isalpha() and (month := month_number(word))]
    days = [int(word) for word in words if re.fullmatch(r"\d\d?", word)]
    if len(years) == len(months) == 1 and len(words) == 2 + len(days) < 4:
        return checked(int(years[0]), months[0], *days)
    return None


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


def yearly(values: dict[Date, float]) -> dict[float, float]:
    """A value per year: the yearly rows if there are any, or else means over complete years."""
    known = [date for date, value in values.items() if not np.isnan(value)]
    if not known:
        raise InputError("it has no values")
    if whole := {date.year: values[date] for date in known if not date.month}:
        return whole
    values = {date: value for date, value in values.items() if date.month}
    by_year = defaultdict(list)
    for date in known:
        by_year[date.year].append(values[date])
    months = sorted({int(date.year) * 12 + date.month for date in values})
    if len(months) == len(values):
        step = int(np.gcd.reduce([12, *np.diff(months)]))
        if len({date.year for date in values}) == len(values) > 2:  # one date in each year
            step = 12
        complete = {year for year, found in by_year.items() if len(found) == 12 // step}
    else:
        complete = _complete_in_days(list(values), known)
    if not complete:
        raise InputError(f"it runs from {min(known)} to {max(known)}, and has no complete year")
    return {year: fmean(by_year[year]) for year in complete}
