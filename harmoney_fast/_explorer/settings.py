"""What the page is set to. It is a value: each edit gives a new one, which may be impossible."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from .._arrays import Array
from .._errors import InputError
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_OF, BARE_PARAMETERS, targets_of
from .._model.quantities import Range
from .._study.changes import KINDS
from .._study.factors import Factor, factors_of
from . import spreads
from .spreads import MEMBERS, SliderRange, Spread, shape_of, slider_range, tidy

PlainChange = dict[str, Any]  # as in a study file
Number = float | Spread  # what a slider stands for
Switch = tuple[str, str]  # a name, and what is chosen of it
Entry = TypeVar("Entry")

USUAL_MEMBERS = 500
MOST_MEMBERS = 5000
MOST_CHARTS = 12
ENDS = ("until", "lasts")  # either makes a change temporary


class Case(NamedTuple):
    """A scenario with all that its study sets. `values` has each sector on its own."""

    base: str
    values: dict[str, float]
    changes: dict[str, PlainChange]
    vary: dict[str, Spread]


def _with(entries: Mapping[Any, Entry], name: object, entry: Entry | None) -> dict[Any, Entry]:
    """None takes the entry away."""
    return {key: value for key, value in {**entries, name: entry}.items() if value is not None}


def _swapped(
    entries: Mapping[str, Entry], others: Mapping[str, Entry], names: Collection[str]
) -> dict[str, Entry]:
    """The entries, but those of `others` under these names."""
    kept = {name: entry for name, entry in entries.items() if name not in names}
    return kept | {name: entry for name, entry in others.items() if name in names}


def kind_of(change: PlainChange) -> str:
    return next(key for key in KINDS if key in change)


def is_temporary(change: PlainChange) -> bool:
    return any(key in change for key in ENDS)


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
    summaries: tuple[str, ...] = ()  # that the study keeps, such as debt_ratio_max
    table: dict[str, Array] = field(default_factory=dict, compare=False)
    year_zero: Array | None = field(default=None, compare=False)  # of the members in the table
    # Each uncertainty keeps its random stream for good, so no edit redraws another's members.
    streams: dict[str, int] = field(default_factory=dict, compare=False)
    # What was there before a switch, so that switching back is exact: see `_switched`.
    earlier: dict[Switch, dict[Any, Any]] = field(default_factory=dict, compare=False)
    left: dict[str, Case] = field(default_factory=dict, compare=False)  # scenarios, when last shown

    # Reading

    @property
    def base(self) -> str:
        return self.cases[self.scenario].base

    @property
    def factors(self) -> dict[str, Factor]:
        return factors_of(self.model)

    def published(self, name: str) -> float:
        """For a number of a change, that of its parameter."""
        return self.model.start(self.base)[targets_of(self.factors[name].change or name)[0]]

    def _changes_with(self, name: str) -> list[str]:
        """The changes that hold a number such as r_l_start."""
        factor = self.factors[name]
        return [
            changed
            for changed, change in self.changes.items()
            if factor.key in change and overlap(changed, factor.change)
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
            return float(self.changes[self._changes_with(name)[0]][key])
        return self.values.get(targets_of(name)[0], self.published(name))

    def number(self, name: str) -> Number:
        return self.vary[name] if self.is_uncertain(name) else self.value(name)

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
        names: list[str] = []
        for name in (*self.added_sliders, *self.varied, *own):
            name = BARE_OF.get(name, name)
            is_split = name in BARE_PARAMETERS and self._is_split(name)
            names += targets_of(name) if is_split else [name]
        return [name for name in dict.fromkeys(names) if name not in in_changes]

    # Switching back

    def _recalled(self, switch: Switch, state: object) -> dict[Any, Any]:
        """The state that each choice had, the latest last. Another edit makes them obsolete."""
        known = self.earlier.get(switch, {})
        return known if state in known.values() else {}

    def _switched(
        self, switch: Switch, old: object, state: Entry, new: object, fresh: Entry
    ) -> tuple["Settings", Entry]:
        """Leave the choice `old`, which has `state`. `new` gets what it had before, or `fresh`."""
        known = {new: fresh} | _with(self._recalled(switch, state), old, None) | {old: state}
        return replace(self, earlier=self.earlier | {switch: known}), known[new]

    def _last_choice(self, switch: Switch, state: object) -> Any:
        return next(filter(None, reversed(self._recalled(switch, state))), None)

    # Editing a number

    def _with_number(self, name: str, number: Number) -> "Settings":
        changes, key = dict(self.changes), self.factors[name].key
        if isinstance(number, dict):
            for changed in self._changes_with(name):
                fixed = [other for other in changes[changed].get("fixed", ()) if other != key]
                changes[changed] = _with(changes[changed], "fixed", fixed or None)
            streams = {name: max(self.streams.values(), default=-1) + 1} | self.streams
            return replace(self, vary=self.vary | {name: number}, streams=streams, changes=changes)
        vary = _with(self.vary, name, None) if self.is_uncertain(name) else self.vary
        if key:
            changes |= {c: changes[c] | {key: number} for c in self._changes_with(name)}
            return replace(self, vary=vary, changes=changes)
        values = self.values | dict.fromkeys(targets_of(name), number)
        shown = tuple(dict.fromkeys((*self.added_sliders, name)))
        return replace(self, vary=vary, values=values, added_sliders=shown)

    def with_value(self, name: str, value: float) -> "Settings":
        """An uncertainty moves with its centre, and the end of a change with its start."""
        old, edited = self.value(name), self
        number: Number = value
        if self.is_uncertain(name):
            spread = self.vary[name]
            moved = spreads.moved(spread, old, value)
            edited, number = self._switched((name, "centre"), old, spread, value, moved)
        for changed in self._changes_with(name) if self.factors[name].key == "start" else ():
            if (until := f"{changed}_until") in self.numbers_of(changed):
                end = self.value(until)
                later = tidy(end + value - old)
                edited, end = edited._switched((until, "start"), old, end, value, later)
                edited = edited.with_value(until, end)
        return edited._with_number(name, number)

    def _switch_shape(self, name: str, shape: str | None, fresh: Number) -> "Settings":
        now = self.number(name)
        old = shape_of(now) if isinstance(now, dict) else None
        edited, number = self._switched((name, "shape"), old, now, shape, fresh)
        if self.factors[name].key != "start" or (old and shape):
            return edited._with_number(name, number)
        changed = self.factors[name].change
        if shape:
            return edited._with_duration(changed, True)._with_number(name, number)
        return edited._with_number(name, number)._with_duration(changed, False)

    def with_spread(self, name: str, spread: Spread | None) -> "Settings":
        """Without it, a number is what it was before; after an edit, where its slider is."""
        if spread:
            return self._with_number(name, spread)
        edited, switch = self, (name, "shape")
        known = self._recalled(switch, self.number(name))
        if None in known and not self.factors[name].key:  # the scenario may be another by now
            own = self.values.get(targets_of(name)[0], self.published(name))
            edited = replace(self, earlier=self.earlier | {switch: known | {None: own}})
        return edited._switch_shape(name, None, self.value(name))

    def with_shape(self, name: str, shape: str | None = None) -> "Settings":
        """Without a shape: the uncertainty that it had last, or else a usual one."""
        last = self._last_choice((name, "shape"), self.number(name))
        shape = shape or last or (MEMBERS if name in self.table else None)
        if shape == MEMBERS:
            spread = spreads.given_spread(self.table[name])
        else:
            low, high, _ = self.scale(name)
            spread = spreads.new_spread(shape, self.value(name), self.valid(name), high - low)
        return self._switch_shape(name, shape_of(spread), spread)

    # Adding and removing sliders

    def _joined(self, bare: str, kept: str) -> "Settings":
        """One slider for both sectors, where their two stood, and set as that of `kept`."""
        number, pair = self.number(kept), targets_of(bare)
        if isinstance(number, dict) and shape_of(number) == MEMBERS:
            raise InputError(
                f"the opened members give {kept} for one sector; switch its ± off first"
            )
        shown = (bare if name in pair else name for name in self.added_sliders)
        edited = replace(self, added_sliders=tuple(shown), vary=_swapped(self.vary, {}, pair))
        return edited._with_number(bare, self.value(kept))._with_number(bare, number)

    def with_slider(self, name: str) -> "Settings":
        """One sector's slider splits that of both, and the slider of both joins the two."""
        for other in self.vary:
            if other != name and overlap(other, name):
                raise InputError(f"{other} is uncertain; take that away before you add {name}")
        if name in BARE_PARAMETERS and self._is_split(name):
            return self._joined(name, targets_of(name)[0])
        return replace(self, added_sliders=(*self.added_sliders, name))

    def without_slider(self, name: str) -> "Settings":
        """One sector follows the other again. Anything else returns to its published value."""
        if self.factors[name].key:
            return self.with_spread(name, None)
        if name in BARE_OF:
            (other,) = set(targets_of(BARE_OF[name])) - {name}
            return self._joined(BARE_OF[name], other)
        return replace(
            self,
            added_sliders=tuple(other for other in self.added_sliders if not overlap(other, name)),
            values=_swapped(self.values, {}, targets_of(name)),
            vary=_with(self.vary, name, None),
        )

    # Editing a change

    def _with_change(self, name: str, change: PlainChange | None) -> "Settings":
        """Uncertainties go with their numbers, but not the study's own, which scenarios share."""
        edited = replace(self, changes=_with(self.changes, name, change))
        gone = self.varied.keys() - edited.varied.keys() - self.cases[self.scenario].vary.keys()
        return replace(edited, vary=_swapped(self.vary, {}, gone))

    def _change_state(self, name: str) -> tuple[PlainChange | None, dict[str, Spread]]:
        own = {n: s for n, s in self.varied.items() if self.factors[n].change == name}
        return self.changes.get(name), own

    def _switch_change(
        self, switch: Switch, old: object, new: object, fresh: PlainChange | None
    ) -> "Settings":
        name = switch[0]
        states = self._change_state(name), self._with_change(name, fresh)._change_state(name)
        edited, (change, own) = self._switched(switch, old, states[0], new, states[1])
        edited = edited._with_change(name, change)
        return replace(edited, vary=edited.vary | own)

    def with_change(self, name: str, change: PlainChange | None) -> "Settings":
        if change or name not in self.changes:
            return self._with_change(name, change)
        return self._switch_change((name, "kind"), kind_of(self.changes[name]), None, None)

    def _new_change(self, name: str, kind: str) -> PlainChange:
        """Large enough to see, and at the times of the one that it replaces."""
        old, own = self.changes.get(name, {}), self.value(name)
        low, high, _ = self.scale(name)
        size = abs(own) / 5 or (high - low) / 5
        goal = tidy(own + size if self.valid(name).holds(own + size) else own - size)
        start = float(f"{self.t_end / 3:.2g}")
        if kind == "path":
            return {"path": [[0.0, own], [start, goal]]}
        factor = tidy(goal / own) if own else 1.2
        sizes = {"to": goal, "by": tidy(goal - own), "factor": factor}
        change = {kind: sizes.get(kind, 0.002 if goal > own else -0.002)}
        change["start"] = old.get("start", start)
        if kind != "growth":
            change["years"] = old.get("years", 0.0)
        change |= {key: old[key] for key in ENDS if key in old}
        fixed = [key for key in old.get("fixed", ()) if key in change]
        return _with(change, "fixed", fixed or None)

    def with_change_kind(self, name: str, kind: str | None = None) -> "Settings":
        """Without a kind: the change that was just removed, or else one to a new value."""
        switch = name, "kind"
        kind = kind or self._last_choice(switch, self._change_state(name)) or "to"
        old = kind_of(self.changes[name]) if name in self.changes else None
        return self._switch_change(switch, old, kind, self._new_change(name, kind))

    def with_end(self, name: str, ends: bool) -> "Settings":
        old = self.changes[name]
        change = {key: value for key, value in old.items() if key not in ENDS}
        change = _with(change, "fixed", [k for k in old.get("fixed", ()) if k in change] or None)
        if ends:
            ramp = self.value(f"{name}_years") if "years" in change else 0.0
            change["lasts"] = tidy(ramp + self.t_end / 10)
        return self._switch_change((name, "ends"), is_temporary(old), ends, change)

    def _with_duration(self, name: str, is_used: bool) -> "Settings":
        """While its start is uncertain a change has `lasts` for `until`, and so keeps its length.

        Where the study itself varies one of those times, `until` keeps its meaning.
        """
        change, opened = self.changes.get(name, {}), self.cases[self.scenario].vary
        is_varied = f"{name}_start" in opened or any(f"{name}_{key}" in self.vary for key in ENDS)
        if is_varied or not is_temporary(change):
            return self
        if is_used and "until" in change:
            lasts = tidy(change["until"] - change["start"])
            change = _with(change, "until", None) | {"lasts": lasts}
        return self._switch_change((name, "duration"), not is_used, is_used, change)

    # Scenarios

    def in_scenario(self, scenario: str) -> "Settings":
        """The user's moves stay, except where the scenarios differ: there each keeps its own."""
        old, new = self.cases[self.scenario], self.cases[scenario]
        last = self.left.get(scenario, new)
        changed: list[str] = []
        numbers: list[str] = []
        for name in {*old.changes, *new.changes}:
            first, second = old.changes.get(name, {}), new.changes.get(name, {})
            if first != second:
                bare = BARE_OF.get(name, name)
                changed += [bare, *targets_of(bare)]
            numbers += [
                f"{name}_{k}" for k in first.keys() & second.keys() if first[k] != second[k]
            ]
        return replace(
            self,
            scenario=scenario,
            values=_swapped(self.values, last.values, self.differences(scenario)),
            changes=_swapped(self.changes, last.changes, changed),
            vary=_swapped(self.vary, last.vary, numbers),
            left=self.left | {self.scenario: Case(self.base, self.values, self.changes, self.vary)},
        )

    def differences(self, scenario: str) -> list[str]:
        """The values in which another scenario differs from this one."""
        old, new = (
            self.model.start(case.base) | case.values
            for case in (self.cases[self.scenario], self.cases[scenario])
        )
        return [name for name in old if old[name] != new[name]]
