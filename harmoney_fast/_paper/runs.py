"""Run the paper's scenarios, and read them as it does: peaks and final values of every member."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._model.harmoney.scenarios import SCENARIOS
from .._run.api import simulate

SETTLED = 5.0  # years: the rounded start state ripples until then, so peaks are sought after

# MC-000 with one of the two costs passed on to prices after all.
VARIANTS = {
    "MC-000 with interest": ("MC-000", {"interest_in_cost": 1.0}),
    "MC-000 with depreciation": ("MC-000", {"depreciation_in_cost": 1.0}),
}


class Run:
    """One scenario. Each method gives one value per member."""

    def __init__(self, ds: xr.Dataset, inputs: Mapping[str, Any]) -> None:
        self._ds, self.inputs = ds.sel(time=slice(SETTLED, None)), inputs
        self.time = self._ds.time.values
        self.ran_to_the_end = np.atleast_1d(ds.status.values == 0)

    def series(self, name: str) -> Any:
        return np.atleast_2d(self._ds[name].values)

    def peak(self, name: str) -> Any:
        return np.fmax.reduce(self.series(name), axis=1)

    def least(self, name: str) -> Any:
        return np.fmin.reduce(self.series(name), axis=1)

    def peak_time(self, name: str) -> Any:
        return self.time[np.argmax(self.series(name) == self.peak(name)[:, None], axis=1)]

    def least_time(self, name: str) -> Any:
        return self.time[np.argmax(self.series(name) == self.least(name)[:, None], axis=1)]

    def at(self, name: str, time: float) -> Any:
        return self.series(name)[:, np.abs(self.time - time).argmin()]

    def final(self, name: str) -> Any:
        return self.series(name)[:, -1]


Runs = Mapping[str, Run]


def published_datasets(params: Mapping[str, float] | None = None) -> dict[str, xr.Dataset]:
    """The 14 scenarios and the two variants, finely sampled. `params` changes them all."""
    cases = {name: (name, dict[str, float]()) for name in SCENARIOS} | VARIANTS
    return {
        name: simulate(scenario, {**(params or {}), **changes}, dt=0.1, rtol=1e-9)
        for name, (scenario, changes) in cases.items()
    }


def as_runs(datasets: Mapping[str, xr.Dataset]) -> dict[str, Run]:
    defaults = SCENARIOS["FC-000"].inputs()
    return {name: Run(ds, defaults) for name, ds in datasets.items()}
