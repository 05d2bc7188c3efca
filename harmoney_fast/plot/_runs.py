"""Pictures of single runs: side by side over time, and one series against another."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError
from .._model.harmoney.outputs import DEFAULT_OUTPUTS
from .._results.outputs import OutputLike, series_of
from .._results.result import Result, reading
from .._results.variables import changes_of
from .._run.api import simulate
from .._study.values import switch
from ._scales import Window, use_log_axis, window_for_lines
from ._style import (
    Style,
    heading,
    in_words,
    is_small,
    label,
    legend,
    mark_changes,
    panels,
    plain,
    scenario_styles,
)


def _named_runs(runs: object) -> dict[str, xr.Dataset]:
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
    if isinstance(runs, str) and "." not in runs and not os.path.isfile(runs):
        runs = simulate(runs)
    with reading(runs) as result:
        result.require_plain("a plot of runs")
        if result.ds.sizes.get("member", 1) > 1:
            raise InputError("this is an ensemble; use plot.fan, or pick one with .isel(member=0)")
        single = Result(result.ds.isel(member=0, missing_dims="ignore").compute())
    return {
        name or (one.scenarios or ["run"])[0]: one.ds for name, one in single.by_scenario.items()
    }


def _runs_and_styles(runs: object) -> tuple[dict[str, xr.Dataset], dict[str, Style]]:
    named = _named_runs(runs)
    if not named:
        raise InputError("there is no run to plot")
    study = Result(next(iter(named.values()))).study.scenarios
    styles = scenario_styles([*(study if set(named) <= set(study) else ()), *named])
    if len(named) == 1:
        styles = {name: style | {"linestyle": "-"} for name, style in styles.items()}
    return named, styles


def _series(runs: Mapping[str, xr.Dataset], output: OutputLike) -> list[xr.DataArray]:
    if isinstance(output, xr.DataArray) and len(runs) > 1 and "scenario" not in output.dims:
        raise InputError(f"{output.name} is of one run; add it to each run, and pass its name")
    found = [series_of(Result(run), output, "this plot").compute() for run in runs.values()]
    if any(values.dims != ("time",) for values in found):
        raise InputError(f"{found[0].name} must have one value for each time of each run drawn")
    return found


def _window(runs: Mapping[str, xr.Dataset], series: list[xr.DataArray]) -> Window:
    flags = [Result(run).outcome("runaway") for run in runs.values()]
    sound = [values for values, flag in zip(series, flags, strict=True) if flag is None or not flag]
    if len(sound) == len(series):
        return Window()
    return window_for_lines(sound or series, np.concatenate(series))


def draw_paths(
    ax: Axes,
    runs: Mapping[str, xr.Dataset],
    x: OutputLike,
    y: OutputLike,
    styles: Mapping[str, Style] | None = None,
) -> list[str]:
    """One line per run. Returns those that leave the picture."""
    styles, ups = styles or scenario_styles(runs), _series(runs, y)
    is_over_time = isinstance(x, str) and x == "time"
    acrosses = [up.time for up in ups] if is_over_time else _series(runs, x)
    window = _window(runs, ups)
    window.apply(ax)
    for name, across, up in zip(runs, acrosses, ups, strict=True):
        across, up = xr.align(across, up)
        ax.plot(
            across.values, window.drawable(up), label=plain(name), linewidth=1.6, **styles[name]
        )
        if is_over_time:
            continue
        dot: Style = {"color": styles[name]["color"], "linestyle": ""}
        ax.plot(across.values[:1], up.values[:1], marker="o", markersize=4, **dot)
        for change in changes_of(Result(runs[name])):
            if up.time[0] <= (year := change.begins[0]) <= up.time[-1]:
                point = (np.interp(year, up.time, values) for values in (across, up))
                ax.plot(*point, marker="D", fillstyle="none", label=plain(in_words(change)), **dot)
    ax.set(xlabel=label(acrosses[0]), ylabel=label(ups[0], 26 if is_small(ax) else 36))
    ax.ticklabel_format(axis="x", useOffset=False)
    return [name for name, up in zip(runs, ups, strict=True) if window.is_off(up).any()]


def use_log_axes(ax: Axes) -> None:
    ax.set(xscale="log", yscale="log")
    for which, limits in (("x", ax.get_xlim()), ("y", ax.get_ylim())):
        use_log_axis(ax, which, limits, labelled_within=1000)


def _say_who_is_off(ax: Axes, names: list[str]) -> None:
    if names:
        heading(ax, f"off the scale: {', '.join(names)}")


def compare(
    runs: object, outputs: OutputLike | Sequence[OutputLike] | None = None, *, ax: Any = None
) -> Figure:
    """Plot single runs side by side over time, with a panel per output.

    Lines mark when a parameter changes.

    Parameters
    ----------
    runs : Dataset, scenario name, list or dict
        Results of `simulate`, or names of scenarios to run. A dict gives them labels.
    outputs : str, xarray.DataArray or list, optional
        The series or formulas to draw. Default: the eight main ones.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single output.
    """
    named, styles = _runs_and_styles(runs)
    if outputs is None:
        first = next(iter(named.values()))
        stored = [str(name) for name, values in first.items() if values.dims == ("time",)]
        outputs = [name for name in DEFAULT_OUTPUTS if name in stored] or stored[:9]
    shown = [outputs] if isinstance(outputs, (str, xr.DataArray)) else list(outputs)
    if not shown:
        raise InputError("there is no series to plot")
    for output in shown:
        _series(named, output)  # refused before a figure is opened
    changes = dict.fromkeys(c for run in named.values() for c in changes_of(Result(run)))
    figure, axes = panels(len(shown), ax)
    for axis, output in zip(axes, shown, strict=True):
        _say_who_is_off(axis, draw_paths(axis, named, "time", output, styles))
        mark_changes(axis, list(changes))
    legend(figure, axes)
    return figure


def phase(
    runs: object, x: OutputLike, y: OutputLike, *, log: bool = False, ax: Any = None
) -> Figure:
    """Plot one series against another. A dot marks the start, and a diamond each change.

    Parameters
    ----------
    runs : Dataset, scenario name, list or dict
        As in `compare`.
    x, y : str or xarray.DataArray
        The two series or formulas.
    log : bool
        Use logarithmic axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    named, styles = _runs_and_styles(runs)
    for output in (x, y) if switch(log, "log") else ():
        if not any((values > 0).any() for values in _series(named, output)):
            name = getattr(output, "name", output)
            raise InputError(f"{name} is never above 0, so it cannot be drawn with log=True")
    figure, (axis,) = panels(1, ax)
    off = draw_paths(axis, named, x, y, styles)
    if log:
        axis.set_autoscaley_on(True)
        use_log_axes(axis)
    else:
        _say_who_is_off(axis, off)
    legend(figure, [axis])
    return figure
