"""The one reader of tables: CSV in any dialect, text in columns, and Excel workbooks."""

import csv
import io
import re
import threading
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from .._diagnostics import warn
from .._errors import InputError, format_bytes, show
from .cells import NumberReader, has_numbers, is_figure, is_number, to_number
from .text import decode, read_bytes

TABLE_BYTES = 100_000_000  # for a workbook, once unpacked
TABLE_LINES = 2_000_000
_DELIMITERS = ("\t", ";", "|", ",", " ")  # in a tie the first wins: a comma may be a decimal mark
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's own first line
# Excel's #N/A, #DIV/0! and ##### are bad cells to be reported, not comments to be skipped.
_COMMENT = re.compile(r'(^"?|\s)#(?!N/[AVD]|NV\b|[A-ZÁ¡/0]+[!?]|#+([,;\t]|$)).*')
_WHOLE_LINE_COMMENT = re.compile(r'\s*(?:"?#+|%+ |//)(.*)')  # NumPy's, MATLAB's and C's
_NO_COMMENT = re.compile(r'"?(# of|% (of|change|growth))\b[^,;\t]*([,;\t][-\d." ]*){2,}$')
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*"(?=[,;|\s]|$)')
_BETWEEN_WORDS = re.compile(r'[\s,;|"]+')
_PYTHON_LIST = re.compile(r"[\[(]('.*')[\])]")  # as header=str(names) writes it
_FUSED = re.compile(r"[-+\d.eE]++([\s,;|]++[-+\d.eE]++)+,?")  # several numbers in one cell
_PACKED = re.compile(r"(?!.*(metadata|__macosx)).*\.csv", re.IGNORECASE)
_ONE_NUMBER = re.compile(r"[-+]?\d+( \d[-+\deE%]*)?")
_SNIFFED_LINES = 200
_LINES_OF_A_CELL = 50
_FILTERS = threading.Lock()  # `catch_warnings` must not overlap in two threads

Line = tuple[int, str]
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The rows that hold something, each with its line number, as trimmed text."""

    path: Path
    rows: list[Row]
    delimiter: str
    comments: tuple[Line, ...] = ()  # those above the first row, where a header may hide

    def number_reader(self) -> NumberReader:
        return NumberReader((cell for _, row in self.rows for cell in row), self.delimiter)


def headings_in(text: str) -> list[list[str]]:
    """The ways to read a line as a header. It need not share the delimiter of the rows."""
    if listed := _PYTHON_LIST.fullmatch(text):
        return [words_of(listed[1].replace("'", " "))]
    return [_split(text, mark) for mark in _DELIMITERS if mark in text] + [words_of(text)]


def words_of(text: str) -> list[str]:
    return [word for word in _BETWEEN_WORDS.split(text) if word]


def cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"the table cannot be read: {error}") from None
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\u200b") for cell in cells]


def _is_headed(rows: list[list[str]]) -> bool:
    """Whether a row of names is followed by rows of numbers, most of them just as wide."""
    first = next((i for i, row in enumerate(rows) if len(row) > 1 and has_numbers(row)), 0)
    widths = {len(row) for row in rows[:first] if sum(map(bool, row)) > 1}
    body = [row for row in rows[first:] if any(row)]
    # Under a single name, 1,5 is one number.
    may_be_one = first > 0 and all(_ONE_NUMBER.fullmatch(" ".join(row)) for row in body)
    if body and sum(to_number(cell) is not None for cell in body[0]) > 1 and not may_be_one:
        widths.add(len(body[0]))  # a header of years, or none
    fused = sum(not is_number(c) and bool(_FUSED.fullmatch(c[:100])) for row in body for c in row)
    fitting = sum(
        has_numbers(row)
        and any(len(row) == w or (len(row) > w and not has_numbers(row[w - 1 :])) for w in widths)
        for row in body
    )
    unsplit = sum(is_figure(row[0]) for row in rows[:first])  # as 2020,100 is by a semicolon
    return 2 * fitting >= len(body) + unsplit and 2 * fused <= fitting > 0


def _delimiter(lines: list[str]) -> str:
    """The one that leaves most rows as numbers and names; of those, the one with fewest cells.

    Splitting 1,5;2,5 at commas leaves 5;2, and splitting 1,5 2,5 at commas leaves "5 2". Remarks
    are untidy under all but spaces, so a delimiter that gives a header and its rows comes first.
    """

    def fit(delimiter: str) -> tuple[bool, int, int, int]:
        rows = [_split(line, delimiter) for line in lines]
        untidy = Counter(
            len(row)
            for row in rows
            if any(not is_number(cell) and re.search(r"[\s,;|]", cell) for cell in row)
        )
        alike = max((count for width, count in untidy.items() if width > 1), default=1)
        cells = sum(bool(cell) for row in rows for cell in row)
        return delimiter != " " and _is_headed(rows), -untidy.total(), alike, -cells

    return max(_DELIMITERS, key=fit)


def _records(lines: list[str]) -> Iterator[Line]:
    """Numbered lines, with those of one quoted cell joined.

    A lone quote, as in a ditto mark, must not swallow the rows up to the next one.
    """
    position = 0
    while position < len(lines):
        line, last = lines[position], position
        while line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _is_comment(line):
            following = lines[last + 1 : position + _LINES_OF_A_CELL]
            end = next((i for i, text in enumerate(following) if '"' in text.replace('""', "")), -1)
            if end < 0 or not _CLOSING_QUOTE.match(following[end]):
                break
            other = following[end]
            halves = (other.partition('"')[0], line.rpartition('"')[0], other, line)
            counts = [sum(map(is_number, words_of(text))) for text in halves]
            is_alike = other.lstrip().startswith('"') == line.lstrip().startswith('"')
            if is_alike and counts[0] == counts[1] and counts[2] == counts[3] > 0:
                break
            line, last = " ".join([line, *following[: end + 1]]), last + end + 1
        yield position + 1, line
        position = last + 1


def _is_comment(line: str) -> bool:
    is_marked = line.lstrip().startswith(("% ", "%% ", "//", "```")) and not _NO_COMMENT.match(line)
    return is_marked or ("#" in line and not _uncommented(line).strip())


def _uncommented(line: str) -> str:
    found = _COMMENT.search(line) if "#" in line and not _NO_COMMENT.match(line) else None
    return line[: found.start()] if found and line.count('"', 0, found.start()) % 2 == 0 else line


def _rows(lines: list[Line], delimiter: str) -> Iterator[Row]:
    width = 0
    for number, line in lines:
        row = _split(_uncommented(line), delimiter)
        if "#" in line and delimiter != " " and len(row) < width:  # as in the remark "run #2"
            whole = _split(line, delimiter)
            row = whole if len(whole) == width and has_numbers(whole[len(row) :]) else row
        if any(row):
            width = len(row)
            yield number, row


def _text_rows(text: str, path: Path) -> Table:
    if text.count("\n") > TABLE_LINES:
        raise InputError(f"{path} has more than {TABLE_LINES:,} lines, which is the limit")
    records = [(number, line) for number, line in _records(text.split("\n")) if line.strip()]
    declared = _DECLARED.fullmatch(records[0][1]) if records else None
    lines, comments = [], []
    for number, line in records[bool(declared) :]:
        if not _is_comment(line):
            lines.append((number, line))
        elif not lines and (comment := _WHOLE_LINE_COMMENT.match(line)):
            comments.append((number, comment[1][:100_000]))
    try:
        sniffed = [_uncommented(line[:10_000]) for _, line in lines[:_SNIFFED_LINES]]
        delimiter = declared[1] if declared else _delimiter(sniffed)
        return Table(path, list(_rows(lines, delimiter)), delimiter, tuple(comments[-100:]))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _sheets(data: bytes, path: Path) -> Iterator[tuple[str, list[Row]]]:
    import openpyxl

    unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > TABLE_BYTES:
        limit = format_bytes(TABLE_BYTES)
        raise InputError(f"{path} unpacks to {format_bytes(unpacked)}; the limit is {limit}")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones
        texts = (["" if x is None else str(x).strip() for x in row] for row in sheet.values)
        rows = [(number, row) for number, row in enumerate(texts, 1) if any(row)]
        if sheet.sheet_state == "visible" and any(has_numbers(row) for _, row in rows):
            yield sheet.title, rows


def _workbook_rows(data: bytes, path: Path, sheet: str) -> Table:
    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"openpyxl\.")  # about styles and extensions
            sheets = dict(_sheets(data, path))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} cannot be read as an .xlsx workbook: {error}") from None
    chosen = [name for name in sheets if name.strip().lower() == sheet] or list(sheets)
    several = f"{path} has numbers on several sheets"
    annual = [name for name in chosen if re.search(r"\b(annual|yearly)\b", name, re.IGNORECASE)]
    if sheet == "data" and len(annual) == 1 < len(chosen):
        warn("guessed", f"{several}, and only {show(annual[0])} is read")
        chosen = annual
    if len(chosen) > 1:
        raise InputError(f'{several} ({", ".join(chosen)}); name the one to read "{sheet}"')
    return Table(path, sheets[chosen[0]] if chosen else [], "")


def _unzipped(data: bytes, path: Path) -> bytes | None:
    """The one table of data in an archive, as publishers pack it. None for a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        tables = [entry for entry in archive.infolist() if _PACKED.fullmatch(entry.filename)]
        if not tables:
            return None
        if len(tables) == 1 and tables[0].file_size <= TABLE_BYTES:
            return archive.read(tables[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        return None
    limit = format_bytes(TABLE_BYTES)
    raise InputError(f"{path} holds several tables, or one past the limit of {limit}; unpack it")


def read_table(path: Path, sheet: str = "members") -> Table:
    """Read a file into rows. Of several sheets, take `sheet`; for "data", an annual one will do."""
    data = read_bytes(path, TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        if (table := _unzipped(data, path)) is None:
            return _workbook_rows(data, path, sheet)
        data = table
    return _text_rows(normalize("NFC", decode(data, path)), path)  # é may be typed in two ways
