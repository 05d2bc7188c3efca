"""Solve a study, and boil its members down to what the charts draw."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.outcomes import OK, ORIGIN
from .._run.members import solve_members
from .._storage.blocks import Blocks
from .._storage.memory import MemoryStore
from .._study.sampling import draw_sample
from .._study.study import Study
from .settings import Settings
from .studies import Checked

if TYPE_CHECKING:
    import xarray as xr

Array = NDArray[np.float64]
Limits = tuple[float, float]

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_CALM_DEBT_RATIO = 10.0  # years; the paper's scenarios stay under 6.6
_DWARFING = 8.0  # a span this many times the bulk's would flatten the bulk
_LARGEST = 1e300  # what overflowed counts as this


class Band(NamedTuple):
    quantiles: Array  # (quantile, time), among the members that are still running
    whole: Limits  # NaN if no member has a value
    bulk: Limits  # what the axis should show


@dataclass(frozen=True, eq=False)
class Picture:
    settings: Settings
    study: Study
    sample: Array
    arrays: dict[str, NDArray[Any]]
    bands: dict[str, Band]

    @property
    def members(self) -> int:
        return len(self.sample)

    @property
    def times(self) -> Array:
        return self.study.solving.times

    @property
    def troubles(self) -> dict[str, int]:
        """How many members had each. One can have several."""
        arrays = self.arrays
        found = {name: arrays[name] for name in ("runaway", "die_off")}
        found |= {"failed": arrays["status"] != OK, "infeasible": ~arrays["feasible"]}
        return {name: int(np.count_nonzero(flags)) for name, flags in found.items()}

    def dataset(self) -> "xr.Dataset":
        """As `run_ensemble` would give it."""
        store = MemoryStore(self.study, self.sample, Blocks(1, self.members, self.members))
        origin = np.full(self.members, self.study.origins[self.study.scenarios[0]])
        store.put(0, self.arrays | {ORIGIN: origin})
        return store.finish()


def quantiles_of(values: Array) -> Array:
    """NumPy's nanquantile over members, by one sort: it would loop over the times in Python."""
    ordered = np.array(values.T, float, order="C")
    np.clip(ordered, -_LARGEST, _LARGEST, out=ordered).sort(axis=1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)[:, None]
    position = last * np.array(list(QUANTILES.values()))
    below = position.astype(int)
    low, high = (np.take_along_axis(ordered, i, 1) for i in (below, np.minimum(below + 1, last)))
    return np.ascontiguousarray((low + (high - low) * (position - below)).T)


def _limits(values: Array) -> Limits:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _bulk(values: Array, quantiles: Array, calm: NDArray[np.bool_] | None) -> Limits:
    """The range that matters: before members run away, and without a spike of the last few."""
    low, high = _limits(quantiles)
    middle = quantiles[1:-1]
    if calm is not None:
        quantiles = quantiles_of(np.where(calm, values, np.nan))
        middle = quantiles[1:-1]
    for narrower, room in ((quantiles, 0.25), (middle, 1.5)):
        least, most = _limits(narrower)
        if high - low > _DWARFING * (most - least) > 0:
            margin = room * (most - least)
            low, high = max(low, least - margin), min(high, most + margin)
    return low, high


def take_picture(job: Checked, cancel: threading.Event | None = None) -> Picture:
    study = job.study
    sample = np.asfortranarray(draw_sample(study))
    inputs = study.inputs(study.scenarios[0], sample)
    arrays = solve_members(study.solving, inputs, len(sample), cancel, wait=False)
    calm = None
    if arrays["runaway"].any():
        calm = ~np.logical_or.accumulate(abs(arrays["debt_ratio"]) > _CALM_DEBT_RATIO, axis=1)
    bands = {}
    for name in job.settings.charts:
        quantiles = quantiles_of(arrays[name])
        bands[name] = Band(quantiles, _limits(quantiles), _bulk(arrays[name], quantiles, calm))
    return Picture(job.settings, study, sample, arrays, bands)
