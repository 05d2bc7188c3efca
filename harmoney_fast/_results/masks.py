"""Undo what xarray's `where`, `concat` and `sortby` do to the shape of a result.

`where` sets the status of what it masks to NaN, which a run never does. It also spreads each
variable over the dimensions of its condition, as `concat` does over the one that it joins.
A result that nobody changed is checked in NumPy alone: xarray's arithmetic would import Dask.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, Labels
from .._errors import InputError
from .._model.outcomes import END_TYPES, OK, STATUSES

if TYPE_CHECKING:
    import xarray as xr


def per_run(ds: "xr.Dataset", values: "xr.DataArray") -> Array:
    """As floats, in the shape of `status`."""
    if values.dims != ds.status.dims:
        return np.asarray(values.variable.set_dims(ds.status.sizes).values, float)
    return np.asarray(values.values, float)


def is_present(ds: "xr.Dataset") -> "xr.DataArray":
    return ds.status.astype(float).notnull().compute()


def is_steady(values: "xr.Variable") -> bool:  # type: ignore[type-arg]
    return bool(values.broadcast_equals(values.isel(time=0)))


def _without_spread(ds: "xr.Dataset", series: Collection[str]) -> "xr.Dataset":
    """Take time off what has one value per member."""
    if not is_steady(is_present(ds).variable):
        raise InputError(
            "this Dataset is masked at different times for different members. Mask whole members, "
            'as in ds.where(ds.debt_ratio.max("time") < 5), or whole times, or mask one variable '
            "and pass that as the output"
        )
    spread = [name for name, values in ds.items() if "time" in values.dims and name not in series]
    steady = [name for name in spread if is_steady(ds[name].variable)]
    if any(name in spread and name not in steady for name in (*END_TYPES, "origin")):
        raise InputError("this Dataset joins different runs along time; analyse each by itself")
    return ds.assign({name: ds[name].variable.isel(time=0) for name in steady})


def _in_time_order(ds: "xr.Dataset") -> "xr.Dataset":
    if "time" not in ds.dims:
        return ds
    if "time" not in ds.coords or ds.time.dtype.kind not in "fiu":
        raise InputError("the `time` of this Dataset is no longer a number of years")
    if (np.diff(ds.time.values.astype(float)) > 0).all():
        return ds
    if len(np.unique(ds.time.values)) < ds.sizes["time"]:
        raise InputError('this Dataset holds some times twice; use ds.drop_duplicates("time")')
    return ds.sortby("time")


def _check_statuses(ds: "xr.Dataset") -> None:
    status = per_run(ds, ds.status)
    is_possible = np.isin(status, range(len(STATUSES))) | np.isnan(status)
    never_ran = (status == OK) & (per_run(ds, ds.t_stop) <= 0)
    if not is_possible.all() or never_ran.any():
        raise InputError(
            "the `status` and `t_stop` of this Dataset are not those of any run, as after "
            "arithmetic on a whole result, fillna, or where(..., other). Calculate with single "
            "variables, and pass the answer as the output"
        )


def unmasked(ds: "xr.Dataset", series: Collection[str]) -> tuple["xr.Dataset", Labels | None]:
    """The Dataset as `isel` would have left it, and where its members stood if some were masked.

    A member that is masked in some scenarios only stays, with NaN as its status in those.
    """
    kept = None
    for name in ("member", "scenario", "time"):
        if name in ds.xindexes and ds.xindexes.is_multi(name) and name not in ds.dims:
            raise InputError(
                f"the {name}s of this Dataset are stacked into {ds[name].dims[0]}; use ds.unstack()"
            )
    if "member" in ds.xindexes and ds.xindexes.is_multi("member"):  # as after set_index
        ds = ds.reset_index("member").assign_coords(member=np.arange(ds.sizes["member"]))
    if ds.status.dtype.kind not in "iu":
        present = is_present(ds)
        for dim in present.dims:
            positions = np.flatnonzero(
                present.any([other for other in present.dims if other != dim])
            )
            if len(positions) < present.sizes[dim]:
                ds = ds.isel({dim: positions})
                kept = positions if dim == "member" else kept
        if not present.any():
            raise InputError("this Dataset has no members left: all of it is masked")
    for dim in ("member", "scenario", "time"):
        if ds.sizes.get(dim) == 0:
            raise InputError(f"this Dataset has no {dim}s left: the selection is empty")
    ds = _in_time_order(ds)
    if "time" in ds.status.dims:
        ds = _without_spread(ds, series)
    if "member" not in ds.status.dims:  # one run, or a statistic of several
        return ds, kept
    _check_statuses(ds)
    types = {}
    for name, dtype in END_TYPES.items():
        if name in ds and ds[name].dtype != dtype:
            values = ds[name].astype(float)
            types[name] = values if values.isnull().any() else values.astype(dtype)
    return ds.assign(types) if types else ds, kept
