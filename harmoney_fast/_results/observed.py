"""The data of a fit, as the fit and every run on its members hold them."""

import json
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Array, Mask
from .._storage.kinds import FIT_RECORD
from .._study.members import YEAR, Coordinate, FittedSeries, observed_name, scale_name

if TYPE_CHECKING:
    import xarray as xr


class Data(NamedTuple):
    """One observed series, in the years that have a value."""

    label: str
    unit: str
    credit: str
    years: Array
    values: Array
    is_fitted: Mask
    is_held_out: Mask


def fitted_names(ds: "xr.Dataset") -> list[str]:
    """The series that have a scale and data."""
    prefix = observed_name("")
    observed = (str(name) for name in ds.coords if str(name).startswith(prefix))
    names = (name.removeprefix(prefix) for name in observed)
    return [name for name in names if name and scale_name(name) in ds.coords]


def _fitted_years(ds: "xr.Dataset", name: str) -> dict[str, float]:
    said = ds[observed_name(name)].attrs
    try:
        record = json.loads(ds.attrs[FIT_RECORD])
        since, until = float(record["since"]), record["until"]
        return {"fitted_since": since, "fitted_until": math.inf if until is None else float(until)}
    except (KeyError, TypeError, ValueError):  # a run on a fit says so beside the data
        ends = {"fitted_since": -math.inf, "fitted_until": math.inf}
        return {key: float(said.get(key, end)) for key, end in ends.items()}


def data_of(ds: "xr.Dataset") -> dict[str, Data]:
    found = {}
    for name in fitted_names(ds):
        observed = ds[observed_name(name)]
        if YEAR not in observed.coords or set(observed.dims) - {YEAR}:  # of several fits
            continue
        years, values = (np.ravel(v.values).astype(float) for v in (observed[YEAR], observed))
        since, until = _fitted_years(ds, name).values()
        rows = np.argsort(years)
        rows = rows[~np.isnan(values[rows]) & (years[rows] >= since)]
        if len(rows):
            said, years = observed.attrs, years[rows]
            label = str(said.get("long_name", name)).removeprefix("observed ")
            words = label, str(said.get("units", "")), str(said.get("source", ""))
            found[name] = Data(*words, years, values[rows], years <= until, years > until)
    return found


def end_of_data(ds: "xr.Dataset") -> float | None:
    return max((float(data.years[-1]) for data in data_of(ds).values()), default=None)


def per_member(values: "xr.DataArray", count: int) -> Array:
    """A coordinate of the members, which a mask may have spread over other dimensions."""
    column = values.max([dim for dim in values.dims if dim != "member"]).values
    return np.broadcast_to(column, count).astype(float)


def fitted_series(ds: "xr.Dataset", count: int) -> dict[str, FittedSeries]:
    """What a run on these members keeps of their fit."""
    fitted = {}
    for name in data_of(ds):
        observed = ds[observed_name(name)]
        scale = ds[scale_name(name)]
        fitted[name] = FittedSeries(
            Coordinate(np.ravel(observed.values), observed.attrs | _fitted_years(ds, name)),
            Coordinate(per_member(scale, count), dict(scale.attrs)),
        )
    return fitted


def data_years(ds: "xr.Dataset") -> Coordinate | None:
    if not data_of(ds):
        return None
    return Coordinate(np.ravel(ds[YEAR].values), dict(ds[YEAR].attrs))
