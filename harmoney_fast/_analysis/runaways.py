"""Where runaway debt makes the size of a number meaningless.

A member whose debt ratio reaches 1e42 still has the status ok. That says only that it ran away.
"""

import numpy as np
import xarray as xr

from .._model.outcomes import OUTCOMES, RUNAWAY_DEBT_RATIO
from .._results.arrays import quantiles
from .._results.result import Result

RAN_AWAY = OUTCOMES["runaway"].verb  # stands in place of such a number
_TIMES_SOUND = 100  # the size of the output among the members that did not run away
_WITHOUT_SOUND = 1e6  # where every member ran away


def is_debt_ratio(values: xr.DataArray) -> bool:
    """Whether these are years of GDP."""
    name = str(values.name)
    is_years = values.attrs.get("units") == "year"
    return is_years and name.startswith("debt_ratio") and "_time" not in name


def largest_meaningful(result: Result, values: xr.DataArray) -> float:
    """The size beyond which a summary only tells of a runaway. It is infinite if none is beyond."""
    flags = result.outcome("runaway")
    if flags is None or not result.counts["runaway"]:
        return np.inf
    sizes, ran_away = (one.values for one in xr.broadcast(abs(values.astype(float)), flags == 1))
    sound = quantiles(sizes[~ran_away], [0.95])[0]
    if is_debt_ratio(values):
        limit = RUNAWAY_DEBT_RATIO
    else:
        limit = _WITHOUT_SOUND if np.isnan(sound) else _TIMES_SOUND * max(sound, 1.0)
    return float(limit) if (sizes[ran_away] > limit).any() else np.inf
