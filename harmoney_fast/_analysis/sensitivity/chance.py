"""How much of an output's variance is left to chance, in a result with noise."""

from contextlib import suppress

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._errors import InputError
from ..._model.noise import DRAWS
from ..._results.result import Result
from .estimators import ranks_of
from .solver_error import Recipe, solver_of, some_members

_MEMBERS = 512


def _share(first: Array, second: Array, of_ranks: bool) -> float:
    """Jansen's total index: half the mean square of the change, over the variance."""
    pairs = np.column_stack([first, second])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 2 or not np.ptp(pairs):
        return np.nan
    pairs = ranks_of(pairs.reshape(-1, 1)).reshape(-1, 2) if of_ranks else pairs / abs(pairs).max()
    return float(min(np.mean(np.diff(pairs) ** 2) / 2 / pairs.var(), 1))


def chance_in(
    result: Result, indices: xr.Dataset, recipe: Recipe | None, values: xr.DataArray, model: object
) -> xr.DataArray:
    """With its interactions. It is NaN where the members cannot be solved with other paths."""
    chance = xr.full_like(indices.no_variance, np.nan, float)
    own = [name for name in result.draws if name in indices.parameter]
    if own == result.draws:  # a Sobol design has moved them
        chance = indices.share.sel(parameter=own).sum("parameter", skipna=False).clip(0, 1)
    elif solve := solver_of(result, recipe, values, model):
        rows, rng = some_members(values.sizes["member"], _MEMBERS), np.random.default_rng(0)
        few = result.select(member=rows).ds
        paths = {
            name: ("member", rng.integers(DRAWS, size=len(rows)) * 1.0) for name in result.draws
        }
        with suppress(InputError, KeyError):  # joined runs, or renamed scenarios
            again = solve(Result(few.assign_coords(paths), result.study))
            pair = (
                v.transpose(*chance.dims, "member").values
                for v in (values.isel(member=rows).compute(), again)
            )
            of_ranks = indices.get("of_ranks", indices.no_variance & False).values
            chance = chance.copy(
                data=np.vectorize(_share, signature="(n),(n),()->()")(*pair, of_ranks)
            )
    chance.attrs = {"long_name": "share of the variance that is left to chance", "units": "1"}
    return chance
