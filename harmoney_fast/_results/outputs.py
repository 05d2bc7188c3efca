"""The values of whatever a user names as an output: a name, a formula or an array."""

import os
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._diagnostics import emit, warn
from .._errors import InputError, show
from .._model.outcomes import END_TYPES, OK, OUTCOMES
from .arrays import as_numbers, by_scenario
from .overflow import on_overflow
from .result import Result, reading
from .variables import Variables

ResultLike = xr.Dataset | str | os.PathLike[str] | Result
OutputLike = str | xr.DataArray


def _on_members(result: Result, array: xr.DataArray) -> xr.DataArray:
    """In the order of the result's members, by label where it has labels."""
    has_labels = "member" in array.coords
    for candidate, rows in ((result.ds, None), (result.given, result.kept)):
        if array.sizes["member"] == candidate.sizes["member"] and (
            not has_labels or np.array_equal(array.member, candidate.member)
        ):
            return array if rows is None else array.isel(member=rows)
    labels = result.ds.member.values
    if not has_labels or not array.get_index("member").is_unique:
        raise InputError(
            f"the {array.sizes['member']:,} values of {array.name} cannot be matched with the "
            f"{len(labels):,} members of this result; work them out from this very Dataset"
        )
    if not np.isin(labels, array.member).any():
        raise InputError(f"{array.name} has a value for none of the members of this result")
    return array.reindex(member=labels)


def _on_scenarios(result: Result, array: xr.DataArray) -> xr.DataArray:
    if "scenario" not in array.dims or "scenario" not in result.ds.coords:
        return array
    shared = [name for name in array.scenario.values if str(name) in result.scenarios]
    if not shared:
        return array
    return array.sel(scenario=shared if "scenario" in result.ds.dims else shared[0])


def _warn_of_hidden_gaps(result: Result, truths: xr.DataArray) -> None:
    """A comparison of NaN is false, so an array of truths cannot tell who had no value."""
    compared = result.ds.get(str(truths.name))
    if truths.name in (*END_TYPES, *OUTCOMES) or "member" not in truths.dims:
        return
    if compared is not None and "time" not in compared.dims:
        unknown, why = compared.isnull(), f"have no {truths.name}"
    else:
        is_false = ~truths.isel(time=-1, missing_dims="ignore", drop=True)
        unknown, why = (result.ds.status > OK) & is_false.variable, "ended early"
    if count := int(unknown.sum()):
        warn(
            "missing-values",
            f"{count:,} members {why}, and a comparison is false where there is no value, so they "
            'are counted like any other. Give it as text, as in "real_gdp_final < 5", to leave '
            "them out",
        )


def _aligned(result: Result, array: xr.DataArray) -> xr.DataArray:
    array = array.rename("value" if array.name is None else str(array.name))
    array = as_numbers(array)
    if "time" in array.dims:
        if "time" not in array.coords:
            raise InputError(f"{array.name} needs a coordinate for its dimension time")
        array = array if array.get_index("time").is_monotonic_increasing else array.sortby("time")
    array = _on_scenarios(result, array)
    if "member" not in result.ds.dims:
        return array
    if "member" not in array.dims:
        raise InputError(f"{array.name} must have a value for each member: it lacks that dimension")
    array = _on_members(result, array)
    for name in result.parameters:
        if name in array.coords and array[name].dims == result.ds[name].dims == ("member",):
            theirs = array[name].values
            if not ((theirs == result.ds[name].values) | np.isnan(theirs)).all():
                raise InputError(
                    f"{array.name} is of other members than this result: their {name} differs"
                )
    ours = {name: v.variable for name, v in result.ds.coords.items() if v.dims == ("member",)}
    if array.dtype == bool and array.sizes.get("scenario") in (
        None,
        result.ds.sizes.get("scenario"),
    ):
        _warn_of_hidden_gaps(result, array)
    return array.assign_coords(ours)


def values_of(result: Result, output: object) -> xr.DataArray:
    """Lined up with the members of `result.ds`. A series is read only when it is used."""
    values = _looked_up(result, output)
    if result.study.solving.dtype == "float32" and "time" not in values.dims:
        emit(on_overflow({str(values.name): values.values}))
    return values


def _looked_up(result: Result, output: object) -> xr.DataArray:
    if isinstance(output, str):
        values = Variables(result).values(output)
        if "member" in result.ds.dims and "member" not in values.dims:
            values = values.broadcast_like(result.ds.status)
        return values
    if isinstance(output, pd.Series) and output.index.name == "member":
        output = output.to_xarray()
    if isinstance(output, (np.ndarray, pd.Series)) and output.ndim == 1:
        along = "member" if "member" in result.ds.dims else "time"
        output = xr.DataArray(np.asarray(output), dims=along)
    if not isinstance(output, xr.DataArray):
        raise InputError(
            f"an output is a name, a formula or a DataArray over member, not {show(output)}"
        )
    return _aligned(result, output)


def series_of(result: Result, output: object, purpose: str) -> xr.DataArray:
    values = values_of(result, output)
    result.require_plain(purpose, values)
    if "time" not in values.dims:
        raise InputError(f"{values.name} is one number per member, and {purpose} needs a series")
    return values


def summary_of(result: Result, output: object, purpose: str) -> xr.DataArray:
    values = values_of(result, output)
    result.require_plain(purpose, values)
    if "time" in values.dims:
        example = values.name if str(values.name).isidentifier() else "debt_ratio"
        raise InputError(
            f"{values.name} is a series, and {purpose} needs a summary, such as {example}_max"
        )
    return values.compute()


def scenario_of(values: xr.DataArray | xr.Dataset) -> str | None:
    """The one scenario that these are of, if they say so."""
    is_one = "scenario" in values.coords and values.scenario.size == 1
    return str(values.scenario.values.item()) if is_one else None


def parts_of(
    result: Result, values: xr.DataArray
) -> Iterator[tuple[str | None, Result, xr.DataArray]]:
    """For each scenario of `values`: its name, what it holds, and the values of those members."""
    own = result.by_scenario
    for name, part in by_scenario(values):
        subset = own.get(str(part.scenario.values) if "scenario" in part.coords else None, result)
        is_masked = subset is not result and subset.kept is not None
        yield name, subset, part.isel(member=subset.kept) if is_masked else part


def summary(ds: ResultLike, name: OutputLike) -> xr.DataArray:
    """Get one number per member, deriving it where only its series was stored.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result.
    name : str or xarray.DataArray
        A summary such as ``"debt_ratio_max"`` or ``"real_gdp_at_87.5"``, also of a variable that
        was added to `ds`; ``"collapsed"``, ``"runaway"``, ``"die_off"`` or ``"t_stop"``; or a
        formula of these.

    Returns
    -------
    xarray.DataArray
        Over `member`, and `scenario` if the result has it.

    Examples
    --------
    >>> ds = hf.run_ensemble({"gamma": "10%"}, n=10, seed=1)
    >>> hf.summary(ds, "real_gdp_max / real_gdp_at_0").dims
    ('member',)
    """
    with reading(ds) as result:
        return values_of(result, name).compute()


def free_name(name: str, taken: Collection[object]) -> str:
    """A column of ours gives way to the user's own of that name."""
    if name not in taken:
        return name
    own = free_name(f"{name}_", taken) if f"{name}_" in taken else f"{name}_"
    warn("renamed-column", f"{name} is a parameter of yours, so the usual column {name} is {own}")
    return own
