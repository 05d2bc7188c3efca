"""Run the paper's own scenarios."""

from collections.abc import Mapping

import xarray as xr

from .._ensemble.api import simulate
from .._model.scenarios import SCENARIOS
from .runs import VARIANTS, Run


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
