"""Tell from a Dataset what happened to each member, and count it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, Mask
from .._model.outcomes import (
    ADVERSE,
    DIE_OFF_FRACTION,
    FLAGS,
    OK,
    OUTCOMES,
    RUNAWAY_DEBT_RATIO,
    STATUSES,
)
from .masks import per_run

if TYPE_CHECKING:
    import xarray as xr

FLAG_SERIES = {"runaway": "debt_ratio", "die_off": "population"}
_MEMBERS_AT_ONCE = 4096


def has_happened(flag: str, series: Array) -> Mask:
    """At each time, which is the last axis of that flag's series."""
    if flag == "runaway":
        return np.asarray(np.abs(series) > RUNAWAY_DEBT_RATIO)
    return np.asarray(series < DIE_OFF_FRACTION * np.fmax.accumulate(series, axis=-1))


def _judged(name: str, series: "xr.DataArray") -> "xr.DataArray":
    values = series.compute().transpose(..., "time")
    return values.copy(data=has_happened(name, values.values)).any("time")


def _derived_flag(ds: "xr.Dataset", name: str) -> "xr.DataArray | None":
    import xarray as xr

    series = ds.get(FLAG_SERIES[name])
    if series is None or "time" not in series.dims:
        return None
    if "member" not in series.dims:
        return _judged(name, series)
    starts = range(0, series.sizes["member"], _MEMBERS_AT_ONCE)
    parts = (series.isel(member=slice(start, start + _MEMBERS_AT_ONCE)) for start in starts)
    flags = xr.Variable.concat([_judged(name, part).variable for part in parts], "member")
    return xr.DataArray(flags, series.isel(time=0, drop=True).coords)


def _flag(ds: "xr.Dataset", name: str, is_cut_in_time: bool) -> "xr.DataArray | None":
    """From its series where it was not stored, as in format 1."""
    stored = ds[name].copy(data=ds[name].values) if name in ds else None
    if stored is not None and (
        stored.dtype == bool or not (stored.isnull() & ds.status.notnull()).any()
    ):
        return stored
    derived = None if is_cut_in_time else _derived_flag(ds, name)
    if derived is None:
        return None
    if ds.status.dtype.kind == "f":
        derived = derived.where(ds.status.notnull())
    derived.attrs = {"long_name": f"{name}, judged at the output times", "units": "1"}
    return (derived if stored is None else stored.fillna(derived)).rename(name)


def outcome_of(ds: "xr.Dataset", name: str, is_cut_in_time: bool) -> "xr.DataArray | None":
    """1 or 0 for each member, and NaN for one that is masked."""
    if name in FLAGS:
        return _flag(ds, name, is_cut_in_time)
    status = per_run(ds, ds.status)
    if name == "infeasible":
        happened = per_run(ds, ds.feasible) == 0
    else:
        happened = status != OK if name == "failed" else status == STATUSES.index(name)
    is_masked = np.isnan(status)
    values = np.where(is_masked, np.nan, happened) if is_masked.any() else happened.astype("i1")
    flags = ds.status.copy(deep=False, data=values).rename(name)
    flags.attrs, flags.encoding = (
        {"long_name": f"whether {OUTCOMES[name].meaning}", "units": "1"},
        {},
    )
    return flags


def count_outcomes(
    ds: "xr.Dataset", outcomes: Mapping[str, "xr.DataArray | None"]
) -> dict[str, int | None]:
    known = {name: per_run(ds, flags) for name, flags in outcomes.items() if flags is not None}
    counts = dict.fromkeys([*outcomes, "sound"]) | {
        k: int((v == 1).sum()) for k, v in known.items()
    }
    if known.keys() >= set(ADVERSE):
        counts["sound"] = int(np.all([known[name] == 0 for name in ADVERSE], axis=0).sum())
    return counts


def counts_in_words(counts: Mapping[str, int | None]) -> str:
    """As "3 ended early, 0 ran away". A count that the result cannot tell is called unknown."""
    return ", ".join(
        f"{name} unknown" if count is None else f"{count:,} {OUTCOMES[name].verb}"
        for name, count in counts.items()
    )
