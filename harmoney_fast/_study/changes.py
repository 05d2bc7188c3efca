"""Changes in time, as users write them. `timing.py` makes schedules of them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

from .._arrays import Array
from .._errors import InputError, about, match_name, show, squash
from .._model.definition import Definition
from .._model.harmoney.parameters import targets_of
from .._model.harmoney.states import BARE_STATES
from .._model.quantities import ANY, Form
from . import limits
from .factors import (
    CHANGE_TIMES,
    OF_NOISE,
    factors_of,
    is_start_state,
    is_state,
    number_name,
    states_named,
)
from .paths import Points, read_path
from .values import as_list, flag, input_name, mapping, names_an_input, number

Values = float | Array  # for every member, or for each

SIZES = ("to", "by", "factor", "growth", "noise")
KINDS = (*SIZES, "path")
NUMBERS = (*CHANGE_TIMES, *SIZES, "memory", "draw")
_KEYS = (*NUMBERS, "path")
WORDS = ("of", "with", "calendar", "fixed")  # the keys that hold no number
_NAME = re.compile(r"[^\W\d_][\w .-]*(?<! )")
_EXAMPLE = '{"start": 80, "to": 0.08}'


class Override(Enum):
    """How a change that a call adds to a stored study stands to that study's own."""

    ADDS = auto()
    RESTATES = auto()
    ERASES = auto()  # it replaces one that the members were made or fitted with


@dataclass(frozen=True)
class Change:
    numbers: dict[str, float | None]  # by key; None where only `vary` gives it
    path: Points = ()
    fixed: tuple[str, ...] = ()  # the keys that hold as stated, even where their number is varied
    of: str = ""  # the parameter or state, where the change has a name of its own
    leader: str = ""  # the change whose times it takes: `with`
    calendar: bool = False
    override: Override | None = field(default=None, compare=False)

    @property
    def kind(self) -> str | None:
        """None only while a study is checked, since `vary` may yet give it."""
        return "path" if self.path else next((key for key in SIZES if key in self.numbers), None)

    def to_dict(self) -> dict[str, object]:
        words = {"of": self.of, "with": self.leader, "calendar": self.calendar}
        plain: dict[str, object] = {key: word for key, word in words.items() if word}
        if self.path:
            return plain | {"path": [list(point) for point in self.path]}
        plain |= {key: self.numbers[key] for key in _KEYS if key in self.numbers}
        return plain | {"fixed": list(self.fixed)} if self.fixed else plain

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Change":
        path = tuple((float(year), float(value)) for year, value in plain.get("path", ()))
        stated = {key: value for key, value in plain.items() if key not in ("path", *WORDS)}
        numbers = {key: None if value is None else float(value) for key, value in stated.items()}
        if not (path or numbers) or numbers.keys() - set(_KEYS):
            raise ValueError(f"{show(plain)} is no change")
        words = str(plain.get("of", "")), str(plain.get("with", "")), bool(plain.get("calendar"))
        return cls(numbers, path, tuple(plain.get("fixed", ())), *words)

    def states_the_same(self, other: "Change") -> bool:
        """Whether the two are equal, but for the numbers that they leave to `vary`."""
        ours, theirs = (
            {key: value for key, value in change.to_dict().items() if value is not None}
            for change in (self, other)
        )
        return ours == theirs

    def takes(self, key: str) -> bool:
        """Whether a varied number of that key is used."""
        return key in self.numbers and key not in self.fixed

    def called(self, name: str) -> str:
        """As messages speak of it."""
        return f"the change {name}" if self.of else f"the change of {name}"


def _check_keys(keys: list[str]) -> None:
    kinds = [key for key in keys if key in KINDS]
    if len(kinds) > 1:
        raise InputError(f"it has {' and '.join(kinds)}; give one of {', '.join(KINDS)}")
    if "path" in keys and len(keys) > 1:
        others = " or ".join(key for key in keys if key != "path")
        raise InputError(f"a path holds its own times, so it takes no {others}")
    if "until" in keys and "lasts" in keys:
        raise InputError("it has until and lasts; give one of them")
    for kind in {"growth", "noise"}.intersection(keys) if "years" in keys else ():
        raise InputError(f"{kind} takes no years; say when it stops with until")
    for key in {"memory", "draw"}.intersection(keys) if kinds not in ([], ["noise"]) else ():
        raise InputError(f"{key} goes with noise, and not with {kinds[0]}")


def _check_jump(change: Change, model: Definition) -> None:
    for key in {*change.numbers, *(["path"] if change.path else [])} - {"start", *SIZES[:3]}:
        raise InputError(
            f"{change.of} is a state, which jumps at once at start: it takes to, by or factor, "
            f"and no {key}. To move it gradually, change a parameter of its rate"
        )
    forms = {model.states[name].form for name in states_named(change.of, model)}
    if Form.AS_LOG in forms and change.kind in ("to", "by"):
        raise InputError(f"{change.of} is a level of prices, and jumps only by a factor")


def _entries(given: object) -> dict[str, Any]:
    """Under their proper keys."""
    if isinstance(given, (list, tuple)) and given and isinstance(given[0], Mapping):
        raise InputError(
            "a name takes one change; give each a name of its own, as in "
            '{"slump": {"of": "a", ...}}'
        )
    if isinstance(given, (str, os.PathLike)) or getattr(given, "shape", None):
        raise InputError('put a series, or the name of its file, under "path": {"path": ...}')
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"it must be a mapping such as {_EXAMPLE}, not {show(given)}")
    if not any(isinstance(key, str) and key.strip()[:1].isalpha() for key in given):
        raise InputError(f'put years and their values under "path": {{"path": {show(given)}}}')
    known = (*_KEYS, *WORDS)
    keys = [match_name(key, known, "key", f"choose from {', '.join(known)}") for key in given]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice")
    return dict(zip(keys, given.values(), strict=True))


def _parse(name: str, given: object, of: str) -> Change:
    entries = _entries(given)
    fixed, leader = entries.pop("fixed", ()), entries.pop("with", "")
    calendar = flag(entries.pop("calendar", False), "calendar")
    entries.pop("of", None)
    listed = [fixed] if isinstance(fixed, str) else as_list(fixed, "fixed")
    fixed = tuple(match_name(key, entries, "key to fix") for key in listed)
    if not isinstance(leader, str):
        raise InputError(f"with takes the name of another change, not {show(leader)}")
    for key in entries.keys() & {*CHANGE_TIMES, "path"} if leader else ():
        raise InputError(f"it has the times of {leader}, so it takes no {key}")
    _check_keys(list(entries))
    if "path" in entries:
        return Change({}, read_path(entries["path"]), of=of, calendar=calendar)
    for key, value in entries.items():
        if isinstance(value, (tuple, list, Mapping)) or (isinstance(value, str) and "%" in value):
            raise InputError(
                f"{key} is one number, not {show(value)}; for a range, put "
                f"{number_name(name, key)} in vary"
            )
    # Whether the parameter stays in its range is judged on the schedule, which knows the year.
    numbers = {
        key: None if value is None else number(value, key, (CHANGE_TIMES | OF_NOISE).get(key, ANY))
        for key, value in entries.items()
    }
    return Change(numbers, (), fixed, of, leader, calendar)


def _parameter(name: object, model: Definition) -> str:
    """The key of a change that has no `of`."""
    if isinstance(name, str) and is_state(name, model):
        raise InputError(
            f"{name} is a state, and a state jumps under a name of your choice, as in "
            f'{{"shock": {{"of": "{name}", "start": 150, "factor": 0.5}}}}'
        )
    try:
        proper = input_name(name, factors_of(model))
    except InputError as error:
        raise InputError(f'{error}. A change with a name of your own needs "of"') from None
    if is_start_state(proper, model) or factors_of(model)[proper].key:
        raise InputError(
            f'only parameters can change in time, as in {{"r_l": {_EXAMPLE}}}; {proper} is not one'
        )
    return proper


def _name_and_subject(name: object, given: object, model: Definition) -> tuple[str, str]:
    """The proper name of a change, and its `of` where that is not its name."""
    keys = given if isinstance(given, Mapping) else {}
    stated = [value for key, value in keys.items() if squash(str(key)) == "of"]
    if not stated:
        return _parameter(name, model), ""
    parameters = [other for other in model.inputs if not is_start_state(other, model)]
    with about(f"the change {show(name)}"):
        of = match_name(stated[0], (*parameters, *model.states, *BARE_STATES), "parameter or state")
    if not isinstance(name, str) or len(name) > limits.NAME_CHARACTERS or not _NAME.fullmatch(name):
        raise InputError(
            f"{show(name)} cannot name a change: use up to {limits.NAME_CHARACTERS} letters, "
            "digits, spaces and underscores, and begin with a letter"
        )
    if of in parameters and squash(name) == squash(of):
        return of, ""
    if names_an_input(name, factors_of(model)):
        raise InputError(f"a change of {of} cannot be named {name}, as a parameter is")
    return name, of


def _check_numbers_are_free(name: str, change: Change, model: Definition) -> None:
    for key in change.numbers:
        if (taken := number_name(name, key)) in factors_of(model) or taken in model.series:
            raise InputError(f"its {key} would be {taken}, which is taken; choose another name")


def parse_changes(changes: object, model: Definition) -> dict[str, Change]:
    given, parsed = mapping(changes, "changes"), {}
    if len(given) > limits.CHANGES:
        raise InputError(f"there are {len(given):,} changes, and the limit is {limits.CHANGES}")
    spellings: dict[str, object] = {}
    for spelt, entry in given.items():
        name, of = _name_and_subject(spelt, entry, model)
        for target in targets_of(name):
            if (other := spellings.setdefault(squash(target), spelt)) != spelt:
                raise InputError(f"{target} is given twice, as {other} and as {spelt}")
        with about(Change({}, of=of).called(name)):
            parsed[name] = change = _parse(name, entry, of)
            if of:
                _check_numbers_are_free(name, change, model)
            if is_state(of, model):
                _check_jump(change, model)
    return parsed


def completed(
    name: str,
    change: Change,
    model: Definition,
    varied: set[str],
    unclaimed: set[str],
    inherited: set[str],
) -> Change:
    """Give a change every number that it needs.

    `vary` gives the keys `varied`. Of these, no change of this parameter states the `unclaimed`:
    a permanent change stays so beside a temporary one whose `until` is varied. The `inherited` were
    varied for a stored study's change, and do not overrule what a new one states.
    """
    if change.path:
        return change
    inherited = set() if change.override in (None, Override.RESTATES) else inherited
    is_noise = change.kind == "noise" or (change.kind is None and "noise" in varied)
    wanted = set(CHANGE_TIMES) - ({"years"} if is_noise or change.kind == "growth" else set())
    supplied = (varied & {"start"}) | (unclaimed - inherited) & wanted
    supplied = set() if change.leader else supplied
    supplied |= {"draw", *(varied & {"memory"})} if is_noise else set()
    supplied |= set() if change.kind else varied & set(SIZES)
    stated = {k: v for k, v in change.numbers.items() if v is not None or k in varied}
    fixed = [k for k in _KEYS if stated.get(k) is not None and k in {*change.fixed, *inherited}]
    change = replace(change, numbers=dict.fromkeys(sorted(supplied)) | stated, fixed=tuple(fixed))
    with about(f"{change.called(name)}, with what vary gives it"):
        _check_keys(list(change.numbers))
        if is_state(change.of, model):
            _check_jump(change, model)
    if change.kind is None:
        raise InputError(f"{change.called(name)} needs one of {', '.join(KINDS)}")
    if "start" in change.numbers or change.leader:
        return change
    if change.kind not in ("growth", "noise") or change.calendar:
        raise InputError(f"{change.called(name)} needs a start: the year when it begins")
    return replace(change, numbers={"start": 0.0} | change.numbers)
