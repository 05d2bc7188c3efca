"""Parameters that change in time: what users write, and the schedule that the engine follows."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError, about, match_name, show
from .._model.definition import Definition
from .._model.quantities import ANY
from .._model.schedule import Schedule
from . import limits
from .factors import CHANGE_TIMES, factors_of, is_start_state
from .paths import Points, read_path
from .values import as_list, input_names, mapping, number

Values = float | Array  # for every member, or for each

SIZES = ("to", "by", "factor", "growth")
KINDS = (*SIZES, "path")
_KEYS = (*CHANGE_TIMES, *KINDS)
_EXAMPLE = '{"start": 80, "to": 0.08}'


class Override(Enum):
    """How a change that a call adds to a stored study stands to that study's own."""

    ADDS = auto()
    RESTATES = auto()
    ERASES = auto()  # it replaces one that the members were made or fitted with


class OverridingChange(dict[Any, object]):
    """A change as the user wrote it, marked by the resolver."""

    def __init__(self, given: Mapping[Any, object], override: Override) -> None:
        super().__init__(given)
        self.override = override


@dataclass(frozen=True)
class Change:
    numbers: dict[str, float | None]  # by key; None where only `vary` gives it
    path: Points = ()
    fixed: tuple[str, ...] = ()  # the keys that hold as stated, even where their number is varied
    override: Override | None = field(default=None, compare=False)

    @property
    def kind(self) -> str | None:
        """None only while a study is checked, since `vary` may yet give it."""
        return "path" if self.path else next((key for key in SIZES if key in self.numbers), None)

    def to_dict(self) -> dict[str, object]:
        if self.path:
            return {"path": [list(point) for point in self.path]}
        plain: dict[str, object] = {key: self.numbers[key] for key in _KEYS if key in self.numbers}
        return plain | {"fixed": list(self.fixed)} if self.fixed else plain

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Change":
        path = tuple((float(year), float(value)) for year, value in plain.get("path", ()))
        stated = {key: value for key, value in plain.items() if key not in ("path", "fixed")}
        numbers = {key: None if value is None else float(value) for key, value in stated.items()}
        if not (path or numbers) or numbers.keys() - set(_KEYS):
            raise ValueError(f"{show(plain)} is no change")
        return cls(numbers, path, tuple(plain.get("fixed", ())))

    def takes(self, key: str) -> bool:
        """Whether a varied number of that key is used."""
        return key in self.numbers and key not in self.fixed

    def schedule(self, own: Values, numbers: Mapping[str, Values]) -> Schedule:
        """`own` is the parameter's value without the change; `numbers` are the members' own."""
        return self._path_schedule if self.path else _segments(own, numbers)

    @cached_property
    def _path_schedule(self) -> Schedule:
        years, values = np.array(self.path).T
        start = np.concatenate([[0.0, 0.0], years[years > 0]])
        with np.errstate(all="ignore"):
            value = np.concatenate([np.interp(start[:2], years, values), values[years > 0]])
            slope = np.concatenate([[0.0], np.diff(value[1:]) / np.diff(start[1:]), [0.0]])
        return Schedule(start[None], value[None], slope[None], np.zeros((1, len(start))))


def _segments(own: Values, numbers: Mapping[str, Values]) -> Schedule:
    start, until = numbers["start"], numbers.get("until")
    rows: list[tuple[Values, Values, Values, Values]] = [(0.0, own, 0.0, 0.0)]
    with np.errstate(all="ignore"):  # what overflows is refused as out of range
        if "growth" in numbers:
            rows.append((start, own, 0.0, numbers["growth"]))
            if until is not None:
                rows.append((until, own * np.exp(numbers["growth"] * (until - start)), 0.0, 0.0))
        else:
            if "to" in numbers:
                target = numbers["to"]
            else:
                target = own + numbers["by"] if "by" in numbers else own * numbers["factor"]
            end = start
            if "years" in numbers:
                is_ramp = np.greater_equal(numbers["years"], limits.SHORTEST_RAMP)
                years = np.where(is_ramp, numbers["years"], 0.0)
                rows.append((start, own, np.where(is_ramp, (target - own) / years, 0.0), 0.0))
                # 0.1 + 0.2 is a hair past 0.3
                end = np.minimum(start + years, np.inf if until is None else until)
            rows.append((end, target, 0.0, 0.0))
            if until is not None:
                rows.append((until, own, 0.0, 0.0))
    table = np.empty((4, max(map(np.size, (own, *numbers.values()))), len(rows)))
    for segment, row in enumerate(rows):
        for column, values in enumerate(row):
            table[column, :, segment] = values
    return Schedule(*table)


def _check_keys(keys: list[str]) -> None:
    kinds = [key for key in keys if key in KINDS]
    if len(kinds) > 1:
        raise InputError(f"it has {' and '.join(kinds)}; give one of {', '.join(KINDS)}")
    if "path" in keys and len(keys) > 1:
        others = " or ".join(key for key in keys if key != "path")
        raise InputError(f"a path holds its own times, so it takes no {others}")
    if "until" in keys and "lasts" in keys:
        raise InputError("it has until and lasts; give one of them")
    if "growth" in keys and "years" in keys:
        raise InputError("growth takes no years; say when it stops with until")


def _parse(name: str, given: object, model: Definition) -> Change:
    if isinstance(given, (list, tuple)) and given and isinstance(given[0], Mapping):
        raise InputError("a parameter takes one change; write several as a path")
    if isinstance(given, (str, os.PathLike)) or getattr(given, "shape", None):
        raise InputError('put a series, or the name of its file, under "path": {"path": ...}')
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"it must be a mapping such as {_EXAMPLE}, not {show(given)}")
    hint = f"choose from {', '.join(_KEYS)}"
    if not any(isinstance(key, str) and key.strip()[:1].isalpha() for key in given):
        raise InputError(f'put years and their values under "path": {{"path": {show(given)}}}')
    given = dict(given)
    fixed = given.pop("fixed", ())
    keys = [match_name(key, _KEYS, "key", hint) for key in given]
    listed = [fixed] if isinstance(fixed, str) else as_list(fixed, "fixed")
    fixed = tuple(match_name(key, keys, "key to fix") for key in listed)
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice")
    _check_keys(keys)
    entries = dict(zip(keys, given.values(), strict=True))
    if "path" in entries:
        return Change({}, read_path(entries["path"]))
    for key, value in entries.items():
        if isinstance(value, (tuple, list, Mapping)) or (isinstance(value, str) and "%" in value):
            raise InputError(
                f"{key} is one number, not {show(value)}; for a range, put {name}_{key} in vary"
            )
    # Whether the parameter stays in its range is judged on the schedule, which knows the year.
    return Change(
        {
            key: None if value is None else number(value, key, CHANGE_TIMES.get(key, ANY))
            for key, value in entries.items()
        },
        fixed=fixed,
    )


def parse_changes(changes: object, model: Definition) -> dict[str, Change]:
    given = mapping(changes, "changes")
    for name in given:
        if isinstance(name, str) and name in model.states:
            raise InputError(f"{name} is a state, and only parameters can change in time")
    parsed = {}
    for name, change in zip(input_names(given, model), given.values(), strict=True):
        if is_start_state(name, model) or factors_of(model)[name].key:
            raise InputError(
                f'only parameters can change in time, as in {{"r_l": {_EXAMPLE}}}; '
                f"{name} is not one"
            )
        with about(f"the change of {name}"):
            override = change.override if isinstance(change, OverridingChange) else None
            parsed[name] = replace(_parse(name, change, model), override=override)
    return parsed


def completed(
    name: str, change: Change, varied: set[str], unclaimed: set[str], inherited: set[str]
) -> Change:
    """Give a change every number that it needs.

    `vary` gives the keys `varied`. Of these, no change of this parameter states the `unclaimed`:
    a permanent change stays so beside a temporary one whose `until` is varied. The `inherited` were
    varied for a stored study's change, and do not overrule what a new one states.
    """
    if change.path:
        return change
    inherited = set() if change.override in (None, Override.RESTATES) else inherited
    wanted = {"start", "until", "lasts"} if change.kind == "growth" else set(CHANGE_TIMES)
    supplied = (varied & {"start"}) | (unclaimed - inherited) & wanted
    supplied |= set() if change.kind else varied & set(SIZES)
    stated = {k: v for k, v in change.numbers.items() if v is not None or k in varied}
    fixed = [k for k in _KEYS if stated.get(k) is not None and k in {*change.fixed, *inherited}]
    change = replace(change, numbers=dict.fromkeys(sorted(supplied)) | stated, fixed=tuple(fixed))
    with about(f"the change of {name}, with what vary gives it"):
        _check_keys(list(change.numbers))
    if change.kind is None:
        raise InputError(f"the change of {name} needs one of {', '.join(KINDS)}")
    if "start" in change.numbers:
        return change
    if change.kind != "growth":
        raise InputError(f"the change of {name} needs a start: the year when it begins")
    return replace(change, numbers={"start": 0.0} | change.numbers)
