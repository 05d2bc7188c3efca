"""The spread and the signs of a paired difference."""

from typing import NamedTuple

import numpy as np

from .._store.holdings import Holdings
from .measures import effect_of, summary_of
from .values import quantiles

_ERROR_OVER_RTOL = 50  # the solver's error adds up over the steps of a run
_LARGEST_TOLERANCE = 0.01


class Effect(NamedTuple):
    """One scenario against another. The counts are of members."""

    scenario: str
    against: str
    low: float  # the 5% quantile
    median: float
    high: float
    higher: int
    lower: int
    same: int  # as far as the solver can tell
    left_out: int

    @property
    def pairs(self) -> int:
        return self.higher + self.lower + self.same


def effects_of(held: Holdings, output: object, against: str | None = None) -> list[Effect]:
    """For a summary, one for each of the other scenarios."""
    values = summary_of(held, output, "an effect")
    changes = effect_of(held, values, against, False).compute()
    against = changes.attrs["against"]
    share = min(_ERROR_OVER_RTOL * held.study["rtol"], _LARGEST_TOLERANCE)
    tolerance = share * np.abs(np.nan_to_num(values.sel(scenario=against).values.astype(float)))
    found = []
    for name in changes.scenario.values:
        change = changes.sel(scenario=name).values
        change = np.where(np.abs(change) <= tolerance, 0.0, change)
        signs = [
            int(test.sum()) for test in (change > 0, change < 0, change == 0, np.isnan(change))
        ]
        low, median, high = map(float, quantiles(change, (0.05, 0.5, 0.95)))
        found.append(Effect(str(name), str(against), low, median, high, *signs))
    return found
