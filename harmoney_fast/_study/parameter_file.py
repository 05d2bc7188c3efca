"""A file given as `vary`: a table of members, or a SALib parameter file with a line per name."""

import re
import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from .._errors import InputError, show
from .._model.definition import HARMONEY, Definition
from .._tables.cells import NumberReader, to_number
from .._tables.header import REMARK, check_unit, is_unit, without_unit
from .._tables.read import Row, Table, has_numbers, read_table
from .members import Members, header_position, members_from_table
from .salib import COUNTS, NO_GROUP, SPELT_OUT, Entry, kind_of, translate
from .values import input_name, names_an_input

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
_DISTRIBUTIONS = {*COUNTS, *SPELT_OUT, "lognormal", "triangular"}
_NUMBERS = ["low", "high", "mean", "sd"]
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
    word = re.sub(r"[\W_]", "", without_unit(heading[:50])[0].lower())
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
        is_as_wide = len(cells) == len(table.rows[first][1]) > 2
        names_more = cells in above and (
            (len(cells) > 3 and roles & {"unit", "ignored", "group"})
            or (is_as_wide and _role(cells[0]) == "name")
        )
        if is_whole and (names_bounds or names_more) and (cells in above or "name" in roles):
            return cells, table.rows[first:]
    return None


def _roles(headings: list[str], rows: list[Row]) -> list[str]:
    roles, guessed = list(map(_role, headings)), []
    for role in ("name", *(() if {"mean", "sd"} <= set(roles) else ("low", "high"))):
        unknown = [i for i, heading in enumerate(headings) if not roles[i] and heading]
        if role == "name" and not roles[0] and not has_numbers(row[0] for _, row in rows):
            unknown = [0, *unknown] if any(row[0] for _, row in rows) else unknown
        if role not in roles and unknown:  # headings in another language keep SALib's order
            roles[unknown[0]] = role
            if role != "name":
                guessed.append(f"{show(headings[unknown[0]])} as {role}")
    if not ({"low", "high"} <= set(roles) or {"mean", "sd"} <= set(roles)):
        raise InputError("the header must name the columns low and high, or mean and sd")
    if guessed:
        warnings.warn(f"the header is read with {' and '.join(guessed)}", stacklevel=2)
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
    name, filled = cells.get("name", ""), {role for role in _NUMBERS if cells.get(role)}
    usual, needed = "unif", _NUMBERS[:2]  # beside two bounds, a mean alone is a remark
    if "sd" in filled:
        usual, needed = ("truncnorm", _NUMBERS) if filled & {*needed} else ("norm", _NUMBERS[2:])
    for role in needed:
        if role not in filled:
            raise InputError(f"{name} has no {role}")
    dist = kind_of(name, cells.get("dist") or usual)
    if usual != "unif" and dist not in (usual, "norm"):
        raise InputError(
            f"{name} has a mean and an sd, which give a normal distribution, not {dist}"
        )
    if usual == "unif" and dist not in ("unif", "logunif"):
        warnings.warn(
            f"{name}: its two numbers are headed as bounds, but are read as SALib reads those "
            f"of {dist}",
            stacklevel=2,
        )
    dist = dist if usual == "unif" else usual
    bounds = [cells[role] for role in needed]
    return _Line(name, bounds, cells.get("group", ""), dist, cells.get("unit", ""))


def _by_position(row: list[str], numbered_groups: bool) -> _Line:
    name, *rest = [cell for cell in row if cell]
    dist = "unif"
    if len(rest) > 2 and (
        rest[-1].lower() in _DISTRIBUTIONS or sum(to_number(cell) is None for cell in rest) > 1
    ):
        dist = kind_of(name, rest.pop())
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
    if not (to_number(group) or 0.0).is_integer():
        raise InputError(
            f"{name} has the third number {group}, where a group would stand; head the columns, "
            "as in `name default low high`"
        )
    if "%" in group and is_unit(group):
        check_unit(group, name)
    if ("/" in group or group == "-") and is_unit(group):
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
        and cells[3].lower() not in _DISTRIBUTIONS
        and (to_number(cells[3]) is None or COUNTS.get(cells[-1].lower(), (2,)) == (2,))
        for cells in filled
    ) or (len(filled) > 1 and all(len(cells) == 5 and cells[3].isdigit() for cells in filled))


def _entry(line: _Line, read: NumberReader, source: str, model: Definition) -> Entry:
    given, unit = without_unit(line.name)
    name = input_name(given, model)
    if not all("%" in cell for cell in line.bounds):
        check_unit(f"{unit} {line.unit}".strip(), name)
    distribution = translate(name, line.dist, [read(cell) for cell in line.bounds])
    return Entry(name, distribution, None if line.group in NO_GROUP else line.group, source)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _check_headed_units(table: Table, headings: list[str], roles: list[str]) -> None:
    """Those in the headings of the numbers, and in a row under them."""
    under = [after for (_, row), (_, after) in pairwise(table.rows[:100]) if row is headings]
    for column, role in enumerate(roles):
        cells = [row[column] for _, row in table.rows if column < len(row)]
        if role in _NUMBERS and any("%" not in c and to_number(c) is not None for c in cells):
            units = [row[column] for row in under if column < len(row) and not has_numbers(row)]
            for unit in (headings[column], *units):
                check_unit(unit, f"the column {role}")


def _entries(table: Table, rows: list[Row], headings: list[str], model: Definition) -> list[Entry]:
    read, entries = table.number_reader(), []
    source = f"{table.path}: "
    try:
        roles = _roles(headings, rows) if headings else []
        _check_headed_units(table, headings, roles)
        numbered = "group" in roles if roles else _has_group_column(rows)
        bounded = [i for i, cell in enumerate(max((row for _, row in rows), key=_filled)) if cell][
            1:3
        ]
        for number, row in rows:
            source = f"{table.path}, line {number}: "
            if not roles and any(i < len(row) - 1 and not row[i] for i in bounded):
                raise InputError("a bound is empty")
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
