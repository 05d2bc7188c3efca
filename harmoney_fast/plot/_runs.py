"""Pictures of single runs: side by side over time, and one series against another."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Array
from .._errors import InputError, listed
from .._model.harmoney.outputs import DEFAULT_OUTPUTS
from .._results.outputs import OutputLike, series_of
from .._results.result import Result, reading
from .._results.timings import changes_of
from .._run.api import simulate
from .._storage.kinds import RUNS, in_words
from .._study.values import switch
from ._publication import is_for_publication, publishable, words_for
from ._scales import Window, use_log_axis, window_for_lines
from ._scenarios import Line, lines_for, mean_of, ranking_title
from ._style import (
    Style,
    change_label,
    heading,
    is_small,
    label,
    legend,
    mark_changes,
    panels,
    shortened,
)


def _named_runs(runs: object) -> dict[str, Result]:
    """Single runs by their labels, from any of the forms that `compare` takes."""
    if isinstance(runs, Mapping) and not isinstance(runs, xr.Dataset):
        return {
            f"{key} {name}" if len(named) > 1 else str(key): run
            for key, named in ((key, _named_runs(value)) for key, value in runs.items())
            for name, run in named.items()
        }
    if isinstance(runs, (list, tuple)):
        named: dict[str, Result] = {}
        for position, item in enumerate(runs, 1):
            for name, run in _named_runs(item).items():
                named[f"{name} ({position})" if name in named else name] = run
        return named
    if isinstance(runs, str) and "." not in runs and not os.path.isfile(runs):
        runs = simulate(runs)
    with reading(runs, RUNS) as result:
        result.require_plain("a plot of runs")
        if result.ds.sizes.get("member", 1) > 1:
            raise InputError(
                f"this is {in_words(result.kind)}; use hf.plot.fan, or pick one member with "
                ".isel(member=0)"
            )
        single = Result(result.ds.isel(member=0, missing_dims="ignore").compute(), result.study)
    return {name or (one.scenarios or ["run"])[0]: one for name, one in single.by_scenario.items()}


def _runs(runs: object) -> dict[str, Result]:
    if not (named := _named_runs(runs)):
        raise InputError("there is no run to plot")
    return named


def _series(runs: Mapping[str, Result], output: OutputLike) -> list[xr.DataArray]:
    if isinstance(output, xr.DataArray) and len(runs) > 1 and "scenario" not in output.dims:
        raise InputError(f"{output.name} is of one run; add it to each run, and pass its name")
    found = [series_of(run, output, "this plot").compute() for run in runs.values()]
    if any(values.dims != ("time",) for values in found):
        raise InputError(f"{found[0].name} must have one value for each time of each run drawn")
    return found


def _lines(runs: Mapping[str, Result], output: OutputLike) -> tuple[list[Line], str]:
    """And the title of their legend. Very many runs are ranked by this output."""
    study, series = next(iter(runs.values())).study.scenarios, _series(runs, output)
    among = study if set(runs) <= set(study) else ()
    lines = lines_for(list(runs), list(map(mean_of, series)), among)
    words = words_for(series[0].name, series[0].attrs.get("long_name", ""))
    return lines, ranking_title(lines, f"the mean of {words}")


def _window(runs: Mapping[str, Result], series: list[xr.DataArray]) -> Window:
    ran_away = [bool(run.counts["runaway"]) for run in runs.values()]
    return window_for_lines(series, np.concatenate(series), ran_away) if any(ran_away) else Window()


def _mark_end(ax: Axes, run: Result, across: Array, up: Array, style: Style) -> None:
    """A cross on the last point of a run that ended early."""
    if run.ended_early:
        last = np.flatnonzero(~np.isnan(across + up))[-1:]
        ax.plot(across[last], up[last], marker="x", label="ends early", **style)


def draw_paths(
    ax: Axes, runs: Mapping[str, Result], x: OutputLike, y: OutputLike, lines: Sequence[Line]
) -> list[str]:
    """One line per run. Returns those that leave the picture."""
    names, ups = list(runs), _series(runs, y)
    is_over_time = isinstance(x, str) and x == "time"
    acrosses = [up.time for up in ups] if is_over_time else _series(runs, x)
    width, height = Window() if is_over_time else _window(runs, acrosses), _window(runs, ups)
    width.apply(ax, "x")
    height.apply(ax, "y")
    paths, off = [], []
    for line in lines:
        across, up = xr.align(acrosses[line.position], ups[line.position])
        points = width.drawable(across), height.drawable(up)
        style: Style = {"linewidth": 1.6, "label": line.label, **line.style}
        ax.plot(*points, **style)
        if is_over_time:  # to the last time, also where the run does not reach it
            ax.update_datalim([(time, 0) for time in across.values[[0, -1]]], updatey=False)
        if width.is_off(across).any() or height.is_off(up).any():
            off.append(names[line.position])
        if line.is_named:
            paths.append((runs[names[line.position]], up.time.values, points, line))
    changes = {change for run, *_ in paths for change in changes_of(run)}
    for run, time, points, line in paths:
        dot: Style = {"color": line.style["color"], "linestyle": ""}
        _mark_end(ax, run, *points, dot)
        if is_over_time:
            continue
        ax.plot(points[0][:1], points[1][:1], marker="o", markersize=4, **dot)
        for change in changes_of(run):
            if time[0] <= (year := change.begins[0]) <= time[-1]:
                point = (np.interp(year, time, values) for values in points)
                words = change_label(change, len(changes))
                ax.plot(*point, marker="D", fillstyle="none", label=words, **dot)
    ax.set(xlabel=label(acrosses[0]), ylabel=label(ups[0], 26 if is_small(ax) else 36))
    return off


def use_log_axes(ax: Axes) -> None:
    ax.set(xscale="log", yscale="log")
    for which, limits in (("x", ax.get_xlim()), ("y", ax.get_ylim())):
        use_log_axis(ax, which, limits, labelled_within=1000)


def _say_who_is_off(ax: Axes, names: list[str]) -> None:
    if names and not is_for_publication():
        heading(ax, f"off the scale: {listed(shortened(names, 40), most=3)}")


@publishable
def compare(
    runs: object, outputs: OutputLike | Sequence[OutputLike] | None = None, *, ax: Any = None
) -> Figure:
    """Plot single runs side by side over time, with a panel per output.

    Lines mark when a parameter changes, and a cross where a run ends early. Of more than 14 runs,
    only the first and those at the two ends of their ranking by the first output are named.

    Parameters
    ----------
    runs : Dataset, scenario name, list or dict
        Results of `simulate`, or names of scenarios to run. A dict gives them labels.
    outputs : str, xarray.DataArray or list, optional
        The series or formulas to draw. Default: the eight main ones.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single output.
    """
    named = _runs(runs)
    if outputs is None:
        first = next(iter(named.values())).ds
        stored = [str(name) for name, values in first.items() if values.dims == ("time",)]
        outputs = [name for name in DEFAULT_OUTPUTS if name in stored] or stored[:9]
    shown = [outputs] if isinstance(outputs, (str, xr.DataArray)) else list(outputs)
    if not shown:
        raise InputError("there is no series to plot")
    for output in shown:
        _series(named, output)  # refused before a figure is opened
    changes = dict.fromkeys(c for run in named.values() for c in changes_of(run))
    lines, key = _lines(named, shown[0])
    figure, axes = panels(len(shown), ax)
    for axis, output in zip(axes, shown, strict=True):
        _say_who_is_off(axis, draw_paths(axis, named, "time", output, lines))
        mark_changes(axis, list(changes))
    legend(figure, axes, key)
    return figure


@publishable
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
    named = _runs(runs)
    for output in (x, y) if switch(log, "log") else ():
        if not any((values > 0).any() for values in _series(named, output)):
            name = getattr(output, "name", output)
            raise InputError(f"{name} is never above 0, so it cannot be drawn with log=True")
    lines, key = _lines(named, y)
    figure, (axis,) = panels(1, ax)
    off = draw_paths(axis, named, x, y, lines)
    if log:
        axis.set_autoscale_on(True)
        use_log_axes(axis)
    else:
        _say_who_is_off(axis, off)
    legend(figure, [axis], key)
    return figure
