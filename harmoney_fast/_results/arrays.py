"""Read the values of a result a slab at a time, so that a file of any size will do."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._arrays import Array, Labels
from .._errors import InputError
from .._model import summaries
from .lazy import OnDemand
from .result import AXES

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

SLAB_BYTES = 16 * 2**20
_SLABS_FOR_A_CHUNK = 4
LARGEST = 1e300  # what has overflowed counts as this


def as_numbers(values: xr.DataArray) -> xr.DataArray:
    if values.dtype.kind in "fiub":
        return values
    if values.dtype.kind == "O":  # true and false, after a mask
        with suppress(TypeError, ValueError):
            return values.astype(float)
    raise InputError(f"{values.name} does not hold numbers")


def member_slabs(members: int, values_each: int) -> Iterator[slice]:
    step = max(1, SLAB_BYTES // (8 * values_each))
    return (slice(start, start + step) for start in range(0, members, step))


def time_slabs(values: xr.DataArray) -> Iterator[Array]:
    """All members at a few times, as (member, time). A summary is one slab of one column."""
    if "time" not in values.dims:
        yield np.asarray(values.values, float)[:, None]
        return
    step = max(1, SLAB_BYTES // (8 * values.sizes["member"]))
    tile = (values.encoding.get("chunksizes") or (1,))[-1]
    # Whole chunks of the file where they fit, since a part of one takes as long to read.
    step = step - step % tile if step > tile else min(tile, _SLABS_FOR_A_CHUNK * step)
    for start in range(0, values.sizes["time"], step):
        slab = values.isel(time=slice(start, start + step)).compute()
        yield np.asarray(slab.transpose("member", "time").values, float)


def reduced(series: xr.DataArray, request: summaries.Request) -> xr.DataArray:
    """A summary of a series."""
    series = series.isel(time=[-1]) if request.kind == "final" else series
    time = series.time.values.astype(float)

    def reduce(part: xr.DataArray) -> Array:
        values = part.compute().transpose(..., "time").values
        values = values if values.dtype.kind == "f" else values.astype(float)
        # Copied, since a view of the last time would keep its whole slab alive.
        return np.array(summaries.reduce(request, values, time))

    template = series.isel(time=0, drop=True)
    if "member" in series.dims:
        members = series.sizes["member"]
        slabs = member_slabs(members, series.size // members)
        parts = [reduce(series.isel(member=slab)) for slab in slabs]
        values = np.concatenate(parts, template.dims.index("member"))
    else:
        values = reduce(series)
    meaning, unit = series.attrs.get("long_name", series.name), series.attrs.get("units", "")
    attributes = summaries.describe(request, str(meaning), str(unit))
    return xr.DataArray(values, template.coords, template.dims, attrs=attributes)


class _Combined(OnDemand):
    """A function of several variables."""

    def __init__(
        self,
        function: Callable[[dict[str, Array]], ArrayLike],
        operands: Mapping[str, xr.Variable],  # type: ignore[type-arg]
    ) -> None:
        self._function, self._operands = function, operands
        sizes = {dim: size for v in operands.values() for dim, size in v.sizes.items()}
        self.dims = sorted(sizes, key=lambda dim: AXES.index(dim) if dim in AXES else -1)
        self.shape, self.dtype = tuple(sizes[dim] for dim in self.dims), np.dtype(float)

    def _read(self, key: tuple[int | slice | Labels, ...]) -> Array:
        chosen = dict(zip(self.dims, key, strict=True))
        parts = {
            name: values.isel(chosen, missing_dims="ignore").compute()
            for name, values in self._operands.items()
        }
        sizes = {dim: size for part in parts.values() for dim, size in part.sizes.items()}
        dims = [dim for dim in self.dims if dim in sizes]
        arrays = {name: np.asarray(part.set_dims(dims), float) for name, part in parts.items()}
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(self._function(arrays), [sizes[dim] for dim in dims]))


def combined(
    function: Callable[[dict[str, Array]], ArrayLike], operands: Mapping[str, xr.DataArray]
) -> xr.DataArray:
    """`function` of aligned operands, element by element. Nothing is read until it is needed."""
    array = _Combined(function, {name: values.variable for name, values in operands.items()})
    coordinates = {
        name: coordinate.variable
        for values in reversed(list(operands.values()))
        for name, coordinate in values.coords.items()
    }
    return xr.DataArray(array.as_variable(), coordinates)


def by_scenario(data: Labelled) -> Iterator[tuple[str | None, Labelled]]:
    """Each scenario's part of a Dataset or DataArray. The name is None without that dimension."""
    if "scenario" not in data.dims:
        yield None, data
        return
    for position, name in enumerate(data.scenario.values):
        yield str(name), data.isel(scenario=position)


def quantiles(values: ArrayLike, shares: Sequence[float], axis: int | None = None) -> Array:
    """Quantiles among the values that are not NaN, with the shares as the first axis.

    One that overflowed counts as the largest. NumPy's nanquantile would loop in Python.
    """
    array = np.asarray(values, float)
    ordered = np.array(array.ravel() if axis is None else np.moveaxis(array, axis, -1), order="C")
    if not ordered.shape[-1]:
        return np.full((len(shares), *ordered.shape[:-1]), np.nan)
    np.clip(ordered, -LARGEST, LARGEST, out=ordered).sort(axis=-1)  # NaN comes last
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    position = last * np.asarray(shares)
    below = position.astype(int)
    low, high = (np.take_along_axis(ordered, i, -1) for i in (below, np.minimum(below + 1, last)))
    return np.moveaxis(low + (high - low) * (position - below), -1, 0)


def quantiles_over_time(series: xr.DataArray, shares: Sequence[float]) -> Array:
    """(share, time), among the members that are still running; NaN where none is."""
    return np.hstack([quantiles(slab, shares, axis=0) for slab in time_slabs(series)])
