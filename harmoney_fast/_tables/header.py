"""Find the parts of a table: titles, the header, rows of units, the body and footnotes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from .._diagnostics import warn
from .._errors import InputError, show
from .cells import has_numbers, is_figure, is_number, to_number
from .dates import is_date
from .read import Row, Table, cell_at, headings_in, words_of

TOP_ROWS = 200  # the body must begin within these
REMARK = re.compile(
    r"(remark|note|comment|description|meaning|label|source|reference|name|case)s?", re.IGNORECASE
)
_TIME = re.compile(r"(model[ _]?)?(t|time|year|jahr|année|año|anno)", re.IGNORECASE)
# The first cell of a row that describes the columns, as statistical offices write them.
METADATA = re.compile(
    r"((pre)?units?|cdid|(source dataset|series) (id|type|start|end)|release date|next release"
    r"|important notes|data type|frequency|collection month|no\. obs|base year):?",
    re.IGNORECASE,
)
_UNNAMED = (["", "0"], ["", "0", "1"])  # what pandas calls columns that have no names
_FOOTNOTE = re.compile(r"(legend ?/ ?)?((foot)?notes?|sources?)(:.*)?|[*†]+ ?[^\W\d].*", re.I)
_PROSE = re.compile(r"the|of|and|is|are|by|for|with|in|per|since|series|data|.*[a-z]{5}[.:]", re.I)
_IN_BRACKETS = re.compile(r"(.*?\S)\s*[\[(]([^\[\]]*)[\])]")
_UNIT_WORD = re.compile(
    r"1?|y|a|yrs?|years?|annum|per|p|pa|resources?|goods?|people|persons?|money|none|share"
    r"|fraction|ratio|dimensionless|unitless|dmnl|-+",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"%|‰|\b(per ?cent|pct|bps?|(month|mo|day|week|quarter|decade|hour)s?)\b", re.IGNORECASE
)

CountNames = Callable[[list[str]], int]


def without_unit(heading: str) -> tuple[str, str]:
    """Split "gamma [1/year]" into the name and the unit."""
    found = _IN_BRACKETS.fullmatch(heading[:200])
    return (found[1], found[2]) if found else (heading, "")


def is_time(heading: object) -> bool:
    return _TIME.fullmatch(without_unit(str(heading))[0]) is not None


def is_unit(cell: str) -> bool:
    if to_number(cell) is not None or cell.upper().lstrip("#") in ("N/A", "DIV/0!"):
        return cell == "1"
    if "/" in cell or cell.startswith(("[", "(")) or _OTHER_UNIT.search(cell):
        return not is_figure(cell)
    words = re.split(r"[\s.*·:]+|\^?[-⁻][1¹]", cell.replace("–", "-").replace("—", "-"))
    return all(map(_UNIT_WORD.fullmatch, words))


def check_unit(given: str, name: str) -> None:
    """Refuse a unit that plainly is not the model's, since units are never converted."""
    if _OTHER_UNIT.search(given):
        advice = ", or write the sign in each cell, as in 5%" if "%" in given else ""
        problem = f"{name} is given in {show(given)}, but the model takes fractions and years"
        raise InputError(f"{problem}; convert it{advice}")


@dataclass(frozen=True)
class Layout:
    """A table without its titles and footnotes."""

    header: list[str] = field(default_factory=list)
    line: int = 0  # of the header, if there is one
    is_loose: bool = False  # the header is in a comment, or has a delimiter of its own
    metadata: list[list[str]] = field(default_factory=list)  # rows under the header, such as units
    body: list[Row] = field(default_factory=list)

    def column(self, index: int) -> list[str]:
        return [cell_at(row, index) for _, row in self.body]

    def counts_rows(self, index: int) -> bool:
        counts = (list(map(str, range(first, first + len(self.body)))) for first in (0, 1))
        return self.column(index) in counts

    def check_units(self, index: int, name: str, in_heading: str) -> None:
        """Check the units over a column. A cell that has its own percent sign is converted."""
        for unit in (in_heading, *(cell_at(row, index) for row in self.metadata)):
            if "%" not in unit or any(c and "%" not in c for c in self.column(index)):
                check_unit(unit, name)


def _holds_figures(row: list[str], delimiter: str) -> bool:
    """Whether a row is meant as data, however badly typed. Prose may mention a number."""
    words = [word for word in words_of(" ".join(row)) if not word.isalpha() or len(word) > 2]
    if is_date(row[0]) or (row[0] and len(words) > 1 and all(map(is_figure, words))):
        return True
    if delimiter == " ":
        return sum(map(is_number, row)) > max(1, len(row) / 2)
    return has_numbers(row) or (is_figure(row[0]) and any(map(is_figure, row[1:])))


def _header(table: Table, above: list[Row], first: list[str], count: CountNames) -> Layout:
    """The best header for the first row of data: a row above it, or else a loose line of text."""
    found, lowest, mark = {}, 0, table.delimiter or " "
    last = max((i for i, cell in enumerate(first) if is_figure(cell)), default=0)
    for line, row in above:
        fits = bool(cell_at(row, last)) and sum(map(bool, row)) >= sum(map(bool, first)) - 1
        is_prose = table.delimiter == " " and any(map(_PROSE.fullmatch, row))
        is_named = count([row[0]] * 2) and not has_numbers(row)  # whatever else it looks like
        if not is_named and (is_prose or _holds_figures(row, table.delimiter)):
            continue
        if count(row) or (fits and not METADATA.fullmatch(row[0])):
            is_units = all(map(is_unit, row))  # ranks below a row that names as much
            found[count(row), not is_units, fits, line, 1] = Layout(row, line)
            lowest = lowest if is_units else line
    # `np.savetxt` writes a header in a comment, and with a delimiter of its own.
    for line, text in (*table.comments, *((line, mark.join(row)) for line, row in above)):
        # A sentence may be as wide as the rows, but has spaces and no underscores.
        is_terse = (line, text) in table.comments and ("_" in text or " " not in text.strip())
        for cells in headings_in(text.strip()) if line >= lowest else ():
            names, fits = count(cells), len(cells) == len(first)
            if has_numbers(cells) or (names < len(cells) and any(map(_PROSE.fullmatch, cells))):
                continue
            if (fits and (names or is_terse)) or 2 * names > len(cells) > 1:
                rank = names, not all(map(is_unit, cells)), fits, line, 0
                found.setdefault(rank, Layout(cells, line, is_loose=True))
    return found[max(found)] if found else Layout()


def find_layout(
    table: Table, is_data: Callable[[list[str]], bool], count: CountNames, skips_words: bool = True
) -> Layout:
    """Find the header and the body of a table, and warn of rows of numbers outside them.

    `is_data` knows a sound row of data, and `count` counts the headings in a row that the reader
    knows. Other rows that hold figures stay in the body, for the reader to refuse. Without
    `skips_words` so do rows of words, unless they plainly are units or footnotes.
    """
    rows = table.rows[1:] if table.rows and table.rows[0][1] in _UNNAMED else table.rows
    top = [row for _, row in rows[:TOP_ROWS]]

    def is_words(row: list[str]) -> bool:
        return not is_data(row) and not _holds_figures(row, table.delimiter)

    # A title may look like data, so the body is sought under the first known heading.
    data = [i for i, row in enumerate(top) if is_data(row)]
    named = next((i for i in range(max(data, default=0)) if count(top[i]) and is_words(top[i])), 0)
    start = next((i for i in data if i >= named), len(top))
    best = _header(table, rows[:start], top[start] if data else [], count)
    if best.header:
        start = sum(line <= best.line for line, _ in rows[:start])
    outside = [(line, row) for line, row in rows[:start] if line != best.line]

    commented = [text.split() for line, text in table.comments if line > best.line > 0]
    metadata = [cells for cells in commented if len(cells) == len(best.header)]
    for row in top[start:]:
        known = [cell for cell, name in zip(row, best.header, strict=False) if count([name])]
        # A lone 1 is a unit only beside another.
        is_units = all(map(is_unit, known)) and re.search(r"[^\W\d]|%|^[^1]+$", "".join(known))
        is_labelled = METADATA.fullmatch(row[0]) and not is_data(row)
        if not (is_units or (skips_words and (is_labelled or is_words(row)))):
            break
        metadata.append(row)
        start += 1

    end = len(rows)
    for position in reversed(range(start, end)):
        row = rows[position][1]
        is_note = _FOOTNOTE.fullmatch(row[0]) and (table.delimiter == " " or not is_data(row))
        if is_note or (skips_words and position == end - 1 and is_words(row)):
            end = position
        elif is_data(row):
            break
    for line, row in outside + rows[end:]:
        if sum(map(is_figure, row)) >= max(2, sum(map(bool, row)) / 2) or all(map(is_number, row)):
            warn("left-out", f"{table.path}, line {line} stands outside the table, and is left out")
    return replace(best, metadata=metadata, body=rows[start:end])
