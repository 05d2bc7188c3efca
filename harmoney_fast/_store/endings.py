"""Count how the members of a result ended, and what happened to them on the way."""

from typing import TYPE_CHECKING

import numpy as np

from .._model.status import DIE_OFF_FRACTION, FLAGS, RUNAWAY_DEBT_RATIO, STATUSES
from .holdings import Holdings
from .masks import per_run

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


def _derived_flag(held: Holdings, name: str) -> "xr.DataArray | None":
    import xarray as xr

    series = held.ds.get(FLAG_SERIES[name])
    if series is None or "time" not in series.dims or held.is_cut_in_time:
        return None
    if "member" not in series.dims:
        return _judged(name, series)
    starts = range(0, series.sizes["member"], _MEMBERS_AT_ONCE)
    parts = (series.isel(member=slice(start, start + _MEMBERS_AT_ONCE)) for start in starts)
    flags = xr.Variable.concat([_judged(name, part).variable for part in parts], "member")
    return xr.DataArray(flags, series.isel(time=0, drop=True).coords)


def flag_of(held: Holdings, name: str) -> "xr.DataArray | None":
    """`runaway` or `die_off`, from its series where it was not stored. None if neither was."""
    stored = held.ds[name].compute() if name in held.ds else None
    if stored is not None and (
        stored.dtype == bool or not (stored.isnull() & held.ds.status.notnull()).any()
    ):
        return stored
    derived = _derived_flag(held, name)
    if derived is None:
        return None
    if held.ds.status.dtype.kind == "f":
        derived = derived.where(held.ds.status.notnull())
    derived.attrs = {"long_name": f"{name}, judged at the output times", "units": "1"}
    return (derived if stored is None else stored.fillna(derived)).rename(name)


def count_endings(held: Holdings) -> dict[str, int]:
    status = held.ds.status.values
    return {name: int(np.count_nonzero(status == code)) for code, name in enumerate(STATUSES)}


def count_flags(held: Holdings) -> dict[str, int | None]:
    """None stands for a count that the result cannot tell."""
    flags = {name: flag_of(held, name) for name in FLAGS}
    return {name: None if v is None else int((v.values == 1).sum()) for name, v in flags.items()}


def count_infeasible(held: Holdings) -> int:
    return int(np.count_nonzero(held.ds.feasible.values == 0))


def count_sound(held: Holdings) -> int | None:
    """Members that reached the end with no flag raised."""
    sound = (held.ds.status.values == 0) & (per_run(held.ds, held.ds.feasible) == 1)
    for name in FLAGS:
        if (flag := flag_of(held, name)) is None:
            return None
        sound = sound & (per_run(held.ds, flag) == 0)
    return int(sound.sum())


def describe_endings(ds: "xr.Dataset") -> str:
    """A line for each thing that can go wrong. A member can be in several."""
    held = Holdings(ds)
    endings, flags = count_endings(held), count_flags(held)
    early = held.runs - endings.pop("ok")
    causes = ", ".join(f"{count:,} {status}" for status, count in endings.items())
    rows = [
        (count_sound(held), "reached the end with none of the troubles below"),
        (flags["runaway"], f"ran away (runaway: debt passed {RUNAWAY_DEBT_RATIO:g} years of GDP)"),
        (flags["die_off"], "died off (die_off: the population fell under half of its peak)"),
        (early, f"ended early ({causes})"),
        (count_infeasible(held), "not feasible (consumption fell below zero)"),
    ]
    counts = ["unknown" if count is None else f"{count:,}" for count, _ in rows]
    width = max(map(len, counts))
    lines = [f"  {count:>{width}} {words}" for count, (_, words) in zip(counts, rows, strict=True)]
    total = f"{held.runs:,} member{'s' * (held.runs != 1)}"
    if len(held.scenarios) > 1:
        total += f" in {len(held.scenarios)} scenarios"
    troubled = sum(count or 0 for count, _ in rows[1:])
    overlap = " (one can have several troubles)" * (troubled > held.runs - (rows[0][0] or 0))
    return "\n".join([f"{total}{overlap}:", *lines])
