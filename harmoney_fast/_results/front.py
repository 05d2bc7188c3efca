"""Read the result of a search: its levers, its goals, and its policies as scenarios."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._model.harmoney.parameters import targets_of
from .._study.scenarios import NamedScenario
from .._study.study import Study
from .stored import SEARCH, opened, stored_study

if TYPE_CHECKING:
    import xarray as xr

NO_POLICY = "no policy"
LEVER = "lever"  # the attribute that marks a lever's coordinate, and holds its range


COLUMNS = ("policy", "meets_limits", "tie_group", "beaten", "ended_early")
PARTS = ("", "_conf", "_searched", "_no_policy")  # stored after each goal's name


class Goal(NamedTuple):
    name: str
    text: str
    sign: int  # 1 where less is better, and -1 where more is

    @property
    def aim(self) -> str:
        return "lower" if self.sign > 0 else "higher"


def whole_scenario(study: Study) -> NamedScenario:
    """All that a study of one scenario sets and changes, with each sector on its own.

    But both sectors' noise keeps its bare name, and with that its one path.
    """
    (name,) = study.scenarios
    named, changes = study.changes_as_named(name), {}
    for key, (own, change) in named.items():
        is_shared = change.kind == "noise" and all(named[t][0] == own for t in targets_of(own))
        changes[own if is_shared else key] = change
    return NamedScenario(study.scenario_named(name).base, study.fixed_in(name), changes)


def _keys_of(change: str) -> set[str]:
    return {change, *targets_of(change)}


def without_policy(study: Study, levers: Collection[str]) -> NamedScenario:
    """Without the changes that hold a lever, and those that go `with` them."""
    own, known = whole_scenario(study), study.factors
    held = {key for name in levers if known[name].key for key in _keys_of(known[name].change)}
    for _ in own.changes:
        held |= {k for k, c in own.changes.items() if c.leader and targets_of(c.leader)[0] in held}
    return replace(own, changes={k: c for k, c in own.changes.items() if k not in held})


def with_policy(study: Study, policy: dict[str, float]) -> NamedScenario:
    own = whole_scenario(study)
    for name, value in policy.items():
        factor = study.factors[name]
        if not factor.key:
            own.fixed.update(dict.fromkeys(factor.targets, value))
        for key in own.changes.keys() & _keys_of(factor.change) if factor.key else ():
            change = own.changes[key]
            own.changes[key] = replace(change, numbers=change.numbers | {factor.key: value})
    return own


class Front:
    """What the result of a search holds, after whatever slicing."""

    def __init__(self, ds: "xr.Dataset") -> None:
        if SEARCH not in ds.attrs:
            raise InputError(
                "this needs the result of a search (`optimize`), and is an ordinary run"
            )
        try:
            self.record: dict[str, Any] = json.loads(ds.attrs[SEARCH])
            self.levers = list(self.record["levers"])
            senses = {"maximize": -1, "minimize": 1}
            self.goals = [
                Goal(name, text, sign)
                for key, sign in senses.items()
                for name, text in self.record[key].items()
            ]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"the `{SEARCH}` attribute of this result is damaged") from None
        needed = [*COLUMNS, *self.levers, *(goal.name + p for goal in self.goals for p in PARTS)]
        if lost := [name for name in needed if name not in ds.variables]:
            raise InputError(f"this search has lost {', '.join(lost)}; pass all of its variables")
        self.study, self.ds = stored_study(ds), ds
        if not self.ds.policy.size:
            raise InputError("this search has no policies left: the selection is empty")
        is_present = np.ravel(ds.meets_limits.notnull())
        if not is_present.all():  # masked by `where`
            self.ds = ds.isel(policy=np.flatnonzero(is_present))

    def column(self, name: str) -> Array:
        return np.broadcast_to(self.ds[name].values.astype(float), self.ds.policy.size)

    @property
    def names(self) -> list[str]:
        return [f"policy {label}" for label in np.ravel(self.ds.policy.values)]

    def scenarios(self) -> dict[str, NamedScenario]:
        """No policy, and then each policy."""
        found = {NO_POLICY: without_policy(self.study, self.levers)}
        for name, *values in zip(self.names, *map(self.column, self.levers), strict=True):
            if name in found:
                raise InputError(f"this Dataset holds {name} twice, as after joining searches")
            found[name] = with_policy(
                self.study, dict(zip(self.levers, map(float, values), strict=True))
            )
        return found

    def lever_without_policy(self, name: str) -> float:
        """NaN for a number of a change, which is then not made."""
        (base,) = self.study.base_values.values()
        values = {base.get(target, np.nan) for target in self.study.factors[name].targets}
        return values.pop() if len(values) == 1 else np.nan


def is_search(source: object) -> bool:
    """Of a Dataset, or the path of a result."""
    with opened(source, takes_search=True) as ds:
        return SEARCH in ds.attrs


@contextmanager
def reading_front(source: object) -> Iterator[Front]:
    with opened(source, takes_search=True) as ds:
        yield Front(ds)
