"""The values of whatever a user names as an output: a name, a formula or an array."""

import os
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError, match_name, show
from .._store.holdings import AXES, Holdings, holding
from .._study.values import flag
from .mismatches import on_prices
from .names import Names
from .values import Array, as_numbers, by_scenario, combined

Result = xr.Dataset | str | os.PathLike[str]
Output = str | xr.DataArray


def _on_members(held: Holdings, array: xr.DataArray) -> xr.DataArray:
    """In the order of the result's members, by label where it has labels."""
    has_labels = "member" in array.coords
    for candidate, rows in ((held.ds, None), (held.given, held.kept)):
        if array.sizes["member"] == candidate.sizes["member"] and (
            not has_labels or np.array_equal(array.member, candidate.member)
        ):
            return array if rows is None else array.isel(member=rows)
    labels = held.ds.member.values
    if not has_labels or not array.get_index("member").is_unique:
        raise InputError(
            f"the {array.sizes['member']:,} values of {array.name} cannot be matched with the "
            f"{len(labels):,} members of this result; work them out from this very Dataset"
        )
    if not np.isin(labels, array.member).any():
        raise InputError(f"{array.name} has a value for none of the members of this result")
    return array.reindex(member=labels)


def _on_scenarios(held: Holdings, array: xr.DataArray) -> xr.DataArray:
    if "scenario" not in array.dims or "scenario" not in held.ds.coords:
        return array
    shared = [name for name in array.scenario.values if str(name) in held.scenarios]
    if not shared:
        return array
    return array.sel(scenario=shared if "scenario" in held.ds.dims else shared[0])


def _aligned(held: Holdings, array: xr.DataArray) -> xr.DataArray:
    array = array.rename("value" if array.name is None else str(array.name))
    array = as_numbers(array)
    if "time" in array.dims:
        if "time" not in array.coords:
            raise InputError(f"{array.name} needs a coordinate for its dimension time")
        array = array if array.get_index("time").is_monotonic_increasing else array.sortby("time")
    array = _on_scenarios(held, array)
    if "member" not in held.ds.dims:
        return array
    if "member" not in array.dims:
        raise InputError(f"{array.name} must have a value for each member: it lacks that dimension")
    array = _on_members(held, array)
    for name in held.parameters:
        if name in array.coords and array[name].dims == held.ds[name].dims == ("member",):
            theirs = array[name].values
            if not ((theirs == held.ds[name].values) | np.isnan(theirs)).all():
                raise InputError(
                    f"{array.name} is of other members than this result: their {name} differs"
                )
    ours = {name: v.variable for name, v in held.ds.coords.items() if v.dims == ("member",)}
    return array.assign_coords(ours)


def values_of(held: Holdings, output: object) -> xr.DataArray:
    """Lined up with the members of `held.ds`. A series is read only when it is used."""
    if isinstance(output, str):
        values = Names(held).values(output)
        if "member" in held.ds.dims and "member" not in values.dims:
            values = values.broadcast_like(held.ds.status)
        return values
    if isinstance(output, pd.Series) and output.index.name == "member":
        output = output.to_xarray()
    if isinstance(output, (np.ndarray, pd.Series)) and output.ndim == 1:
        along = "member" if "member" in held.ds.dims else "time"
        output = xr.DataArray(np.asarray(output), dims=along)
    if not isinstance(output, xr.DataArray):
        raise InputError(
            f"an output is a name, a formula or a DataArray over member, not {show(output)}"
        )
    return _aligned(held, output)


def series_of(held: Holdings, output: object, purpose: str) -> xr.DataArray:
    values = values_of(held, output)
    held.require_plain(purpose, values)
    if "time" not in values.dims:
        raise InputError(f"{values.name} is one number per member, and {purpose} needs a series")
    return values


def summary_of(held: Holdings, output: object, purpose: str) -> xr.DataArray:
    values = values_of(held, output)
    held.require_plain(purpose, values)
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
    held: Holdings, values: xr.DataArray
) -> Iterator[tuple[str | None, Holdings, xr.DataArray]]:
    """For each scenario of `values`: its name, what it holds, and the values of those members."""
    own = dict(held.by_scenario())
    for name, part in by_scenario(values):
        holder = own.get(str(part.scenario.values) if "scenario" in part.coords else None, held)
        is_masked = holder is not held and holder.kept is not None
        yield name, holder, part.isel(member=holder.kept) if is_masked else part


def summary(ds: Result, name: Output) -> xr.DataArray:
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
    with holding(ds) as held:
        return values_of(held, name).compute()


def effect_of(held: Holdings, output: object, against: object, relative: bool) -> xr.DataArray:
    values = values_of(held, output)
    if values.sizes.get("scenario", 1) < 2:
        raise InputError(
            "a difference needs several scenarios on the same members, as from "
            'run_ensemble(..., scenario=["FC-100", "MC-100"])'
        )
    dict(held.by_scenario())  # refuses scenarios without names of their own
    if set(held.ds.status.dims) <= set(AXES):
        held.sample  # noqa: B018 - refuses members that differ between the scenarios
    names = [str(name) for name in values.scenario.values]
    against = names[0] if against is None else match_name(against, names, "scenario")
    base = names.index(against)
    others = [position for position in range(len(names)) if position != base]

    def change(arrays: dict[str, Array]) -> Array:
        gain, size = arrays["other"] - arrays["base"], np.abs(arrays["base"])
        return np.where(size == 0, np.nan, gain / size) if relative else gain

    operands = {
        "other": values.isel(scenario=others),
        "base": values.isel(scenario=base, drop=True),
    }
    kind = "relative difference" if relative else "difference"
    effect = combined(change, operands).rename(f"{values.name}_{kind.replace(' ', '_')}")
    effect.attrs = {
        "long_name": f"{values.attrs.get('long_name', values.name)}: {kind} from '{against}'",
        "units": "1" if relative else values.attrs.get("units", ""),
        "difference_of": str(values.name),
        "against": against,
        "relative": int(relative),
    }
    return effect


def difference(
    ds: Result, output: Output, against: str | None = None, relative: bool = False
) -> xr.DataArray:
    """Subtract one scenario from each of the others, member by member.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result with several scenarios.
    output : str or xarray.DataArray
        A series, a summary, a flag or a formula.
    against : str, optional
        The scenario to subtract. Default: the first.
    relative : bool
        Divide by the absolute value in `against`, so that 0.1 is a rise of 10%.

    Returns
    -------
    xarray.DataArray
        Over the other scenarios, and `member` and `time` where the output has them. It is NaN
        where either scenario has no value, and where a relative difference would divide by 0.

    Examples
    --------
    >>> ds = hf.run_ensemble({"gamma": "5%"}, n=10, scenario=["FC-100", "MC-100"], seed=1)
    >>> bool((hf.difference(ds, "debt_ratio_max", against="FC-100") > 0).all())
    True
    """
    with holding(ds) as held:
        effect = effect_of(held, output, against, flag(relative, "relative")).compute()
        notes = on_prices(held, effect.attrs["difference_of"], effect.attrs["against"])
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return effect
