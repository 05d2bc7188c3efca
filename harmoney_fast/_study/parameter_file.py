"""A file given as `vary`: a table of members, or a SALib parameter file with a line per name."""

import re
from pathlib import Path
from typing import NamedTuple

from .._diagnostics import warn
from .._errors import InputError, show
from .._tables.cells import NumberReader, has_numbers, is_figure, to_number
from .._tables.header import REMARK, Layout, check_unit, find_layout, is_unit, without_unit
from .._tables.read import Row, Table, cell_at, read_table, words_of
from .factors import Factors
from .member_tables import count_names, members_from_table
from .members import Members
from .salib import COUNTS, NO_GROUP, SPELT_OUT, Entry, kind_of, translate
from .values import input_name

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


class _Line(NamedTuple):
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


def _names_bounds(roles: list[str]) -> bool:
    return {"low", "high"} <= set(roles) or {"mean", "sd"} <= set(roles)


def _count_roles(row: list[str]) -> int:
    """The known headings in a row. Words such as `source` or `to` make no header by themselves."""
    roles = list(map(_role, row[:100]))
    says_more = sum(map(bool, row)) > 3 and {"unit", "ignored", "group"} & set(roles)
    is_named = len(row) > 2 and roles[0] == "name"
    return sum(map(bool, roles)) if _names_bounds(roles) or says_more or is_named else 0


def _roles(layout: Layout) -> list[str]:
    """What each column is. Empty if no header says so, and the cells are in SALib's order."""
    headings, names = layout.header, layout.column(0)
    roles, guessed = list(map(_role, headings)), []
    is_sure = _names_bounds(roles) and (not layout.is_loose or "name" in roles)
    is_wide = len(headings) >= min(4, len(layout.body[0][1]))
    if not is_sure and (layout.is_loose or not is_wide or not _count_roles(headings)):
        return []
    for role in ("name", *(() if {"mean", "sd"} <= set(roles) else ("low", "high"))):
        unknown = [i for i, heading in enumerate(headings) if not roles[i] and heading]
        if role == "name" and not roles[0] and any(names) and not has_numbers(names):
            unknown = [0, *unknown]
        if role not in roles and unknown:  # headings in another language keep SALib's order
            roles[unknown[0]] = role
            if role != "name":
                guessed.append(f"{show(headings[unknown[0]])} as {role}")
    if not _names_bounds(roles):
        raise InputError("the header must name the columns low and high, or mean and sd")
    if guessed:
        warn("guessed", f"the header is read with {' and '.join(guessed)}")
    for column, (heading, role) in enumerate(zip(headings, roles, strict=True)):
        if role not in ("", "ignored") and roles.count(role) > 1:
            raise InputError(f"the header has two columns for {role}")
        if heading and not role:
            problem = f"the column {show(heading)} is none of {', '.join(list(_ROLES)[:-1])}"
            if has_numbers(layout.column(column)):
                raise InputError(f"{problem}; rename or remove it")
            warn("left-out", f"{problem}, and is left out")
        if role in _NUMBERS:
            layout.check_units(column, f"the column {role}", heading)
    return roles


def _by_header(row: list[str], roles: list[str], numbered_groups: bool) -> _Line:
    is_in_order = roles == [role for role in _IN_SALIBS_ORDER if role in roles]
    if is_in_order and len(row) != len(roles):  # more bounds than two, or no group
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
        raise InputError(f"{name}: a mean and an sd give a normal distribution, not {dist}")
    if usual == "unif" and dist not in ("unif", "logunif"):
        problem = f"{name}: its two numbers are headed as bounds"
        warn("guessed", f"{problem}, but are read as SALib reads those of {dist}")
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
            guess = f"{rest[2]} is read as the third number of {dist}, as no other line has a group"
            warn("guessed", f"{name}: {guess}; write NA after it to say so")
    if len(rest) > count + 1:
        raise InputError(f"{name} has too many cells; a line is: name, bounds, group, distribution")
    group = "".join(rest[count:])
    if not (to_number(group) or 0.0).is_integer():
        problem = f"{name} has the third number {group}, where a group would stand"
        raise InputError(f"{problem}; head the columns, as in `name default low high`")
    if "%" in group and is_unit(group):
        check_unit(group, name)
    if ("/" in group or group == "-") and is_unit(group):
        advice = "if it is a unit, head the columns, as in `name low high unit`"
        warn("guessed", f"{name}: {show(group)} is read as a group; {advice}")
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


def _entry(line: _Line, read: NumberReader, source: str, factors: Factors) -> Entry:
    given, unit = without_unit(line.name)
    name = input_name(given, factors)
    if not all("%" in cell for cell in line.bounds):
        check_unit(f"{unit} {line.unit}".strip(), name)
    distribution = translate(name, line.dist, [read(cell) for cell in line.bounds])
    return Entry(name, distribution, None if line.group in NO_GROUP else line.group, source)


def _entries(table: Table, factors: Factors) -> list[Entry]:
    def is_data(row: list[str]) -> bool:
        if not has_numbers(row) and _count_roles(row[1:]):
            return False
        is_named = count_names(row if has_numbers(row) else row[:1], factors) > 0
        is_untidy = sum(map(is_figure, row[1:3])) == 2 and not _count_roles(row)
        return is_named or _is_entry(row) or is_untidy

    layout = find_layout(table, is_data, _count_roles)
    read, entries, source = table.number_reader(), [], f"{table.path}: "
    try:
        if not layout.body:
            raise InputError("it has no line of a name and its bounds")
        roles = _roles(layout)
        numbered = "group" in roles if roles else _has_group_column(layout.body)
        fullest = max((row for _, row in layout.body), key=lambda row: sum(map(bool, row)))
        bounded = [i for i, cell in enumerate(fullest) if cell][1:3]
        for number, row in layout.body:
            source = f"{table.path}, line {number}: "
            if not roles and any(i < len(row) - 1 and not row[i] for i in bounded):
                raise InputError("a bound is empty")
            line = _by_header(row, roles, numbered) if roles else _by_position(row, numbered)
            entries.append(_entry(line, read, source, factors))
    except InputError as error:
        raise InputError(f"{source}{error}") from None
    return entries


def _has_a_line_per_name(table: Table, factors: Factors) -> bool:
    """Whether the model's names stand beside the numbers, and not over them as for members."""
    rows = [row for _, row in table.rows[:100]]
    is_beside = any(has_numbers(row) and count_names(row[:6], factors) for row in rows)
    for position, row in enumerate(rows):
        if has_numbers(row):
            continue
        own = [i for i, cell in enumerate(row) if count_names([cell], factors)]
        # A parameter may be called `value`, but one called `low` heads a column of members.
        if is_beside and _names_bounds([_role(c) for i, c in enumerate(row) if i not in own]):
            return True
        if any(is_figure(cell_at(below, i)) for i in own for below in rows[position + 1 :]):
            return False
    if count_names([word for _, text in table.comments for word in words_of(text)], factors):
        return is_beside and any(map(_is_entry, rows))
    return is_beside or any(map(_is_entry, rows))


def read_vary_file(path: Path, factors: Factors) -> Members | list[Entry]:
    table = read_table(path)
    read = _entries if _has_a_line_per_name(table, factors) else members_from_table
    return read(table, factors)
