"""SALib's problem dicts and parameter files, with SALib's meanings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import InputError, match_name, show
from .cells import to_number
from .tables import Table
from .values import as_list, input_name, names_an_input, number

# How many numbers each of SALib's distributions takes.
_COUNTS = {
    "unif": (2,),
    "logunif": (2,),
    "norm": (2,),
    "lognorm": (2,),
    "truncnorm": (4,),
    "triang": (2, 3),
    "weibull": (2, 3),
}
_NO_GROUP = ("", "NA")


@dataclass(frozen=True)
class Entry:
    """One varied parameter, in a form that `vary` takes."""

    name: Any
    distribution: Any
    group: str | None = None
    source: str = ""  # put before any message about it


def is_problem(vary: Mapping[Any, Any]) -> bool:
    return "names" in vary or "bounds" in vary


def _translate(name: str, dist: Any, bounds: Any) -> dict[str, Any]:
    kind = match_name(dist, _COUNTS, f"SALib distribution for {name}")
    values = [number(x, f"a bound of {name}") for x in as_list(bounds, f"the bounds of {name}")]
    if len(values) not in _COUNTS[kind]:
        raise InputError(f"{name}: {kind} takes {_COUNTS[kind][-1]} numbers, not {len(values)}")
    first, second, *others = values
    if kind in ("unif", "logunif"):
        return {"dist": f"{kind}orm", "low": first, "high": second}
    if kind == "norm":
        return {"dist": "normal", "mean": first, "sd": second}
    if kind == "lognorm":  # the mean and sd of the logarithm
        return {"dist": "lognormal", "median": math.exp(min(first, 709)), "sigma": second}
    if kind == "truncnorm":
        return {"dist": "normal", "low": first, "high": second, "mean": others[0], "sd": others[1]}
    if kind == "weibull":  # shape, scale, location
        return {"dist": "scipy", "name": "weibull_min", "args": [first, sum(others), second]}
    low, high, peak = values if others else (0.0, first, second)
    if not 0 <= peak <= 1:
        raise InputError(f"{name}: SALib's triang takes its peak as a fraction, not {peak:g}")
    return {
        "dist": "triangular",
        "low": low,
        "mode": min(low + peak * (high - low), high),
        "high": high,
    }


def problem_entries(problem: Mapping[Any, Any]) -> list[Entry]:
    names = as_list(problem.get("names"), "`names` of a SALib problem")
    columns = []
    for key, default in (("bounds", None), ("dists", "unif"), ("groups", None)):
        given = problem.get(key)
        columns.append([default] * len(names) if given is None else as_list(given, f"`{key}`"))
        if len(columns[-1]) != len(names):
            raise InputError(
                f"the SALib problem has {len(names)} names, but {len(columns[-1])} {key}"
            )
    if problem.get("num_vars", len(names)) != len(names):
        raise InputError(
            f"num_vars is {show(problem['num_vars'])}, but there are {len(names)} names"
        )
    return [
        Entry(name, _translate(name, dist, bounds), None if group is None else str(group))
        for name, bounds, dist, group in zip(names, *columns, strict=True)
    ]


def is_entry(row: list[str]) -> bool:
    """Whether a row begins as a line of a parameter file does: a name, then a number."""
    cells = [cell for cell in row if cell]
    return len(cells) > 1 and to_number(cells[0]) is None and to_number(cells[1]) is not None


def _file_entry(cells: list[str], read: Any, source: str) -> Entry:
    name, *rest = cells
    name, dist = input_name(name), "unif"
    if len(rest) > 2 and (
        rest[-1].lower() in _COUNTS or sum(to_number(c) is None for c in rest) > 1
    ):
        dist = match_name(rest.pop(), _COUNTS, f"SALib distribution for {name}")
    counts = _COUNTS[dist]
    count = counts[-1] if len(rest) > 2 and to_number(rest[2]) is not None else counts[0]
    bounds, groups = [read(cell) for cell in rest[:count]], rest[count:]
    if len(groups) > 1:
        raise InputError(f"{name} has too many cells; a line is: name, bounds, group, distribution")
    group = groups[0] if groups and groups[0] not in _NO_GROUP else None
    return Entry(name, _translate(name, dist, bounds), group, source)


def file_entries(table: Table) -> list[Entry]:
    """Lines of: name, bounds, and optionally a group and a distribution. Headings are skipped."""
    read, entries = table.number_reader(), []
    first = next(
        i for i, (_, row) in enumerate(table.rows) if is_entry(row) or names_an_input(row[0])
    )
    for line, row in table.rows[first:]:
        source = f"{table.path}, line {line}: "
        try:
            entries.append(_file_entry([cell for cell in row if cell], read, source))
        except InputError as error:
            raise InputError(f"{source}{error}") from None
    return entries
