"""A file given as `vary`: a table of members, or a SALib parameter file with a line per name."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError, match_name, show
from .._model.definition import HARMONEY, Definition
from .cells import NumberReader, to_number
from .headings import REMARK, check_unit, is_unit
from .members import Members, header_position, members_from_table
from .salib import COUNTS, Entry, translate
from .tables import Row, Table, has_numbers, read_table
from .values import input_name, names_an_input

_NO_GROUP = ("", "NA")
_ROLES = {
    "name": r"(param(eter)?|variable|var|factor|input)?(name)?s?",
    "low": r"(lo|low|lower|min|minimum|from|l)(bound|limit|value|val|b)?",
    "high": r"(hi|high|upper|up|max|maximum|to|u)(bound|limit|value|val|b)?",
    "mean": r"mean",
    "sd": r"sd|std|stdev|stddev|standarddeviation",
    "group": r"group(s|name)?",
    "dist": r"dist(ribution)?s?",
    "unit": r"units?",
    "ignored": rf"{REMARK.pattern}|(default|base|baseline|nominal)(value)?|value",
}
_IN_SALIBS_ORDER = ["name", "low", "high", "group", "dist"]


@dataclass(frozen=True)
class _Line:
    name: str
    bounds: list[str]
    group: str = ""
    dist: str = "unif"
    unit: str = ""


def _is_entry(row: list[str]) -> bool:
    """Whether a row begins as a line of a parameter file does: a name, then a number."""
    cells = [cell for cell in row if cell]
    return len(cells) > 1 and to_number(cells[0]) is None and to_number(cells[1]) is not None


def _role(heading: str) -> str:
    word = re.sub(r"[\W_]", "", heading[:50].lower())
    return next((role for role, form in _ROLES.items() if word and re.fullmatch(form, word)), "")


def _header(table: Table) -> tuple[list[str], list[Row]] | None:
    """The headings of a parameter file that says what its columns are, and the rows under them."""
    first = next((i for i, (_, row) in enumerate(table.rows[:100]) if has_numbers(row)), None)
    if first is None:
        return None
    above = [row for _, row in table.rows[:first]]
    commented = [cells for _, text in table.comments for cells in table.headings_in(text)[::-1]]
    for cells in reversed(commented + above):
        roles = set(map(_role, cells))
        is_whole = cells in above or len(cells) >= len(table.rows[first][1])
        names_bounds = {"low", "high"} <= roles or {"mean", "sd"} <= roles
        names_more = cells in above and len(cells) > 3 and roles & {"unit", "ignored", "group"}
        if is_whole and (names_bounds or names_more) and (cells in above or "name" in roles):
            return cells, table.rows[first:]
    return None


def _roles(headings: list[str], rows: list[Row]) -> list[str]:
    roles = list(map(_role, headings))
    for role in ("name", *(() if {"mean", "sd"} <= set(roles) else ("low", "high"))):
        unknown = [i for i, heading in enumerate(headings) if not roles[i] and heading]
        if role == "name" and not roles[0] and not has_numbers(row[0] for _, row in rows):
            unknown = [0, *unknown] if any(row[0] for _, row in rows) else unknown
        if role not in roles and unknown:  # headings in another language keep SALib's order
            roles[unknown[0]] = role
    for column, (heading, role) in enumerate(zip(headings, roles, strict=True)):
        if role not in ("", "ignored") and roles.count(role) > 1:
            raise InputError(f"the header has two columns for {role}")
        if heading and not role:
            problem = f"the column {show(heading)} is none of {', '.join(list(_ROLES)[:-1])}"
            if has_numbers(row[column] for _, row in rows if column < len(row)):
                raise InputError(f"{problem}; rename or remove it")
            warnings.warn(f"{problem}, and is left out", stacklevel=2)
    return roles


def _by_header(row: list[str], roles: list[str], numbered_groups: bool) -> _Line:
    named = [role for role in roles if role]
    if named == [role for role in _IN_SALIBS_ORDER if role in named] and (
        len(named) == len(roles) and len(row) != len(roles)
    ):  # more bounds than two, or no group
        return _by_position(row, numbered_groups)
    if any(row[len(roles) :]) and roles[-1] not in ("", "ignored", "unit"):
        raise InputError("the line has more cells than the header")
    cells = dict(zip(roles, row, strict=False))
    bounds = [cells[role] for role in ("low", "high", "mean", "sd") if cells.get(role)]
    usual = "unif" if not cells.get("sd") else "truncnorm" if cells.get("low") else "norm"
    dist = cells.get("dist") or usual
    if cells.get("mean") and not cells.get("sd") and cells.get("high"):
        bounds = bounds[:2]  # beside two bounds, a mean alone is a remark
    return _Line(cells.get("name", ""), bounds, cells.get("group", ""), dist, cells.get("unit", ""))


def _by_position(row: list[str], numbered_groups: bool) -> _Line:
    name, *rest = [cell for cell in row if cell]
    dist = "unif"
    if len(rest) > 2 and (
        rest[-1].lower() in COUNTS or sum(to_number(cell) is None for cell in rest) > 1
    ):
        dist = match_name(rest.pop(), COUNTS, f"SALib distribution for {name}")
    counts = COUNTS[dist]
    count = counts[-1] if len(rest) > 2 and to_number(rest[2]) is not None else counts[0]
    if count == len(rest) > counts[0] and rest[2].isdigit() and all(row[: len(rest) + 2]):
        if numbered_groups:
            count = counts[0]
        elif dist != "triang" or rest[2] in ("0", "1"):
            warnings.warn(
                f"{name}: {rest[2]} is read as the third number of {dist}, since no other line "
                "has a group; write NA after it to say so",
                stacklevel=2,
            )
    if len(rest) > count + 1:
        raise InputError(f"{name} has too many cells; a line is: name, bounds, group, distribution")
    group = "".join(rest[count:])
    if "/" in group and is_unit(group):
        warnings.warn(
            f"{name}: {show(group)} is read as a group; if it is a unit, head the columns, as in "
            "`name low high unit`",
            stacklevel=2,
        )
    return _Line(name, rest[:count], group, dist)


def _has_group_column(rows: list[Row]) -> bool:
    """Then a whole number in the fourth of five cells is a group, as SALib reads it."""
    filled = [[cell for cell in row if cell] for _, row in rows]
    return any(
        len(cells) > 3
        and cells[3].lower() not in COUNTS
        and (to_number(cells[3]) is None or COUNTS.get(cells[-1].lower(), (2,)) == (2,))
        for cells in filled
    ) or (len(filled) > 1 and all(len(cells) == 5 and cells[3].isdigit() for cells in filled))


def _entry(line: _Line, read: NumberReader, source: str, model: Definition) -> Entry:
    name = input_name(line.name, model)
    check_unit(line.unit, name)
    distribution = translate(name, line.dist, [read(cell) for cell in line.bounds])
    return Entry(name, distribution, None if line.group in _NO_GROUP else line.group, source)


def _entries(table: Table, rows: list[Row], headings: list[str], model: Definition) -> list[Entry]:
    read, entries = table.number_reader(), []
    source = f"{table.path}: "
    try:
        roles = _roles(headings, rows) if headings else []
        numbered = "group" in roles if roles else _has_group_column(rows)
        for number, row in rows:
            source = f"{table.path}, line {number}: "
            line = _by_header(row, roles, numbered) if roles else _by_position(row, numbered)
            entries.append(_entry(line, read, source, model))
    except InputError as error:
        raise InputError(f"{source}{error}") from None
    return entries


def read_vary_file(path: Path, model: Definition = HARMONEY) -> Members | list[Entry]:
    table = read_table(path)
    if header_position(table, model) is None:
        names_a_row = any(names_an_input(c, model) for _, row in table.rows[:20] for c in row[:6])
        has_entries = any(_is_entry(row) for _, row in table.rows)
        if (names_a_row or has_entries) and (header := _header(table)):
            return _entries(table, header[1], header[0], model)
        commented = (cell for _, text in table.comments for cell in table.headings_in(text)[-1])
        if has_entries and (names_a_row or not any(names_an_input(c, model) for c in commented)):
            first = next(
                i
                for i, (_, row) in enumerate(table.rows)
                if _is_entry(row) or names_an_input(row[0], model)
            )
            return _entries(table, table.rows[first:], [], model)
    return members_from_table(table, model)
