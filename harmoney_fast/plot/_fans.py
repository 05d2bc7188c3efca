"""The fan chart: an ensemble over time."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._analysis.sensitivity.rankings import count_members, members_in_words
from .._arrays import Array, Labels
from .._errors import InputError
from .._results.arrays import quantiles, quantiles_over_time, time_slabs
from .._results.observed import end_of_data
from .._results.outputs import OutputLike, ResultLike, parts_of, scenario_of, series_of, summary_of
from .._results.result import Result, reading
from .._results.timings import changes_of
from .._storage.kinds import RUNS
from ._publication import is_for_publication, publishable
from ._scales import Window, window_for_lines
from ._scenarios import lines_of, mean_of, ranking_title
from ._style import GREY, PALETTE, label, legend, mark_changes, overall_heading, panels, remark

_MOST_LEVELS, _MOST_PANELS = 6, 12
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_WITH_OUTER_BANDS = 4  # scenarios: more would be mud


Groups = dict[str, Labels]  # the positions of their members, by name


def _groups(result: Result, by: Any) -> Groups:
    """Few values get a group each, and many are cut into thirds."""
    if not isinstance(by, (str, xr.DataArray, pd.Series)):
        by = np.asarray(by)
    own = result.ds[by] if isinstance(by, str) and by in result.ds.variables else by
    words = None
    if not isinstance(own, str) and np.asarray(own).dtype.kind in "OUS":  # the user's own labels
        codes, words = pd.factorize(np.ravel(own))
        numbers = np.where(codes < 0, np.nan, codes).reshape(np.shape(own))
        by = pd.Series(numbers, own.index) if isinstance(own, pd.Series) else numbers
        by = own.copy(data=numbers) if isinstance(own, xr.DataArray) else by
    found = summary_of(result, by, "by")
    if "scenario" in found.dims:
        found = found.sel(scenario=result.scenarios[0])
    name, values = "" if found.name == "value" else str(found.name), found.values.astype(float)
    levels = np.unique(values[~np.isnan(values)])
    if words is not None:
        if len(levels) > len(PALETTE):
            raise InputError(
                f"by has {len(levels):,} labels, and a chart has room for {len(PALETTE)}"
            )
        masks = {str(words[int(level)]): values == level for level in levels}
    elif {*levels} <= {0, 1} and name not in result.parameters:
        masks = {
            f"{name}: {'yes' if level else 'no'}".removeprefix(": "): values == level
            for level in levels
        }
    elif len(levels) <= _MOST_LEVELS:
        masks = {f"{name} = {level:g}".removeprefix(" = "): values == level for level in levels}
    else:
        edges = np.unique(quantiles(values, [0, 1 / 3, 2 / 3, 1]))
        third = np.where(np.isnan(values), -1, np.searchsorted(edges[1:-1], values))
        spans = enumerate(pairwise(edges))
        masks = {f"{name} {low:.4g} to {high:.4g}".strip(): third == i for i, (low, high) in spans}
    masks[f"no value of {name}" if name else "no label"] = np.isnan(values)
    return {
        f"{k} (n = {rows.sum():,})": np.flatnonzero(rows) for k, rows in masks.items() if rows.any()
    }


def count_in_words(subsets: list[Result]) -> str:
    subsets = list(dict.fromkeys(subsets))
    return members_in_words(count_members(subsets), len(subsets))


def _count_off(series: xr.DataArray, window: Window) -> int:
    is_off = np.zeros(series.sizes["member"], bool)
    for slab in time_slabs(series):
        is_off |= window.is_off(slab).any(axis=1)
    return int(is_off.sum())


def _window(bands: Array, subsets: list[Result]) -> Window:
    """`bands` is (scenario, share, time)."""
    with np.errstate(all="ignore"):
        widths = 2 * np.diff(bands[:, 1:4], axis=1).min(axis=1)  # the other half may have run away
    usual = quantiles(widths[widths > 0], [0.5])[0]
    ran_away = [2 * (subset.counts["runaway"] or 0) >= subset.runs for subset in subsets]
    return window_for_lines(bands[:, 2], bands, ran_away, float(np.nan_to_num(usual)))


def draw_bands(
    axis: Axes,
    result: Result,
    series: xr.DataArray,
    log: bool = False,
    groups: Groups | None = None,
) -> tuple[list[str], str]:
    """Each scenario's median and bands. Return remarks for a heading, and the legend's title."""
    time = series.time.compute()
    split = (
        parts_of(result, series)
        if groups is None
        else (
            (name, result.select(member=rows), series.isel(member=rows))
            for name, rows in groups.items()
        )
    )
    names, subsets, parts = map(list, zip(*split, strict=True))
    bands = np.array([quantiles_over_time(part, _SHARES) for part in parts])
    window = Window(scale="log") if log else _window(bands, subsets)
    off = sum(_count_off(part, window) for part in parts) if window.is_cut else 0
    remarks = [count_in_words(subsets if groups is None else [result]), *window.remarks]
    names = [name or scenario_of(series) for name in names]
    lines = lines_of(result, names, [mean_of(band[2]) for band in bands], "median")
    key = [ranking_title(lines, "the median's mean over time")]
    if any(subset.ended_early for subset in subsets):  # the bands are misread without this
        (key if is_for_publication() else remarks).append("members are left out once they end")
    window.apply(axis)
    if "difference_of" in series.attrs and window.scale != "log":
        axis.axhline(0, color=GREY, linewidth=0.8)
    drawn = window.drawable(bands)
    for line in lines:
        axis.plot(time, drawn[line.position, 2], label=line.label, **line.style)
    for line in filter(lambda line: line.is_named, lines):
        band, first = drawn[line.position], line is lines[0]
        shade = {"color": line.style["color"], "linewidth": 0}
        axis.fill_between(
            time, band[1], band[3], alpha=0.28, label="25 to 75%" if first else "", **shade
        )
        if len(names) <= _MOST_WITH_OUTER_BANDS:
            axis.fill_between(
                time, band[0], band[4], alpha=0.13, label="5 to 95%" if first else "", **shade
            )
    if np.isnan(bands).all():
        is_empty = all(subset.ended_early == subset.runs for subset in subsets)
        remark(axis, f"no member reached t = {time[0]:g}" if is_empty else "no member has a value")
    axis.set(xlabel=label(time), ylabel=label(series, 42))
    if len(time) > 1:
        axis.set_xlim(time[0], time[-1])
    mark_changes(axis, changes_of(result))
    if (
        result.time_axis.is_calendar
        and (end := end_of_data(result.ds))
        and time[0] <= end < time[-1]
    ):
        axis.axvline(end, color=GREY, linewidth=1, label=f"the data end in {end:g}")
    remarks += [f"{off:,} go off the scale at some time"] if off else []
    return remarks, "; ".join(filter(None, key))


def _by_groups(result: Result, series: xr.DataArray, by: Any, ax: Any) -> Figure:
    parts = [
        (name, subset, part, _groups(subset, by)) for name, subset, part in parts_of(result, series)
    ]
    if len(parts) > _MOST_PANELS:
        raise InputError(f"by gives each scenario a panel; select up to {_MOST_PANELS} of them")
    figure, axes = panels(len(parts), ax, columns=2, each=(6.5, 3.6))
    for axis, (name, subset, part, groups) in zip(axes, parts, strict=True):
        remarks, key = draw_bands(axis, subset, part, groups=groups)
        overall_heading(
            figure, [axis], *remarks, subject=name or "", width=66 if len(axes) == 1 else 44
        )
        legend(figure, [axis], key)  # the sizes of the groups differ between scenarios
    return figure


@publishable
def fan(ds: ResultLike, output: OutputLike, *, by: Any = None, ax: Any = None) -> Figure:
    """Plot the median of an ensemble over time, within its 50% and 90% bands.

    Members count until they end. The title says how many ended early, ran away or died off, and
    how many leave the picture. Lines mark when a parameter changes.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of any size. Each scenario gets a colour. Of more than 14,
        only the first and those at the two ends of their ranking do.
    output : str or xarray.DataArray
        A series, a formula, or an array over `member` and `time` such as a `difference`.
    by : str or array, optional
        Give each group of members its own bands, and each scenario a panel: by a varied parameter,
        a flag, a condition, or your own labels over `member`. Many values are cut into thirds.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    with reading(ds, RUNS) as result:
        result.require_ensemble("a fan chart")
        series = series_of(result, output, "this plot")
        if by is not None:
            return _by_groups(result, series, by, ax)
        figure, (axis,) = panels(1, ax)
        remarks, key = draw_bands(axis, result, series)
    overall_heading(figure, [axis], *remarks, width=66)
    legend(figure, [axis], key)
    return figure
