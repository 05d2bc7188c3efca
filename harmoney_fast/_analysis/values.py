"""Get at the values of a result by name, a slab at a time, so that a file of any size will do."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._errors import InputError, match_name
from .._model.status import COLLAPSED, OK
from .._model.summaries import REQUESTS, SUMMARIES, describe
from .._store.results import reading

SLAB_BYTES = 64 * 2**20


def member_slabs(members: int, values_each: int) -> Iterator[slice]:
    step = max(1, SLAB_BYTES // (8 * values_each))
    return (slice(start, start + step) for start in range(0, members, step))


def time_slabs(values: xr.DataArray) -> Iterator[NDArray[np.float64]]:
    """All members at a few times, as (member, time). A summary is one slab of one column."""
    if "time" not in values.dims:
        yield np.asarray(values.values, float)[:, None]
        return
    step = max(1, SLAB_BYTES // (8 * values.sizes["member"]))
    tile = (values.encoding.get("chunksizes") or (1,))[-1]
    step -= step % tile if step > tile else 0  # whole chunks of the file, where they fit
    for start in range(0, values.sizes["time"], step):
        slab = values.isel(time=slice(start, start + step)).compute()
        yield np.asarray(slab.transpose("member", "time").values, float)


def _derived(series: xr.DataArray, name: str, kind: str) -> xr.DataArray:
    def reduce(part: xr.DataArray) -> Any:
        part = part.compute().transpose(..., "time")
        return SUMMARIES[kind].reduce(part.values, series.time.values)

    if "member" in series.dims and series.size:
        members = series.sizes["member"]
        axis = [dim for dim in series.dims if dim != "time"].index("member")
        slabs = member_slabs(members, series.size // members)
        # Copied, since a view of the last time would keep its whole slab alive.
        values = np.concatenate([reduce(series.isel(member=s)).copy() for s in slabs], axis)
    else:
        values = reduce(series)
    template = series.isel(time=0, drop=True)
    return xr.DataArray(values, template.coords, template.dims, name, describe(name))


def values_of(ds: xr.Dataset, name: Any) -> xr.DataArray:
    """A stored variable, `collapsed`, or a summary derived from a stored series."""
    stored = [str(key) for key in ds.data_vars]
    name = match_name(
        name,
        (*stored, "collapsed", *REQUESTS),
        "output",
        f"this result has {', '.join(stored[:20])}",
    )
    if name in stored:
        return ds[name]
    if name == "collapsed":
        flags = (ds.status == COLLAPSED).astype("int8").rename(name)
        flags.attrs = {"long_name": "whether the economy collapsed", "units": "1"}
        return flags
    series, kind = REQUESTS[name]
    if kind is None or series not in stored or "time" not in ds[series].dims:
        raise InputError(
            f"{name} was not kept; this result has {', '.join(stored[:20])}. "
            f"Run the study again with {name} among its outputs"
        )
    return _derived(ds[series], name, kind)


def summary(ds: Any, name: str) -> xr.DataArray:
    """Get one number per member, deriving it where only its series was stored.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result.
    name : str
        A summary such as ``"debt_ratio_max"``, or ``"collapsed"`` or ``"t_stop"``.

    Returns
    -------
    xarray.DataArray
        Over `member`, and `scenario` if the result has it.
    """
    with reading(ds) as result:
        return values_of(result, name).compute()


def by_scenario(data: Any) -> Iterator[tuple[str | None, Any]]:
    """Each scenario's part of a Dataset or DataArray. The name is None without that dimension."""
    if "scenario" not in data.dims:
        yield None, data
        return
    for position, name in enumerate(data.scenario.values):
        yield str(name), data.isel(scenario=position)


def ended_early(ds: xr.Dataset) -> int:
    return int(np.count_nonzero(ds.status.values != OK))


def require_members(ds: xr.Dataset, purpose: str) -> None:
    if not ds.sizes.get("member"):
        raise InputError(f"{purpose} needs an ensemble with members, not a single run")


def quantiles_over_time(series: xr.DataArray, shares: Any) -> NDArray[np.float64]:
    """(share, time), among the members that are still running; NaN where none is."""
    columns = []
    for slab in time_slabs(series):
        for values in slab.T:
            finite = values[np.isfinite(values)]
            columns.append(
                np.quantile(finite, shares) if len(finite) else np.full(len(shares), np.nan)
            )
    return np.array(columns).T
