"""Put one layer on top of another: a call on a study file or a result.

docs/studies.md has the table of precedence that this module follows.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import TypeVar

from .._diagnostics import emit, warn
from .._errors import squash
from .._model.harmoney.parameters import targets_of
from .._model.quantities import INITIAL
from .changes import Change, Override
from .conflicts import hidden_by_scenarios
from .layer import Layer
from .options import KEYWORDS, Keywords
from .scenarios import NamedScenario, Scenarios
from .values import mapping

Entry = TypeVar("Entry")
Changes = dict[str, Change]

BY_NAME = [name for name, row in KEYWORDS.items() if row.by_name]
_OF_VARY = ("groups", "streams", "correlations")  # these go with a replaced `vary`
_OF_DESIGN = ("second_order", "streams")  # and these with a replaced `design`


class Origin(Enum):
    """What the lower layer is."""

    STUDY_FILE = auto()
    RESULT = auto()
    FIT = auto()


def single_values(names: Iterable[str]) -> set[str]:
    """What these names set or change, with each sector on its own, and whatever its spelling."""
    return {squash(target) for name in names for target in targets_of(name)}


def overlaps(name: str, others: Iterable[str]) -> bool:
    return not single_values([name]).isdisjoint(single_values(others))


def without(entries: Mapping[str, Entry], names: Iterable[str]) -> dict[str, Entry]:
    """Taking `mu_e` from `mu` leaves `mu_g`."""
    taken = single_values(names)
    kept = {}
    for name, entry in entries.items():
        left = [target for target in targets_of(name) if squash(target) not in taken]
        if len(left) == len(targets_of(name)):
            kept[name] = entry
        else:
            kept |= dict.fromkeys(left, entry)
    return kept


def values_on_top(lower: Mapping[str, float], upper: Mapping[str, float]) -> dict[str, float]:
    return without(lower, upper) | dict(upper)


def changes_on_top(lower: Changes, upper: Changes) -> Changes:
    """A change of the same name takes the earlier one's place in the order. Others come last."""
    covered = single_values(upper)
    merged: Changes = {}
    for name, change in lower.items():
        if covered.isdisjoint(single_values([name])):
            merged[name] = change
            continue
        merged |= without({name: change}, upper)
        merged |= {new: upper[new] for new in upper if overlaps(new, [name])}
    return merged | upper


def _correlations_kept(stored: object, vary: object) -> list[object]:
    """Those between names that a new `vary` still draws."""
    drawn = set()
    if isinstance(vary, Mapping):
        drawn = {squash(str(name)) for name in vary}
    kept: list[object] = []
    for entry in stored if isinstance(stored, list) else ():
        pair = [str(name) for name in entry[:2]] if isinstance(entry, list | tuple) else []
        if drawn.issuperset(map(squash, pair)):
            kept.append(entry)
        else:
            warn("left-out", f"the new vary ends the correlation of {' and '.join(pair)}")
    return kept


def _merged_keywords(lower: Keywords, upper: Keywords, adds_formulas: bool) -> Keywords:
    """Each replaces the lower one whole. A new formula is also kept as an output."""
    dropped: set[str] = set()
    if "vary" in upper:
        dropped.update(_OF_VARY)
    if "design" in upper:
        dropped.update(_OF_DESIGN)
    merged = {key: value for key, value in lower.items() if key not in dropped} | upper
    if "vary" in upper and "correlations" not in upper and lower.get("correlations"):
        merged["correlations"] = _correlations_kept(lower["correlations"], upper["vary"]) or None

    earlier = mapping(lower.get("formulas"), "formulas")
    formulas = mapping(upper.get("formulas"), "formulas")
    if adds_formulas and "formulas" in upper:
        merged["formulas"] = earlier | formulas
    outputs = lower.get("outputs")
    if formulas and "outputs" not in upper and isinstance(outputs, str | list):
        listed = [outputs] if isinstance(outputs, str) else outputs
        merged["outputs"] = [*listed, *(name for name in formulas if name not in earlier)]
    return merged


def _marked(changes: Changes, in_place: Changes, replaceable: Collection[str]) -> Changes:
    """Say of each change whether it restates one `in_place`, or erases a `replaceable` one."""
    marked = {}
    for name, change in changes.items():
        if name in in_place and change.states_the_same(in_place[name]):
            override = Override.RESTATES
        elif overlaps(name, replaceable):
            override = Override.ERASES
        else:
            override = Override.ADDS
        marked[name] = replace(change, override=override)
    return marked


class _Merge:
    """The steps of `merged`, which share what they know of the two layers."""

    def __init__(self, lower: Layer, upper: Layer, origin: Origin) -> None:
        self.origin = origin
        self.keeps_members = "vary" not in upper.keywords
        self.stored = lower.scenarios
        self.new = upper.scenarios
        if self.stored and self.new and self.new.is_choice:
            self.stored = self.stored.choosing(self.new)
            self.new = None
        self.running = self.stored.running() if self.stored else {}

        # The only scenario is where new ones begin, and its changes are the members' own.
        only = next(iter(self.running.values())) if len(self.running) == 1 else None
        self.members_changes = (lower.changes or {}) | (only.changes if only else {})
        if upper.changes and self.keeps_members:
            fitted = self.members_changes if origin is Origin.FIT else {}
            upper = replace(upper, changes=_marked(upper.changes, self.members_changes, fitted))
        self.upper = upper
        self.start = self._under_the_call(only) if only else None
        self.later = self._later_changes()

    def _under_the_call(self, scenario: NamedScenario) -> NamedScenario:
        """A scenario that runs alone would otherwise hide what the call sets."""
        fixed = scenario.fixed
        if any(not name.startswith(INITIAL) for name in fixed):
            fixed = values_on_top(fixed, self.upper.params or {})
        if any(name.startswith(INITIAL) for name in fixed):
            fixed = values_on_top(fixed, self.upper.fixed_starts)
        changes = scenario.changes
        if changes:
            changes = changes_on_top(changes, self.upper.changes or {})
        return NamedScenario(scenario.base, fixed, changes)

    def _later_changes(self) -> Changes:
        """The call's changes, where they must follow those that a result's scenarios bring.

        They then go into each scenario, since the changes for all scenarios come first.
        """
        added = self.upper.changes or {}
        brought = [change for own in self.running.values() for change in own.changes.values()]
        if self.origin is Origin.STUDY_FILE or not brought:
            return {}
        if self.new and not (self.start and self.new.named):
            return {}
        order_matters = any(change.of for change in (*added.values(), *brought))
        return added if order_matters else {}

    def scenarios(self) -> Scenarios | None:
        if self.new:
            named = {name: self._new_scenario(name, own) for name, own in self.new.named.items()}
            return replace(self.new, named=named)
        if self.stored is None or not self.stored.named:
            return self.stored
        if self.start:
            updated = dict.fromkeys(self.running, self.start)
        else:
            updated = {name: self._with_later(own) for name, own in self.running.items()}
            self._warn_of_hidden_settings()
        return replace(self.stored, named=self.stored.named | updated)

    def _new_scenario(self, name: str, scenario: NamedScenario) -> NamedScenario:
        """One without a base begins from the stored scenario."""
        before: Changes = {}
        if self.stored and name in self.stored.named:
            before = self.stored.named[name].changes
        changes = scenario.changes
        if self.keeps_members and changes != before:
            made_with = {} if self.origin is Origin.STUDY_FILE else self.members_changes
            changes = _marked(changes, before, made_with)
        if not scenario.base and self.start:
            fixed = values_on_top(self.start.fixed, scenario.fixed)
            changes = changes_on_top(self.start.changes, changes)
            return NamedScenario(self.start.base, fixed, changes)
        return replace(scenario, changes=changes_on_top(self.later, changes))

    def _with_later(self, scenario: NamedScenario) -> NamedScenario:
        """Its own changes hide those of their names."""
        own = scenario.changes
        later = {name: change for name, change in self.later.items() if not overlaps(name, own)}
        return replace(scenario, changes=own | later)

    def _warn_of_hidden_settings(self) -> None:
        for name in self.upper.fixed:
            self._warn_if_hidden(name, {key: own.fixed for key, own in self.running.items()})
        for name in self.upper.changes or {}:
            self._warn_if_hidden(name, {key: own.changes for key, own in self.running.items()})

    @staticmethod
    def _warn_if_hidden(name: str, settings: Mapping[str, Iterable[str]]) -> None:
        hiding = [scenario for scenario, own in settings.items() if overlaps(name, own)]
        if hiding:
            emit([hidden_by_scenarios(name.removeprefix(INITIAL), hiding)])


def _merged_values(
    lower: dict[str, float] | None, upper: dict[str, float] | None, adds: bool
) -> dict[str, float] | None:
    if upper is None:
        return lower
    return values_on_top(lower or {}, upper) if adds else upper


def merged(lower: Layer, upper: Layer, origin: Origin, adding: Collection[str] = ()) -> Layer:
    """The one layer that says what `upper` on top of `lower` does.

    A keyword of `upper` replaces the lower one whole. But those of BY_NAME that are listed in
    `adding` replace only the entries that they name.
    """
    merge = _Merge(lower, upper, origin)
    changes = lower.changes
    if merge.upper.changes is not None:
        for_all = {} if merge.later else merge.upper.changes
        changes = changes_on_top(changes or {}, for_all) if "changes" in adding else for_all

    params = _merged_values(lower.params, upper.params, "params" in adding)
    initial = _merged_values(lower.initial, upper.initial, "initial" in adding)
    if initial and upper.params:  # a start state may stand under either keyword
        initial = without(initial, upper.params)
    keywords = _merged_keywords(lower.keywords, upper.keywords, "formulas" in adding)
    return Layer(keywords, params, initial, changes, merge.scenarios())
