"""Pictures of runs: scenarios side by side, phase plots and fan charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .._analysis.values import (
    by_scenario,
    ended_early,
    quantiles_over_time,
    require_members,
    values_of,
)
from .._ensemble.api import simulate
from .._errors import InputError
from .._model.outputs import DEFAULT_OUTPUTS
from .._store.results import reading, stored_study
from ._style import heading, label, legend, line_style, panels, plain, tame_runaways


def series_of(ds: xr.Dataset, name: str) -> xr.DataArray:
    values = values_of(ds, name)
    if "time" not in values.dims:
        raise InputError(f"{values.name} is one number per member, and this plot needs a series")
    return values


def _named_runs(runs: Any) -> dict[str, xr.Dataset]:
    """Single runs by their labels, from any of the forms that `compare` takes."""
    if isinstance(runs, Mapping) and not isinstance(runs, xr.Dataset):
        return {
            f"{key} {name}" if len(named) > 1 else str(key): run
            for key, named in ((key, _named_runs(value)) for key, value in runs.items())
            for name, run in named.items()
        }
    if isinstance(runs, (list, tuple)):
        named: dict[str, xr.Dataset] = {}
        for position, item in enumerate(runs, 1):
            for name, run in _named_runs(item).items():
                named[f"{name} ({position})" if name in named else name] = run
        return named
    with reading(simulate(runs) if isinstance(runs, str) and "." not in runs else runs) as ds:
        if ds.sizes.get("member", 1) > 1:
            raise InputError("this is an ensemble; use plot.fan, or pick one with .isel(member=0)")
        ds = ds.squeeze("member").compute() if "member" in ds.dims else ds.compute()
    own = ds.scenario.values if "scenario" in ds.coords else stored_study(ds)["scenario"]
    return {name or str(own): run for name, run in by_scenario(ds)}


def draw_paths(ax: Any, runs: Mapping[str, xr.Dataset], x: str, y: str, styles: Any = None) -> None:
    """One line per run. `styles` maps a run's name to its line style."""
    for position, (name, run) in enumerate(runs.items()):
        across, up = run.time if x == "time" else series_of(run, x), series_of(run, y)
        style = styles[name] if styles else line_style(position)
        ax.plot(across.values, up.values, label=plain(name), linewidth=1.6, **style)
        if x != "time":
            ax.plot(across.values[:1], up.values[:1], "o", color=style["color"], markersize=4)
    ax.set_xlabel(label(across), fontsize=9)
    ax.set_ylabel(label(up), fontsize=9)
    ax.ticklabel_format(useOffset=False)


def use_log_axes(ax: Any) -> None:
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def compare(runs: Any, outputs: str | Sequence[str] | None = None, *, ax: Any = None) -> Figure:
    """Plot single runs side by side over time, with a panel per output.

    Parameters
    ----------
    runs : Dataset, scenario name, list or dict
        Results of `simulate`, or names of scenarios to run. A dict gives them labels.
    outputs : str or list of str, optional
        The series to draw. Default: the eight main ones.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single output.

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = _named_runs(runs)
    if not named:
        raise InputError("there is no run to plot")
    first = next(iter(named.values()))
    if outputs is None:
        stored = [str(name) for name, values in first.items() if "time" in values.dims]
        outputs = [name for name in DEFAULT_OUTPUTS if name in stored] or stored[:9]
    series = [
        series_of(first, name) for name in ([outputs] if isinstance(outputs, str) else outputs)
    ]
    if not series:
        raise InputError("there is no series to plot")
    figure, axes = panels(len(series), ax)
    for axis, values in zip(axes, series, strict=True):
        draw_paths(axis, named, "time", str(values.name))
        heading(axis, values.attrs.get("long_name", ""))
    legend(figure, axes)
    return figure


def phase(runs: Any, x: str, y: str, *, log: bool = False, ax: Any = None) -> Figure:
    """Plot one series against another. A dot marks the start.

    Parameters
    ----------
    runs : Dataset, scenario name, list or dict
        As in `compare`.
    x, y : str
        The two series.
    log : bool
        Use logarithmic axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = _named_runs(runs)
    if not named:
        raise InputError("there is no run to plot")
    figure, axes = panels(1, ax)
    draw_paths(axes[0], named, x, y)
    if log:
        use_log_axes(axes[0])
    legend(figure, axes)
    return figure


def fan(ds: Any, output: str, *, ax: Any = None) -> Figure:
    """Plot the median of an ensemble over time, within its 50% and 90% bands.

    Members count until they end. The title says how many ended early.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of any size. Each scenario gets a colour.
    output : str
        The series.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with reading(ds) as opened:
        require_members(opened, "a fan chart")
        series = series_of(opened, output)
        time, early, members = series.time.compute(), ended_early(opened), opened.status.size
        bands = {
            name: quantiles_over_time(part, (0.05, 0.25, 0.5, 0.75, 0.95))
            for name, part in by_scenario(series)
        }
    figure, (axis,) = panels(1, ax)
    for position, (name, (lowest, low, median, high, highest)) in enumerate(bands.items()):
        style, first = line_style(position), position == 0
        axis.plot(time, median, label=f"{name or ''} median".strip(), **style)
        shade = {"color": style["color"], "linewidth": 0}
        axis.fill_between(time, low, high, alpha=0.3, label="25 to 75%" * first, **shade)
        axis.fill_between(time, lowest, highest, alpha=0.14, label="5 to 95%" * first, **shade)
    if all(np.isnan(band).all() for band in bands.values()):
        axis.text(0.5, 0.5, "no member reached t = 0", ha="center", transform=axis.transAxes)
    axis.set(xlabel=label(time), ylabel=label(series))
    stacked = np.array(list(bands.values()))
    tame_runaways(axis, stacked[:, 1:-1], stacked)
    if len(time) > 1:
        axis.set_xlim(time[0], time[-1])
    ended = f"{early:,} ended early and are left out from then on" if early else "none ended early"
    heading(axis, f"{series.attrs.get('long_name', '')}\n{members:,} members; {ended}", 75)
    legend(figure, [axis])
    return figure
