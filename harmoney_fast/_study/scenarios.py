"""What a study sets: fixed values, and the user's own scenarios on top of the published ones."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._errors import InputError, about, match_name, show, squash
from .._model.definition import Definition
from .._model.harmoney.scenarios import SCENARIOS
from .._model.harmoney.states import BARE_STATES
from .._model.quantities import INITIAL
from . import limits
from .changes import Change, parse_changes
from .factors import factors_of, is_start_state
from .values import as_list, input_names, mapping, number

UNPRINTABLE = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]")  # NetCDF cannot hold them all
_KEYS = ("base", "params", "initial", "changes")


@dataclass(frozen=True)
class NamedScenario:
    base: str  # a published scenario; empty while a lower layer may yet give it
    fixed: dict[str, float] = field(default_factory=dict)
    changes: dict[str, Change] = field(default_factory=dict)

    def to_plain(self, model: Definition) -> str | dict[str, object]:
        parts = split_fixed(self.fixed, model) | {"changes": plain_changes(self.changes)}
        used = {key: value for key, value in parts.items() if value}
        return {"base": self.base, **used} if used else self.base

    @classmethod
    def from_plain(cls, plain: Any) -> "NamedScenario":
        """The inverse of `to_plain`, with no checks. It reads no file, whatever `plain` names."""
        if isinstance(plain, str):
            return cls(plain)
        if plain.keys() - set(_KEYS):
            raise ValueError(f"{show(plain)} is no scenario")
        starts = {INITIAL + name: value for name, value in plain.get("initial", {}).items()}
        fixed = {name: float(value) for name, value in (plain.get("params", {}) | starts).items()}
        changes = {name: Change.from_dict(own) for name, own in plain.get("changes", {}).items()}
        return cls(str(plain["base"]), fixed, changes)


@dataclass(frozen=True)
class Scenarios:
    """What the keyword `scenario` says."""

    names: tuple[str, ...]
    named: dict[str, NamedScenario] = field(default_factory=dict)  # empty for published names
    has_axis: bool = True  # whether the result gets the dimension scenario
    chosen: tuple[str, ...] = ()  # those of `named` to run, where that is not all of them
    is_choice: bool = False  # the names are those of a lower layer's own scenarios

    def running(self) -> dict[str, NamedScenario]:
        if self.named:
            return {name: self.named[name] for name in self.chosen or self.names}
        return {name: NamedScenario(name) for name in self.names}

    def choosing(self, choice: "Scenarios") -> "Scenarios":
        return replace(self, chosen=choice.names, has_axis=choice.has_axis)

    def holding(self, present: tuple[str, ...], has_axis: bool) -> "Scenarios":
        """Those of a result, of which its Dataset holds only some."""
        if self.named:
            return replace(self, chosen=present, has_axis=has_axis)
        return replace(self, names=present, has_axis=has_axis)


def plain_changes(changes: Mapping[str, Change]) -> dict[str, object]:
    return {name: change.to_dict() for name, change in changes.items()}


def split_fixed(fixed: Mapping[str, float], model: Definition) -> dict[str, dict[str, object]]:
    """As the keywords `params` and `initial`."""
    starts = {name: value for name, value in fixed.items() if is_start_state(name, model)}
    return {
        "params": {name: value for name, value in fixed.items() if name not in starts},
        "initial": {name.removeprefix(INITIAL): value for name, value in starts.items()},
    }


def parse_fixed(params: object, initial: object, model: Definition) -> dict[str, float]:
    """Parameters, and start states as initial_<state>."""
    pairs = list(mapping(params, "params").items())
    for name, value in mapping(initial, "initial").items():
        state = name.removeprefix(INITIAL) if isinstance(name, str) else name
        pairs.append((INITIAL + match_name(state, (*model.states, *BARE_STATES), "state"), value))
    fixed, known = dict[str, float](), factors_of(model)
    for name, (_, value) in zip(input_names((n for n, _ in pairs), known), pairs, strict=True):
        factor = known[name]
        if factor.key:
            raise InputError(f"{name} is no parameter; set {factor.key} in the change itself")
        if isinstance(value, Mapping) or hasattr(value, "items"):
            raise InputError(f"{name} must be a number; to have it move in time, use changes")
        names = [name] if name in model.inputs else factor.targets  # of a bare start state
        fixed |= dict.fromkeys(names, number(value, name, factor.valid))
    return fixed


def _named(given: object, model: Definition) -> NamedScenario:
    if isinstance(given, str):
        return NamedScenario(match_name(given, SCENARIOS, "scenario"))
    if not isinstance(given, Mapping):
        raise InputError(
            f"it must be a published scenario, or a mapping of {', '.join(_KEYS)}; "
            f"it is {show(given)}"
        )
    entries = {match_name(key, _KEYS, "key"): value for key, value in given.items()}
    if len(entries) < len(given):
        raise InputError("a key is given twice")
    return NamedScenario(
        match_name(entries["base"], SCENARIOS, "scenario") if "base" in entries else "",
        parse_fixed(entries.get("params"), entries.get("initial"), model),
        parse_changes(entries.get("changes"), model),
    )


def _all_named(given: Mapping[object, object], model: Definition) -> dict[str, NamedScenario]:
    if not 0 < len(given) <= limits.SCENARIOS:
        raise InputError(
            f"scenario must name from 1 to {limits.SCENARIOS:,} scenarios, not {len(given):,}"
        )
    if given.keys() & set(_KEYS[1:]):
        raise InputError(
            'give each scenario a name, as in {"dear money": {"base": "MC-100", "changes": ...}}'
        )
    named = {}
    for name, entry in given.items():
        is_text = isinstance(name, str) and name.strip() and not UNPRINTABLE.search(name)
        if not is_text or len(str(name)) > limits.NAME_CHARACTERS:
            raise InputError(
                f"the name of a scenario is one line of up to {limits.NAME_CHARACTERS} "
                f"characters, not {show(name)}"
            )
        with about(f"scenario {show(name)}"):
            named[str(name)] = _named(entry, model)
    return named


def parse_scenarios(scenario: object, model: Definition, own: Collection[str] = ()) -> Scenarios:
    """`own` are the user's scenarios in a lower layer, which names may choose among."""
    if isinstance(scenario, Mapping):
        named = _all_named(scenario, model)
        return Scenarios(tuple(named), named)
    has_axis = not isinstance(scenario, str)
    listed = as_list(scenario, "scenario") if has_axis else [scenario]
    spellings = set(map(squash, own))
    known = [*(name for name in SCENARIOS if squash(name) not in spellings), *own]
    names = tuple(match_name(name, known, "scenario") for name in listed)
    if any(name in own for name in names):
        if not all(name in own for name in names):
            raise InputError(
                "choose either among the study's own scenarios, or among the published"
            )
        return Scenarios(tuple(dict.fromkeys(names)), has_axis=has_axis, is_choice=True)
    if not names or len(set(names)) < len(names):
        raise InputError(f"scenario must list each scenario once, and at least one: {show(listed)}")
    return Scenarios(names, has_axis=has_axis)


def check_bases(scenarios: Scenarios) -> None:
    for name, scenario in scenarios.named.items():
        if not scenario.base:
            raise InputError(
                f"scenario {show(name)}: it needs a base: the published scenario to start from, "
                'such as "MC-100"'
            )
