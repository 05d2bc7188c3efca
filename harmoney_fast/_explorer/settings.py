"""What the page is set to. It is a value: each edit gives a new one, which may be impossible."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array
from .._errors import InputError, listed
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_OF, BARE_PARAMETERS
from .._model.quantities import INITIAL, Form, Range
from .._study.changes import KINDS, WORDS
from .._study.correlations import Pairs
from .._study.distributions import A_DRAW, DRAW
from .._study.factors import (
    Factors,
    factors_with_idle,
    is_state,
    number_name,
    states_named,
)
from .._study.members import Members
from . import spreads
from .names import BARE_STARTS, overlap, targets_of
from .spreads import MEMBERS, SliderRange, Spread, shape_of, slider_range, tidy

PlainChange = dict[str, Any]  # as in a study file
Number = float | Spread  # what a slider stands for
Switch = tuple[str, str]  # a name, and what is chosen of it
Entry = TypeVar("Entry")

USUAL_MEMBERS = 500
MOST_MEMBERS = 5000
MOST_CHARTS = 12
ENDS = ("until", "lasts")  # either makes a change temporary
WITHOUT_RAMP = ("path", "growth", "noise")
_DATES = ("start", "until")  # calendar years, in a change with `calendar`
_KINDS_OF_A_JUMP = ("to", "by", "factor")
_USUAL_NOISE = {"noise": 0.1, "memory": 5.0}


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


def numbers_in(change: PlainChange) -> list[str]:
    """The keys that hold one. A draw only names a path of noise."""
    return [key for key in change if key not in ("path", DRAW, *WORDS)]


def _takes(change: PlainChange, key: str) -> bool:
    """Noise takes each member's own draw, unless it states one for all."""
    return "noise" in change and DRAW not in change if key == DRAW else key in change


@dataclass(frozen=True)
class Settings:
    model: Definition
    cases: dict[str, Case]
    scenario: str
    values: dict[str, float]
    changes: dict[str, PlainChange]  # in the order in which they apply
    vary: dict[str, Spread]
    added_sliders: tuple[str, ...]  # those that were asked for; see `sliders`
    charts: tuple[str, ...]
    n: int
    seed: int
    t_end: float
    others: dict[str, Any]  # keywords of the study that the page does not edit
    summaries: tuple[str, ...] = ()  # that the study keeps, such as debt_ratio_max
    single_numbers: frozenset[str] = frozenset()  # the formulas that are no series
    correlations: Pairs = ()  # as they were opened; see `correlated`
    table: dict[str, Array] = field(default_factory=dict, compare=False)
    # Those of the table, for their year zero and the scales and data of a fit.
    members: Members | None = field(default=None, compare=False)
    # Each uncertainty keeps its random stream for good, so no edit redraws another's members.
    streams: dict[str, int] = field(default_factory=dict, compare=False)
    # What was there before a switch, so that switching back is exact: see `_switched`.
    earlier: dict[Switch, dict[Any, Any]] = field(default_factory=dict, compare=False)
    left: dict[str, Case] = field(default_factory=dict, compare=False)  # scenarios, when last shown
    # Each scenario's order of changes. One that is removed keeps its place, for when it returns.
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    # Reading

    @property
    def base(self) -> str:
        return self.cases[self.scenario].base

    @cached_property
    def factors(self) -> Factors:
        """They include the uncertain numbers of changes that only another scenario has."""
        named = [(name, change["of"]) for name, change in self.changes.items() if "of" in change]
        return factors_with_idle(self.model, tuple(named), self.vary)

    @cached_property
    def bare_of(self) -> dict[str, str]:
        """The name for both sectors. Start states have one only where the study used it."""
        used = filter(BARE_STARTS.__contains__, (*self.added_sliders, *self.vary))
        return BARE_OF | {target: bare for bare in used for target in targets_of(bare)}

    def published(self, name: str) -> float:
        """For a number of a change, that of its parameter, or the start of its state."""
        if is_state(name := self.factors[name].of or name, self.model):
            return self._start_of(name)
        return self.model.start(self.base)[targets_of(name)[0]]

    def _start_of(self, state: str) -> float:
        """An index such as cpi has no start state, and starts at 1."""
        return self.model.start(self.base).get(INITIAL + states_named(state, self.model)[0], 1.0)

    @property
    def has_data(self) -> bool:
        return self.end_of_data is not None

    @property
    def end_of_data(self) -> float | None:
        if self.members is None or self.members.data_years is None:
            return None
        return float(self.members.data_years.values.max())

    @property
    def members_years_zero(self) -> Array | None:
        return None if self.members is None else self.members.year_zero

    @property
    def year_zero(self) -> Array | None:
        """Of each opened member, or one for all. Their median stands in once they are gone."""
        years = self.members_years_zero
        if years is None:
            return np.array([self.others["year_zero"]]) if "year_zero" in self.others else None
        return years if self.has_given_members else np.median(years, keepdims=True)

    @cached_property
    def calendar_years(self) -> tuple[float, float] | None:
        """The first and the last in which a change can start for every member."""
        if (zero := self.year_zero) is None:
            return None
        first = math.ceil(zero.max())
        return float(first), float(max(math.floor(zero.min() + self.t_end), first + 1))

    def subject(self, changed: str) -> str:
        """The parameter or state that a change is of."""
        return str(self.changes.get(changed, {}).get("of", changed))

    def is_jump(self, changed: str) -> bool:
        return is_state(self.subject(changed), self.model)

    def leaders(self, changed: str) -> list[str]:
        """The change itself, the one that it is `with`, and so on. The last states the times."""
        chain = [changed]
        for name in chain:
            leader = self.changes[name].get("with", "")
            chain += [c for c in self.changes if overlap(c, leader) and c not in chain][:1]
        return chain

    def followers(self, changed: str) -> list[str]:
        return [c for c, change in self.changes.items() if overlap(change.get("with", ""), changed)]

    def kinds(self, changed: str) -> tuple[str, ...]:
        """Those that a change can be switched to. A path has no times to take or to share."""
        if self.is_jump(changed):
            states = states_named(self.subject(changed), self.model)
            is_price_level = any(self.model.states[s].form is Form.AS_LOG for s in states)
            return ("factor",) if is_price_level else _KINDS_OF_A_JUMP
        shares_times = "with" in self.changes.get(changed, {}) or self.followers(changed)
        return tuple(kind for kind in KINDS if not (shares_times and kind == "path"))

    def dates_of(self, name: str) -> tuple[float, float] | None:
        """The calendar years, for a number that is one."""
        holders = self._changes_with(name) if self.factors[name].key in _DATES else []
        return self.calendar_years if any("calendar" in self.changes[c] for c in holders) else None

    def _changes_with(self, name: str) -> list[str]:
        """The changes that hold a number such as r_l_start."""
        factor = self.factors[name]
        return [
            changed
            for changed, change in self.changes.items()
            if _takes(change, factor.key) and overlap(changed, factor.change)
        ]

    def is_uncertain(self, name: str) -> bool:
        """A number of a change is so only where a change takes it."""
        if name not in self.vary or not (key := self.factors[name].key):
            return name in self.vary
        return any(key not in self.changes[c].get("fixed", ()) for c in self._changes_with(name))

    def value(self, name: str) -> float:
        """Where the slider stands."""
        if self.is_uncertain(name):
            return spreads.centre_of(name, self.vary[name], self.factors)
        if key := self.factors[name].key:
            return float(self.changes[self._changes_with(name)[0]][key])
        return self.values.get(targets_of(name)[0], self.published(name))

    def number(self, name: str) -> Number:
        return self.vary[name] if self.is_uncertain(name) else self.value(name)

    def valid(self, name: str) -> Range:
        dates = self.dates_of(name)
        return Range(dates[0], math.inf, True) if dates else self.factors[name].valid

    def scale(self, name: str) -> SliderRange:
        first, last = self.dates_of(name) or (0.0, self.t_end)
        low, high, step = slider_range(
            name, self.factors[name], self.published(name), self.value(name) - first, last - first
        )
        return SliderRange(tidy(first + low), tidy(first + high), step)

    @property
    def varied(self) -> dict[str, Spread]:
        """What is uncertain in this scenario. Numbers of changes come and go with that."""
        used = filter(self.is_uncertain, self.vary)
        return {n: self.vary[n] for n in sorted(used, key=self.streams.__getitem__)}

    @property
    def draws(self) -> list[str]:
        """What gives each member its own path of noise. It is varied, but has no slider."""
        return [name for name in self.varied if self.factors[name].key == DRAW]

    @property
    def varied_sliders(self) -> list[str]:
        draws = self.draws
        return [name for name in self.varied if name not in draws]

    @property
    def correlated(self) -> Pairs:
        """The correlations that hold: both numbers are drawn, or both are the opened members'."""
        is_given = {name: shape_of(spread) == MEMBERS for name, spread in self.vary.items()}
        return tuple(
            (first, second, value)
            for first, second, value in self.correlations
            if first in is_given and is_given[first] == is_given.get(second)
        )

    @property
    def has_given_members(self) -> bool:
        return any(shape_of(spread) == MEMBERS for spread in self.varied.values())

    def follows_path(self, name: str) -> bool:
        """Then its own value has no effect."""
        changed = (self.subject(c) for c, change in self.changes.items() if "path" in change)
        return {target for c in changed for target in targets_of(c)}.issuperset(targets_of(name))

    def numbers_of(self, changed: str) -> list[str]:
        """The names of the numbers of a change, but for any that a user's parameter has taken."""
        names = (number_name(changed, key) for key in numbers_in(self.changes[changed]))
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
        for name in (*self.added_sliders, *self.varied_sliders, *own):
            name = self.bare_of.get(name, name)
            is_split = len(targets_of(name)) > 1 and self._is_split(name)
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
        earlier = _with(self.earlier, switch, None) | {switch: known}  # the latest last
        return replace(self, earlier=earlier), known[new]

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
            if (until := number_name(changed, "until")) in self.numbers_of(changed):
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
            is_date = bool(self.dates_of(name))
            spread = spreads.new_spread(
                shape, self.value(name), self.valid(name), high - low, is_date
            )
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
        if bare := self.bare_of.get(name):
            (other,) = set(targets_of(bare)) - {name}
            return self._joined(bare, other)
        return replace(
            self,
            added_sliders=tuple(other for other in self.added_sliders if not overlap(other, name)),
            values=_swapped(self.values, {}, targets_of(name)),
            vary=_with(self.vary, name, None),
        )

    # Editing a change

    def _in_order(self) -> "Settings":
        """Each change in the place that it has in this scenario. A new one goes on top."""
        known = self.orders.get(self.scenario, self.cases[self.scenario].changes)
        order = tuple(dict.fromkeys((*known, *self.changes)))
        changes = {name: self.changes[name] for name in order if name in self.changes}
        return replace(self, changes=changes, orders=self.orders | {self.scenario: order})

    def _with_draws(self) -> "Settings":
        """New noise gets its draws here, so that they too keep a random stream for good."""
        edited = self
        for changed, change in self.changes.items():
            drawn = (self.factors[name].change for name in self.draws)
            lacks = _takes(change, DRAW) and not any(overlap(changed, other) for other in drawn)
            if lacks and self.factors[name := number_name(changed, DRAW)].key:
                edited = edited._with_number(name, dict(A_DRAW.spec))
        return edited

    def _with_change(self, name: str, change: PlainChange | None) -> "Settings":
        """Uncertainties go with their numbers, but not the study's own, which scenarios share."""
        edited = replace(self, changes=_with(self.changes, name, change))._in_order()
        gone = self.varied.keys() - edited.varied.keys() - self.cases[self.scenario].vary.keys()
        return replace(edited, vary=_swapped(self.vary, {}, gone))._with_draws()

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
        if followers := self.followers(name):
            raise InputError(
                f"{name} gives its times to {listed(followers)}, which must be removed first; to "
                "keep only the times, set its size to no change"
            )
        return self._switch_change((name, "kind"), kind_of(self.changes[name]), None, None)

    def _usual_start(self, is_calendar: bool) -> float:
        """A third into the run, or into what is left of it after the data."""
        if not (is_calendar and self.calendar_years):
            return float(f"{self.t_end / 3:.2g}")
        first, last = self.calendar_years
        end = self.end_of_data
        if end is not None and first < end < last - 1:
            first = end
        return float(round(first + (last - first) / 3))

    def _new_change(self, name: str, kind: str, old: PlainChange) -> PlainChange:
        """Large enough to see, and of the same thing and at the same times as `old`."""
        change: PlainChange = {key: old[key] for key in ("of", "with", "calendar") if key in old}
        subject, start = old.get("of", name), self._usual_start("calendar" in old)
        if is_jump := is_state(subject, self.model):
            own = self._start_of(subject)
            goal = tidy(0.8 * own)
        else:
            own, (low, high, _) = self.value(subject), self.scale(subject)
            size = abs(own) / 5 or (high - low) / 5
            goal = tidy(own + size if self.valid(subject).holds(own + size) else own - size)
        if kind == "path":
            first = self.calendar_years[0] if "calendar" in old and self.calendar_years else 0.0
            return change | {"path": [[first, own], [max(start, first + 1e-6), goal]]}
        factor = tidy(goal / own) if own else 0.8 if is_jump else 1.2
        sizes = {"to": goal, "by": tidy(goal - own), "factor": factor}
        sizes["growth"] = 0.002 if goal > own else -0.002
        change |= _USUAL_NOISE if kind == "noise" else {kind: sizes[kind]}
        if "with" not in old:
            change["start"] = old.get("start", start)
            change |= {} if kind in WITHOUT_RAMP or is_jump else {"years": old.get("years", 0.0)}
        change |= {key: old[key] for key in ENDS if key in old}
        fixed = [key for key in old.get("fixed", ()) if key in change]
        return _with(change, "fixed", fixed or None)

    def with_change_kind(self, name: str, kind: str | None = None) -> "Settings":
        """Without a kind: the change that was just removed, or else one to a new value."""
        switch = name, "kind"
        kind = kind or self._last_choice(switch, self._change_state(name)) or "to"
        if old := self.changes.get(name):
            return self._switch_change(
                switch, kind_of(old), kind, self._new_change(name, kind, old)
            )
        removed, _ = self._recalled(switch, self._change_state(name)).get(kind, (None, None))
        fresh = removed or self._new_change(name, kind, self._new_words)
        return self._switch_change(switch, None, kind, fresh)

    @property
    def _new_words(self) -> PlainChange:
        return {"calendar": True} if self.calendar_years else {}

    def _removed_change_of(self, subject: str) -> str | None:
        """The name of the latest that can return as it was."""
        for name, what in reversed(self.earlier):
            if what == "kind" and not any(overlap(name, other) for other in self.changes):
                known = self._recalled((name, what), self._change_state(name))
                change, _ = known.get(self._last_choice((name, what), (None, {})), (None, None))
                if change and change.get("of", name) == subject:
                    leader = change.get("with")
                    if not leader or any(overlap(leader, other) for other in self.changes):
                        return name
        return None

    def with_change_of(self, subject: str) -> "Settings":
        """A change that was removed returns. Else a new one goes on top of those that it has."""
        if name := self._removed_change_of(subject):
            return self.with_change_kind(name)
        is_jump = is_state(subject, self.model)
        if not is_jump and not any(overlap(subject, self.subject(c)) for c in self.changes):
            return self.with_change_kind(subject)
        stem = f"{subject}_{'jump' if is_jump else 'change'}"
        taken = {*self.changes, *(name for case in self.cases.values() for name in case.changes)}
        names = (stem if place == 1 else f"{stem}_{place}" for place in count(1))
        name = next(
            n for n in names if n not in taken and number_name(n, "start") not in self.factors
        )
        # A factor keeps the course that the earlier ones give, as a new value would not.
        kind = "factor" if is_jump or self.value(subject) else "by"
        fresh = self._new_change(name, kind, {"of": subject} | self._new_words)
        return self._switch_change((name, "kind"), None, kind, fresh)

    def with_end(self, name: str, ends: bool) -> "Settings":
        old = self.changes[name]
        change = {key: value for key, value in old.items() if key not in ENDS}
        change = _with(change, "fixed", [k for k in old.get("fixed", ()) if k in change] or None)
        if ends:
            ramp = self.value(number_name(name, "years")) if "years" in change else 0.0
            change["lasts"] = tidy(ramp + self.t_end / 10)
        return self._switch_change((name, "ends"), is_temporary(old), ends, change)

    def _with_duration(self, name: str, is_used: bool) -> "Settings":
        """While its start is uncertain a change has `lasts` for `until`, and so keeps its length.

        Where the study itself varies one of those times, `until` keeps its meaning.
        """
        change, opened = self.changes.get(name, {}), self.cases[self.scenario].vary
        is_varied = number_name(name, "start") in opened or any(
            number_name(name, key) in self.vary for key in ENDS
        )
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
                number_name(name, k) for k in first.keys() & second.keys() if first[k] != second[k]
            ]
        changes = _swapped(self.changes, last.changes, changed)
        for _ in last.changes:  # a change needs its leader, and that one its own
            timed = [name for name, change in changes.items() if "path" not in change]
            leaders = [change["with"] for change in changes.values() if "with" in change]
            lost = [one for one in leaders if not any(overlap(one, name) for name in timed)]
            changes |= {n: c for n, c in last.changes.items() if any(overlap(n, x) for x in lost)}
        edited = replace(
            self,
            scenario=scenario,
            values=_swapped(self.values, last.values, self.differences(scenario)),
            changes=changes,
            vary=_swapped(self.vary, last.vary, numbers),
            left=self.left | {self.scenario: Case(self.base, self.values, self.changes, self.vary)},
        )
        return edited._in_order()._with_draws()

    def differences(self, scenario: str) -> list[str]:
        """The values in which another scenario differs from this one."""
        old, new = (
            self.model.start(case.base) | case.values
            for case in (self.cases[self.scenario], self.cases[scenario])
        )
        return [name for name in old if old[name] != new[name]]
