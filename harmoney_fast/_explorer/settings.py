"""What the page is set to. It is a value: each edit gives a new one, which may be impossible."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.quantities import Range
from .._study.factors import Factor, factors_of
from . import spreads
from .spreads import MEMBERS, SliderRange, Spread, shape_of, slider_range, tidy

PlainChange = dict[str, Any]  # as in a study file
Entry = TypeVar("Entry")

USUAL_MEMBERS = 500
MOST_MEMBERS = 5000
MOST_CHARTS = 12


class Case(NamedTuple):
    """A scenario with all that its study sets. `values` has each sector on its own."""

    base: str
    values: dict[str, float]
    changes: dict[str, PlainChange]


def _with(entries: Mapping[str, Entry], name: str, entry: Entry | None) -> dict[str, Entry]:
    """None takes the entry away."""
    return {key: value for key, value in {**entries, name: entry}.items() if value is not None}


def overlap(first: str, second: str) -> bool:
    return not set(targets_of(first)).isdisjoint(targets_of(second))


@dataclass(frozen=True)
class Settings:
    model: Definition
    cases: dict[str, Case]
    scenario: str
    values: dict[str, float]
    changes: dict[str, PlainChange]
    vary: dict[str, Spread]
    added_sliders: tuple[str, ...]  # those that were asked for; see `sliders`
    charts: tuple[str, ...]
    n: int
    seed: int
    t_end: float
    others: dict[str, Any]  # keywords of the study that the page does not edit
    table: dict[str, Array] = field(default_factory=dict, compare=False)
    # Each uncertainty keeps its random stream for good, so no edit redraws another's members.
    streams: dict[str, int] = field(default_factory=dict, compare=False)

    # Reading

    @property
    def base(self) -> str:
        return self.cases[self.scenario].base

    @property
    def factors(self) -> dict[str, Factor]:
        return factors_of(self.model)

    def published(self, name: str) -> float:
        """For a number of a change, that of its parameter."""
        return self.model.start(self.base)[targets_of(self.factors[name].parameter or name)[0]]

    def _changes_with(self, name: str) -> list[str]:
        """The changes that hold a number such as r_l_start."""
        factor = self.factors[name]
        return [
            changed
            for changed, change in self.changes.items()
            if factor.key in change and overlap(changed, factor.parameter)
        ]

    def is_uncertain(self, name: str) -> bool:
        """A number of a change is so only where a change takes it."""
        if name not in self.vary or not (key := self.factors[name].key):
            return name in self.vary
        return any(key not in self.changes[c].get("fixed", ()) for c in self._changes_with(name))

    def value(self, name: str) -> float:
        """Where the slider stands."""
        if self.is_uncertain(name):
            return spreads.centre_of(name, self.vary[name], self.model)
        if key := self.factors[name].key:
            return float(self.changes[self._changes_with(name)[0]][key] or 0)
        return self.values.get(targets_of(name)[0], self.published(name))

    def valid(self, name: str) -> Range:
        return self.factors[name].valid

    def scale(self, name: str) -> SliderRange:
        return slider_range(
            name, self.factors[name], self.published(name), self.value(name), self.t_end
        )

    @property
    def varied(self) -> dict[str, Spread]:
        """What is uncertain in this scenario. Numbers of changes come and go with that."""
        used = filter(self.is_uncertain, self.vary)
        return {n: self.vary[n] for n in sorted(used, key=self.streams.__getitem__)}

    @property
    def has_given_members(self) -> bool:
        return any(shape_of(spread) == MEMBERS for spread in self.varied.values())

    def follows_path(self, name: str) -> bool:
        """Then its own value has no effect."""
        changed = (changed for changed, change in self.changes.items() if "path" in change)
        return {target for c in changed for target in targets_of(c)}.issuperset(targets_of(name))

    def numbers_of(self, changed: str) -> list[str]:
        """The names of the numbers of a change, but for any that a user's parameter has taken."""
        names = (
            f"{changed}_{key}" for key in self.changes[changed] if key not in ("path", "fixed")
        )
        return [name for name in names if self.factors[name].key]

    def _is_split(self, bare: str) -> bool:
        first, second = pair = targets_of(bare)
        if bare in self.vary:
            return False
        differ = len({self.values.get(name, self.published(name)) for name in (first, second)}) > 1
        return differ or any(name in self.vary or name in self.added_sliders for name in pair)

    @property
    def sliders(self) -> list[str]:
        """Every slider outside the changes: nothing that is set or uncertain is hidden."""
        in_changes = {name for changed in self.changes for name in self.numbers_of(changed)}
        own = [name for name, value in self.values.items() if value != self.published(name)]
        bare_of = {target: bare for bare in BARE_PARAMETERS for target in targets_of(bare)}
        names: list[str] = []
        for name in (*self.added_sliders, *self.varied, *own):
            name = bare_of.get(name, name)
            is_split = name in BARE_PARAMETERS and self._is_split(name)
            names += targets_of(name) if is_split else [name]
        return [name for name in dict.fromkeys(names) if name not in in_changes]

    # Editing

    def with_value(self, name: str, value: float) -> "Settings":
        value = tidy(value)
        if self.is_uncertain(name):
            return self.with_spread(name, spreads.moved(self.vary[name], self.value(name), value))
        if key := self.factors[name].key:
            edited = {c: self.changes[c] | {key: value} for c in self._changes_with(name)}
            return replace(self, changes=self.changes | edited)
        shown = self if name in self.added_sliders else self.with_slider(name)
        return replace(shown, values=self.values | dict.fromkeys(targets_of(name), value))

    def with_spread(self, name: str, spread: Spread | None) -> "Settings":
        """Without its uncertainty, a parameter stays where its slider is."""
        streams = {name: max(self.streams.values(), default=-1) + 1} | self.streams
        changes, key = dict(self.changes), self.factors[name].key
        for changed in self._changes_with(name):
            fixed = [other for other in changes[changed].get("fixed", ()) if other != key]
            changes[changed] = _with(changes[changed], "fixed", fixed or None)
        edited = replace(
            self, vary=_with(self.vary, name, spread), streams=streams, changes=changes
        )
        return edited if spread else edited.with_value(name, self.value(name))

    def with_shape(self, name: str, shape: str | None = None) -> "Settings":
        if shape == MEMBERS:
            centre = float(f"{np.median(self.table[name]):.4g}")
            return self.with_spread(name, {"dist": MEMBERS, "centre": centre, "median": centre})
        low, high, _ = self.scale(name)
        spread = spreads.new_spread(shape, self.value(name), self.valid(name), high - low)
        return self.with_spread(name, spread)

    def with_slider(self, name: str) -> "Settings":
        """One sector's slider splits that of both, and the slider of both joins the two."""
        for other in self.vary:
            if other != name and overlap(other, name):
                raise InputError(f"{other} is uncertain; take that away before you add {name}")
        kept = [other for other in self.added_sliders if other not in targets_of(name)]
        edited = replace(self, added_sliders=(*kept, name))
        joined = dict.fromkeys(targets_of(name), edited.value(name))
        is_joined = name in BARE_PARAMETERS and edited._is_split(name)
        return replace(edited, values=self.values | joined) if is_joined else edited

    def without_slider(self, name: str) -> "Settings":
        """The parameter returns to its published value."""
        if self.factors[name].key:
            return self.with_spread(name, None)
        return replace(
            self,
            added_sliders=tuple(other for other in self.added_sliders if not overlap(other, name)),
            values={key: value for key, value in self.values.items() if not overlap(key, name)},
            vary=_with(self.vary, name, None),
        )

    def with_change(self, name: str, change: PlainChange | None) -> "Settings":
        """The uncertainties of numbers that it no longer has go too."""
        edited = replace(self, changes=_with(self.changes, name, change))
        gone = self.varied.keys() - edited.varied.keys()
        return replace(edited, vary={k: v for k, v in self.vary.items() if k not in gone})

    def with_change_kind(self, name: str, kind: str = "to") -> "Settings":
        """A change that is large enough to see, at the times of the one that it replaces."""
        old, own = self.changes.get(name, {}), self.value(name)
        low, high, _ = self.scale(name)
        size = abs(own) / 5 or (high - low) / 5
        goal = tidy(own + size if self.valid(name).holds(own + size) else own - size)
        start = float(f"{self.t_end / 3:.2g}")
        if kind == "path":
            return self.with_change(name, {"path": [[0.0, own], [start, goal]]})
        factor = tidy(goal / own) if own else 1.2
        sizes = {"to": goal, "by": tidy(goal - own), "factor": factor}
        change = {kind: sizes.get(kind, 0.002 if goal > own else -0.002)}
        change["start"] = old.get("start", start)
        if kind != "growth":
            change["years"] = old.get("years", 0.0)
        return self.with_change(name, change | {k: old[k] for k in old.keys() & {"until"}})

    def with_end(self, name: str, ends: bool) -> "Settings":
        change = _with(self.changes[name], "until", None)
        if ends:
            times = (f"{name}_{key}" for key in ("start", "years") if key in change)
            change["until"] = tidy(sum(map(self.value, times)) + self.t_end / 10)
        return self.with_change(name, change)

    def in_scenario(self, scenario: str) -> "Settings":
        """The user's moves stay, except where the two scenarios differ."""
        old, new = self.cases[self.scenario], self.cases[scenario]
        values = dict(self.values)
        for name in self.differences(scenario):
            values.pop(name, None)
            values |= {name: new.values[name]} if name in new.values else {}
        names = (*old.changes, *new.changes)
        differing = [name for name in names if old.changes.get(name) != new.changes.get(name)]
        changes = {
            name: change
            for name, change in self.changes.items()
            if not any(overlap(name, other) for other in differing)
        }
        changes |= {name: new.changes[name] for name in differing if name in new.changes}
        return replace(self, scenario=scenario, values=values, changes=changes)

    def differences(self, scenario: str) -> list[str]:
        """The values in which another scenario differs from this one."""
        old, new = (
            self.model.start(case.base) | case.values
            for case in (self.cases[self.scenario], self.cases[scenario])
        )
        return [name for name in old if old[name] != new[name]]
