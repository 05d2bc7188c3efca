"""Numbers as spreadsheets of any locale write them."""

import math
import re
from collections.abc import Iterable

from .._errors import InputError, show

_SPACES_AND_SIGNS = str.maketrans("\xa0\u202f\u2009−–’", "   --'")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 or 1.234


def _tidy(cell: str) -> str:
    return cell.translate(_SPACES_AND_SIGNS).strip().removeprefix("'")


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


class NumberReader:
    """Reads the cells of one file. Its other cells say whether 1,234 is more than a thousand."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        marks = set()
        for cell in cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if mark and mark not in marks and not _EITHER_WAY.fullmatch(_tidy(cell)):
                marks |= {mark} if to_number(cell) is not None else set()
        self._doubtful = {"."} if marks == {","} else set()
        if "." in marks or not (marks or delimiter == ";"):
            self._doubtful.add(",")

    def __call__(self, cell: str) -> float:
        if "." not in self._doubtful and _PLAIN.fullmatch(cell) and math.isfinite(float(cell)):
            return float(cell)
        value = to_number(cell)
        if value is None:
            raise InputError(f"{show(cell)} is not a number" if cell else "the cell is empty")
        if (unclear := _EITHER_WAY.fullmatch(_tidy(cell))) and unclear[1] in self._doubtful:
            raise InputError(
                f"{cell} could be {value:g} or {value * 1000:g}; use one decimal mark "
                "throughout the file, and no thousands separators"
            )
        return value
