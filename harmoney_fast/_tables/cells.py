"""Numbers as spreadsheets of any locale write them, with publishers' flags and marks of gaps."""

import copy
import math
import re
from collections.abc import Callable, Iterable, Sequence

from .._diagnostics import warn
from .._errors import InputError, show

_SPACES_AND_SIGNS = str.maketrans("\xa0\u202f\u2009−–’", "   --'")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 or 1.234
_FIGURE = re.compile(r"([-+−~≈<>$€£(\[*† ]*+(?!1 ?/|1 per )|[pre](?=.[\d.]))[.,]?\d++(?![-/:]\d)")
_WITH_UNIT = re.compile(r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?+ ?((?:1/|[^\d\s.,;+-]).*)", re.A)
_ONE_MARK = "; use one decimal mark throughout the file, and no thousands separators"
# Provisional, revised, estimated and so on. None may be a multiplier, as k, m and bn are.
_STATUS = r"(?=\w)b?d?e?f?p?r?s?u?|[PREF]{1,2}|(?i:est|prov|prel|proj|rev|forec|actual)[a-z]*\.?"
_FLAGS = re.compile(
    rf"^[PREF]{{1,2}} (?=-?\d)|(?:\s*[*†‡]|\s+(?:{_STATUS}|\d/)|(?<=\d)[prePREF]|(?<!\b10)[¹²³⁴-⁹]"
    rf"|\s*[\[(](?:{_STATUS}|[a-c]|(?i:note ?)?\d\d?)[\])]){{1,3}}$"
)
_MISSING = re.compile(
    r"\.{0,5}|…|[-–—]{1,5}|:( ?[a-z]{1,2})?|#?n[/.]?a\.?|nan|nd|null|none|[wx]|withheld"
    r"|not (available|applicable|meaningful)|no data( reported)?|\[[cuwxz]\]|\((na|nm|d|x)\)",
    re.IGNORECASE,
)
_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
GAP_CODES = frozenset((-99, *_NINES, *(-code for code in _NINES)))


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SPACES_AND_SIGNS)).strip().removeprefix("'")


def to_number(cell: str) -> float | None:
    """The value of a cell, taking a lone comma or point as the decimal mark. None for text."""
    text = _tidy(cell)
    exponent = ""
    if text.endswith("%"):
        text, exponent = text[:-1].rstrip(), "e-2"
    if not _EITHER_WAY.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    text = text.replace(",", ".") + exponent
    value = float(text) if _PLAIN.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None


def without_flags(cell: str) -> str:
    """Strip what publishers add to a year or a value: 2024 r, 102.5*, 880.3 (p), 7.1 [2]."""
    if len(cell) > 60 or (cell[:1].isdecimal() and cell[-1].isdecimal()):
        return cell
    return _FLAGS.sub("", cell) or cell


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with or without flags."""
    return to_number(without_flags(cell)) is not None


def has_numbers(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def is_figure(cell: str) -> bool:
    """Whether a cell is meant as a number, though a unit or a slip may keep it from being one."""
    return _FIGURE.match(cell) is not None or is_number(cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def gap_codes(values: list[float], place: Callable[[int], str], outcome: str) -> set[float]:
    """Warn of values such as -9999, all nines and far from the others, and return them."""
    others = [value for value in values if value not in GAP_CODES and not math.isnan(value)] or [99]
    least, largest, codes = min(others), max(map(abs, others)), set()
    for code in GAP_CODES.intersection(values):
        far = 5 if abs(code) in (99, 99.9, 999) else 1.5  # a true value is rarely four nines
        if abs(code) > far * largest or (code < -99 and least >= 0) or 9999 <= code < least / far:
            where = place(values.index(code))
            warn("guessed", f"{where}: {code:.9g} looks like a code for a missing value, {outcome}")
            codes.add(code)
    return codes


class NumberReader:
    """Reads the cells of one file. Its other cells say whether 1,234 is more than a thousand."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        marks = set()  # those that some cell shows to be decimal
        for cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if mark and mark not in marks and (text := _tidy(without_flags(cell))).count(mark) == 1:
                marks |= {mark} if is_number(text) and not _EITHER_WAY.fullmatch(text) else set()
        self._doubtful = {"."} if marks == {","} else set()
        if "." in marks or not (marks or delimiter == ";"):
            self._doubtful.add(",")
        self._decimal = marks or ({"."} if delimiter in (",", "") else set())
        self._grouping: set[str] = set()

    def for_column(self, cells: Sequence[str]) -> "NumberReader":
        """A reader that also judges by size: next to 993, the cell 1,218 is hardly 1.218."""
        unclear = {c: found[1] for c in cells if (found := _EITHER_WAY.fullmatch(_tidy(c)))}
        reader = copy.copy(self)
        if marks := set(unclear.values()) - self._decimal:
            sizes = {cell: abs(to_number(cell) or 0) for cell in cells}
            clear = [size for c, size in sizes.items() if c not in unclear and size not in _NINES]
            if any(size and marks & set(c) for c, size in sizes.items() if c not in unclear):
                reader._grouping, reader._doubtful = marks, marks | self._doubtful  # as 1,170.25
            elif max(clear, default=0) >= 100 * min(sizes[cell] for cell in unclear):
                reader._grouping, reader._doubtful = marks & self._doubtful, marks | self._doubtful
        return reader

    def __call__(self, cell: str, advice: str = _ONE_MARK) -> float:
        if "." not in self._doubtful and _PLAIN.fullmatch(cell) and math.isfinite(float(cell)):
            return float(cell)
        if (value := to_number(cell)) is None:
            problem = f"{show(cell)} is not a number" if cell else "the cell is empty"
            if unit := _WITH_UNIT.fullmatch(cell[:60]):
                problem += f"; leave out the unit or mark {show(unit[1])}"
            raise InputError(problem)
        if (unclear := _EITHER_WAY.fullmatch(_tidy(cell))) and unclear[1] in self._doubtful:
            if unclear[1] in self._grouping:
                return float(round(value * 1000))
            raise InputError(f"{cell} could be {value:g} or {value * 1000:g}{advice}")
        return value


def typed_number(text: str) -> float:
    """Read one number that stands alone, as in a box or an option, with no advice on files."""
    return NumberReader([], "")(text, advice="")
