"""Read the result of a search: its levers, its goals, and its policies as scenarios."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .._storage.kinds import SEARCH_RECORD, Kind
from .._study.policy import with_values, without_policy
from .._study.scenarios import NamedScenario
from .stored import opened, stored_study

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


class Front:
    """What the result of a search holds, after whatever slicing."""

    def __init__(self, ds: "xr.Dataset") -> None:
        try:
            self.record: dict[str, Any] = json.loads(ds.attrs[SEARCH_RECORD])
            self.levers = list(self.record["levers"])
            senses = {"maximize": -1, "minimize": 1}
            self.goals = [
                Goal(name, text, sign)
                for key, sign in senses.items()
                for name, text in self.record[key].items()
            ]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"the `{SEARCH_RECORD}` attribute of this result is damaged") from None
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
            found[name] = with_values(
                self.study, dict(zip(self.levers, map(float, values), strict=True))
            )
        return found

    def lever_without_policy(self, name: str) -> float:
        """NaN for a number of a change, which is then not made."""
        (base,) = self.study.base_values.values()
        values = {base.get(target, np.nan) for target in self.study.factors[name].targets}
        return values.pop() if len(values) == 1 else np.nan


@contextmanager
def reading_front(source: object) -> Iterator[Front]:
    with opened(source, [Kind.SEARCH]) as ds:
        yield Front(ds)
