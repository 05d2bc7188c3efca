"""The one reader of tables: CSV in any dialect, text in columns, and Excel workbooks."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from .._errors import InputError, format_bytes
from . import limits
from .cells import NumberReader, to_number
from .text import decode, read_bytes

_DELIMITERS = ("\t", ";", "|", ",", " ")  # in a tie the first wins: a comma may be a decimal mark
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's own first line
# Excel's #N/A, #DIV/0! and ##### are bad cells to be reported, not comments to be skipped.
_COMMENT = re.compile(r'(^"?|\s)#(?!N/[AVD]|NV\b|[A-ZÁ¡/0]+[!?]|#+([,;\t]|$)).*')
_SNIFFED_LINES = 200


@dataclass(frozen=True)
class Table:
    """The rows that hold something, each with its line number, as trimmed text."""

    path: Path
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def number_reader(self) -> NumberReader:
        return NumberReader((cell for _, row in self.rows for cell in row), self.delimiter)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\u200b") for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The one that leaves most rows as numbers and names; of those, the one with fewest cells.

    Splitting 1,5;2,5 at commas leaves 5;2, and splitting 1,5 2,5 at commas leaves "5 2". Rows
    with remarks are untidy under every delimiter, but only under the right one are they as wide
    as each other.
    """

    def fit(delimiter: str) -> tuple[int, int, int]:
        rows = [_split(line, delimiter) for line in lines]
        untidy = Counter(
            len(row)
            for row in rows
            if any(to_number(cell) is None and re.search(r"[\s,;|]", cell) for cell in row)
        )
        alike = max((count for width, count in untidy.items() if width > 1), default=1)
        return -untidy.total(), alike, -sum(bool(cell) for row in rows for cell in row)

    return max(_DELIMITERS, key=fit)


def _text_rows(text: str, path: Path) -> Table:
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{path} has more than {limits.TABLE_LINES:,} lines, which is the limit")
    lines = [
        (number, _COMMENT.sub("", line) if "#" in line else line)
        for number, line in enumerate(text.split("\n"), 1)
    ]
    declared = _DECLARED.fullmatch(lines[0][1])
    lines = lines[bool(declared) :]
    sniffed = list(islice((line[:10_000] for _, line in lines if line.strip()), _SNIFFED_LINES))
    try:
        delimiter = declared[1] if declared else _delimiter(sniffed)
        rows = [(number, _split(line, delimiter)) for number, line in lines if line.strip()]
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} cannot be read as a table: {error}") from None
    return Table(path, [(number, row) for number, row in rows if any(row)], delimiter)


def _sheets(data: bytes, path: Path) -> Iterator[tuple[str, list[tuple[int, list[str]]]]]:
    import openpyxl

    unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > limits.TABLE_BYTES:
        limit = format_bytes(limits.TABLE_BYTES)
        raise InputError(f"{path} unpacks to {format_bytes(unpacked)}; the limit is {limit}")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones
        rows = [
            (number, ["" if cell is None else str(cell).strip() for cell in row])
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1)
            if any(cell is not None and str(cell).strip() for cell in row)
        ]
        if sheet.sheet_state == "visible" and any(
            to_number(cell) is not None for _, row in rows for cell in row
        ):
            yield sheet.title, rows


def _workbook_rows(data: bytes, path: Path) -> Table:
    try:
        sheets = dict(_sheets(data, path))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} cannot be read as an .xlsx workbook: {error}") from None
    chosen = [name for name in sheets if name.strip().lower() == "members"] or list(sheets)
    if len(chosen) > 1:
        raise InputError(
            f"{path} has numbers on several sheets ({', '.join(chosen)}); "
            'name the one to run "members"'
        )
    return Table(path, sheets[chosen[0]] if chosen else [], "")


def read_table(path: Path) -> Table:
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_rows(data, path)
    return _text_rows(decode(data, path), path)
