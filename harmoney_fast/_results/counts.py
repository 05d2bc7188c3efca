"""Count how the members of a result ended, and what happened to them on the way."""

from typing import TYPE_CHECKING

import numpy as np

from .._model.outcomes import DIE_OFF_FRACTION, FLAGS, RUNAWAY_DEBT_RATIO, STATUSES
from .masks import per_run
from .result import Result

if TYPE_CHECKING:
    import xarray as xr

FLAG_SERIES = {"runaway": "debt_ratio", "die_off": "population"}
_MEMBERS_AT_ONCE = 4096


def _judged(name: str, series: "xr.DataArray") -> "xr.DataArray":
    values = series.compute().transpose(..., "time")
    if name == "runaway":
        return (abs(values) > RUNAWAY_DEBT_RATIO).any("time")
    peak = np.fmax.accumulate(values.values, axis=-1)
    return (values < DIE_OFF_FRACTION * peak).any("time")


def _derived_flag(result: Result, name: str) -> "xr.DataArray | None":
    import xarray as xr

    series = result.ds.get(FLAG_SERIES[name])
    if series is None or "time" not in series.dims or result.is_cut_in_time:
        return None
    if "member" not in series.dims:
        return _judged(name, series)
    starts = range(0, series.sizes["member"], _MEMBERS_AT_ONCE)
    parts = (series.isel(member=slice(start, start + _MEMBERS_AT_ONCE)) for start in starts)
    flags = xr.Variable.concat([_judged(name, part).variable for part in parts], "member")
    return xr.DataArray(flags, series.isel(time=0, drop=True).coords)


def flag_of(result: Result, name: str) -> "xr.DataArray | None":
    """`runaway` or `die_off`, from its series where it was not stored. None if neither was."""
    stored = result.ds[name].compute() if name in result.ds else None
    if stored is not None and (
        stored.dtype == bool or not (stored.isnull() & result.ds.status.notnull()).any()
    ):
        return stored
    derived = _derived_flag(result, name)
    if derived is None:
        return None
    if result.ds.status.dtype.kind == "f":
        derived = derived.where(result.ds.status.notnull())
    derived.attrs = {"long_name": f"{name}, judged at the output times", "units": "1"}
    return (derived if stored is None else stored.fillna(derived)).rename(name)


def count_endings(result: Result) -> dict[str, int]:
    status = result.ds.status.values
    return {name: int(np.count_nonzero(status == code)) for code, name in enumerate(STATUSES)}


def count_flags(result: Result) -> dict[str, int | None]:
    """None stands for a count that the result cannot tell."""
    flags = {name: flag_of(result, name) for name in FLAGS}
    return {name: None if v is None else int((v.values == 1).sum()) for name, v in flags.items()}


def count_infeasible(result: Result) -> int:
    return int(np.count_nonzero(result.ds.feasible.values == 0))


def count_sound(result: Result) -> int | None:
    """Members that reached the end with no flag raised."""
    sound = (result.ds.status.values == 0) & (per_run(result.ds, result.ds.feasible) == 1)
    for name in FLAGS:
        if (flag := flag_of(result, name)) is None:
            return None
        sound = sound & (per_run(result.ds, flag) == 0)
    return int(sound.sum())


def describe_endings(ds: "xr.Dataset") -> str:
    """A line for each thing that can go wrong. A member can be in several."""
    result = Result(ds)
    endings, flags = count_endings(result), count_flags(result)
    early = result.runs - endings.pop("ok")
    causes = ", ".join(f"{count:,} {status}" for status, count in endings.items())
    rows = [
        (count_sound(result), "reached the end with none of the troubles below"),
        (flags["runaway"], f"ran away (runaway: debt passed {RUNAWAY_DEBT_RATIO:g} years of GDP)"),
        (flags["die_off"], "died off (die_off: the population fell under half of its peak)"),
        (early, f"ended early ({causes})"),
        (count_infeasible(result), "not feasible (consumption fell below zero)"),
    ]
    counts = ["unknown" if count is None else f"{count:,}" for count, _ in rows]
    width = max(map(len, counts))
    lines = [f"  {count:>{width}} {words}" for count, (_, words) in zip(counts, rows, strict=True)]
    total = f"{result.runs:,} member{'s' * (result.runs != 1)}"
    if len(result.scenarios) > 1:
        total += f" in {len(result.scenarios)} scenarios"
    troubled = sum(count or 0 for count, _ in rows[1:])
    overlap = " (one can have several troubles)" * (troubled > result.runs - (rows[0][0] or 0))
    return "\n".join([f"{total}{overlap}:", *lines])
