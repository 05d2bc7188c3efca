"""`calendar`: a result in calendar years, and in the units of the data that it was fitted to."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array, Labels
from .._cores import in_threads
from .._diagnostics import collecting, warn
from .._errors import InputError, listed
from .._model.outcomes import OK
from .._model.summaries import AT, FORMULA
from .._storage import files, opening
from .._storage.kinds import RUNS
from .._study.members import observed_name, scale_name
from .._study.time_axis import TimeAxis
from .interpolation import STENCIL, Stencil, interpolated, nearest, stencil_at
from .lazy import OnDemand
from .observed import fitted_names, per_member
from .outputs import ResultLike
from .result import AXES, CALENDAR_YEARS, Result, reading
from .stored import open_result
from .timings import changes_in, span_of
from .variables import Variables

_CELLS_AT_ONCE = 2**16  # few enough to stay in the processor's cache
_CELLS_TO_READ = 2**21
_FINE_ENOUGH = 1.0  # years between outputs: a cubic is then within about 1e-4
_FINE_FOR_A_JUMP = 0.1  # the model's shortest lags are a quarter of a year


def _even_times(result: Result) -> Array:
    """The model's times, without a short last gap."""
    if "time" not in result.ds.dims:
        raise InputError("calendar needs series over time, and this Dataset has none")
    time = result.ds.time.values.astype(float) - result.time_axis.shift
    gaps = np.diff(time)
    even = time[:-1] if len(gaps) > 1 and gaps[-1] < gaps[0] * (1 - 1e-6) else time
    if len(even) < STENCIL or not np.allclose(np.diff(even), gaps[0], rtol=1e-6):
        raise InputError(
            f"calendar needs at least {STENCIL} evenly spaced times; pass the whole result, and "
            "select years afterwards"
        )
    return even


class _Calendar:
    """Where the calendar years lie among each member's output times."""

    def __init__(self, result: Result) -> None:
        ds, self.times = result.ds, _even_times(result)
        self.members, self.step = ds.sizes.get("member", 1), self.times[1] - self.times[0]
        axis = result.time_axis
        assert axis.year_zero is not None
        self.zero = axis.year_zero
        if np.isnan(self.zero).any():
            raise InputError("some members have no year_zero, as after joining different runs")
        held = ds.time.values.astype(float) - axis.shift
        first, last = TimeAxis(held, self.zero).whole_calendar_years()
        if first > last:
            raise InputError(
                f"no calendar year is reached by all members: the latest starts in {first}, and "
                f"the earliest ends in {last}; raise t_end"
            )
        self.years = np.arange(first, last + 1.0)
        names = result.scenarios if "scenario" in ds.dims else result.scenarios[:1]
        self.breaks = [self._breaks(result, name) for name in names or [""]]
        # No scenario looks beyond a break of any, so that all are equal until a change begins.
        self.all_breaks = list({cut.tobytes(): cut for own in self.breaks for cut in own}.values())
        steps = np.append(first - self.zero - self.times[0], 1) / self.step
        self.is_on_grid = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6)
        ends = ds.t_stop.where(ds.status > OK, np.inf).variable
        self.ends = _by_run(ends, ds).values

    def _breaks(self, result: Result, scenario: str) -> list[Array]:
        found = []
        for _, change, numbers in changes_in(result, scenario) if scenario else ():
            begins, ends = span_of(change, numbers)
            found += [begins, begins + numbers.get("years", 0.0), *([] if ends is None else [ends])]
        steps = (np.broadcast_to((cut - self.times[0]) / self.step, self.members) for cut in found)
        return list({cut.tobytes(): cut for cut in steps if cut.max() > 0}.values())

    def window(self, rows: Labels, years: Array) -> slice:
        """The output times that these years of these members may be taken from."""
        first = (years.min() - self.zero[rows].max() - self.times[0]) / self.step
        last = (years.max() - self.zero[rows].min() - self.times[0]) / self.step
        return slice(max(int(first) - STENCIL, 0), min(int(last) + STENCIL + 1, len(self.times)))

    def stencil(self, scenario: int, rows: Labels, years: Array, window: slice) -> Stencil:
        positions = (years - self.zero[rows, None] - self.times[0]) / self.step - window.start
        after, before = (
            [cut[rows, None] - window.start for cut in cuts]
            for cuts in (self.breaks[scenario], self.all_breaks)
        )
        return stencil_at(np.maximum(positions, 0), window.stop - window.start, after, before)

    def values(self, series: Array, stencil: Stencil, ends: Array, scale: Array) -> Array:
        """`series` is over (member, time in the window), and `ends` is in its steps."""
        series = np.ascontiguousarray(series, float)
        values = interpolated(series, stencil)
        if len(rows := np.flatnonzero(series[:, 0] % 1 == 0)):  # conditions and modes
            rows = rows[~(np.nan_to_num(series[rows]) % 1).any(axis=1)]
            values[rows] = nearest(series, stencil)[rows]
        if (is_negative := values < 0).any():  # a cubic swings past a kink at 0
            values[is_negative & ~(series < 0).any(axis=1, keepdims=True)] = 0
        if np.isfinite(ends).any():
            values[stencil.positions > ends[:, None]] = np.nan
        return np.asarray(values * scale[:, None])


def _by_run(values: xr.Variable, ds: xr.Dataset) -> xr.Variable:  # type: ignore[type-arg]
    """Over scenario, member and any time, also where the Dataset lacks one of the two."""
    sizes = {dim: ds.sizes.get(dim, 1) for dim in AXES[:2]}
    return values.compute().set_dims(sizes | dict(values.sizes)).transpose(*sizes, ...)


def _convert(
    calendar: _Calendar,
    series: Mapping[str, tuple[xr.Variable, Array]],  # type: ignore[type-arg]
    scenarios: Labels,
    members: Labels,
    years: Array,
) -> dict[str, Array]:
    """Each series with its scale, over these (scenario, member, year)."""
    shape = len(scenarios), len(members), len(years)
    found = {
        name: np.empty(shape, np.result_type(v.dtype, "f4")) for name, (v, _) in series.items()
    }
    at_once = max(1, _CELLS_AT_ONCE // max(len(years), 1))
    to_read = max(1, _CELLS_TO_READ // (len(calendar.times) * len(series)))

    def convert(job: tuple[int, int]) -> None:
        place, first = job
        rows, scenario = members[first : first + to_read], int(scenarios[place])
        window, is_run = calendar.window(rows, years), (np.diff(rows) == 1).all()
        chosen = {"member": slice(rows[0], rows[-1] + 1) if is_run else rows, "time": window}
        read = {}
        for name, (values, _) in series.items():
            own = values.isel(chosen | {"scenario": scenario}, missing_dims="ignore").compute()
            read[name] = own.set_dims({"member": len(rows), "time": own.sizes["time"]}).values
        ends = (calendar.ends[scenario, rows] - calendar.times[0]) / calendar.step - window.start
        for part in (slice(start, start + at_once) for start in range(0, len(rows), at_once)):
            stencil = calendar.stencil(scenario, rows[part], years, window)
            for name, (_, scale) in series.items():
                dated = calendar.values(read[name][part], stencil, ends[part], scale[rows[part]])
                found[name][place, first : first + to_read][part] = dated

    jobs = [(s, m) for s in range(len(scenarios)) for m in range(0, len(members), to_read)]
    if math.prod(shape):
        in_threads(convert, jobs) if len(jobs) > 1 else convert(jobs[0])
    return found


class _Series(OnDemand):
    def __init__(
        self,
        calendar: _Calendar,
        values: xr.Variable,  # type: ignore[type-arg]
        scale: Array,
        ds: xr.Dataset,
    ) -> None:
        self._calendar, self._series = calendar, {"": (values, scale)}
        self.dims = [dim for dim in AXES if dim in ds.dims]
        self.shape = (*(ds.sizes[dim] for dim in self.dims[:-1]), len(calendar.years))
        self.dtype = np.result_type(values.dtype, "f4")

    def _read(self, key: tuple[int | slice | Labels, ...]) -> Array:
        chosen = {
            dim: np.arange(size)[k] for dim, size, k in zip(self.dims, self.shape, key, strict=True)
        }
        scenarios, members, places = (np.atleast_1d(chosen.get(dim, 0)) for dim in AXES)
        years = self._calendar.years[places]
        values = _convert(self._calendar, self._series, scenarios, members, years)[""]
        return values.reshape([len(places) for places in chosen.values() if np.ndim(places)])


def _with_series(result: Result, calendar: _Calendar, is_scaled: bool, is_lazy: bool) -> xr.Dataset:
    ds, scaled = result.ds, fitted_names(result.ds) if is_scaled else []
    timed = [str(name) for name, values in ds.variables.items() if "time" in values.dims]
    series = {}
    for name in (name for name in timed if name in ds.data_vars):
        result.require_plain("calendar", ds[name])
        scale = ds[scale_name(name)] if name in scaled else xr.DataArray(1.0)
        series[name] = ds[name].variable, per_member(scale, calendar.members)
    converted = {name: _Series(calendar, *own, ds).as_variable() for name, own in series.items()}
    if series and not is_lazy:
        everything = np.arange(len(calendar.breaks)), np.arange(calendar.members), calendar.years
        for name, values in _convert(calendar, series, *everything).items():
            converted[name] = xr.Variable(
                converted[name].dims, values.reshape(converted[name].shape)
            )
    for name, variable in converted.items():
        variable.attrs = dict(ds[name].attrs)
        if name in scaled and (unit := ds[observed_name(name)].attrs.get("units")) is not None:
            meaning = str(variable.attrs.get("long_name", name))
            meaning = meaning.replace("the prices of t = 0", "constant prices")  # the data's own
            variable.attrs |= {"long_name": meaning, "units": unit}
    time = "time", calendar.years, {"long_name": "calendar year", "units": "year"}
    t_stop = ds.t_stop.variable + ds.year_zero.variable
    t_stop.attrs = {"long_name": "calendar year when the member ended", "units": "year"}
    dropped = [*timed, *(scale_name(name) for name in fitted_names(ds) if name not in scaled)]
    dated = ds.drop_vars(dropped).assign_coords(time=time).assign(converted | {"t_stop": t_stop})
    dated.encoding = {}
    return dated.assign_attrs({CALENDAR_YEARS: calendar.years[[0, -1]].astype("int32")})


def has_calendar(result: Result) -> bool:
    return result.time_axis.year_zero is not None


def in_calendar_years(result: Result, keeps_summaries: bool = False) -> Result:
    """With `keeps_summaries`, those that cannot be taken anew stay as they are, and say so."""
    if result.time_axis.is_calendar:
        return result
    if not has_calendar(result):
        raise InputError(
            "calendar needs the calendar year of t = 0: pass a fit, a run on its members, or a run "
            "with the keyword year_zero"
        )
    result.require_plain("calendar")
    calendar = _Calendar(result)
    is_lazy = "source" in result.ds.encoding and result.ds.nbytes > opening.MOST_LOADED
    if calendar.step > _FINE_ENOUGH * (1 + 1e-9):
        warn(
            "time-gap",
            f"this result has a value every {calendar.step:g} years, and the calendar years "
            "between are interpolated; for exact ones, run it again with dt=1",
        )
    has_jumps = any(result.study.jumps_in(result.as_run(name)) for name in result.scenarios)
    is_rough = calendar.step > _FINE_FOR_A_JUMP * (1 + 1e-9) and not calendar.is_on_grid
    if is_rough and (has_jumps or result.study.noises):
        cause = (
            "a state jumps between two output times, so the next year or two are rough"
            if has_jumps
            else "noise turns between the output times, so single years are smoothed"
        )
        warn("time-gap", f"{cause}; for exact ones, run it again with dt={_FINE_FOR_A_JUMP:g}")
    summaries = [name for name, request in result.requests.items() if request.kind]
    summaries = [name for name in summaries if name in result.ds]
    ds = _with_series(result, calendar, True, is_lazy).drop_vars(summaries)
    names, anew = Variables(Result(ds, result.study)), dict[str, Any]()
    if any(result.requests[name].kind == FORMULA for name in summaries):
        plain = _with_series(result, calendar, False, True).drop_vars(summaries)
        in_own_units = Variables(Result(plain, result.study))
    for name in (name for name in summaries if result.requests[name].kind != AT):
        with suppress(InputError), collecting():
            source = in_own_units if result.requests[name].kind == FORMULA else names
            anew[name] = source.values(name).variable.compute()
    lost = [name for name in summaries if name not in anew]
    if lost and not keeps_summaries:
        warn(
            "left-out",
            f"{listed(lost, most=6)} cannot be taken anew in calendar years, and left the result. "
            "Keep the series of a summary, and ask for a calendar year as in real_gdp_at_2050",
        )
    for name in lost if keeps_summaries else ():
        anew[name] = old = result.ds[name].variable.copy(deep=False)
        meaning = old.attrs.get("long_name", name)
        old.attrs = old.attrs | {"long_name": f"{meaning} (in the model's years and units)"}
    ds = ds.assign(anew)
    order = [name for name in result.ds.data_vars if name in ds]
    return Result(ds[order].assign_coords(ds.coords), result.study)


def calendar(ds: ResultLike) -> xr.Dataset:
    """Put a result into calendar years, and its fitted series into the units of the data.

    Each member has its own year zero, so its series are interpolated, by cubics that never reach
    across the start or end of a change. The series of a large file are converted as they are read,
    so it may be larger than memory.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A fit, a run on its members, or a run with `year_zero`.

    Returns
    -------
    xarray.Dataset
        An ordinary result over the whole calendar years that all members reach. A fitted series
        is multiplied by its member's scale, and the others keep their units. Summaries are of
        those years, and `t_stop` is a calendar year. The flags stay those of the whole run.

    Examples
    --------
    >>> run = hf.simulate(year_zero=1900.5, t_end=100)
    >>> hf.calendar(run).time.values[[0, -1]].tolist()
    [1901.0, 2000.0]
    """
    if isinstance(ds, (str, os.PathLike)):
        source = open_result(files.as_path(ds, "a result"), RUNS)
        dated = calendar(source)
        dated.set_close(source.close)
        return dated
    with reading(ds, RUNS) as result:
        return in_calendar_years(result).ds
