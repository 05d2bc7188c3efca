"""The fan chart: an ensemble over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._analysis.sensitivity.rankings import count_members, members_in_words
from .._arrays import Array
from .._results.arrays import quantiles, quantiles_over_time, time_slabs
from .._results.observed import end_of_data
from .._results.outputs import OutputLike, ResultLike, parts_of, scenario_of, series_of
from .._results.result import Result, reading
from .._results.timings import changes_of
from ._publication import is_for_publication, publishable
from ._scales import Window, window_for_lines
from ._scenarios import lines_of, mean_of, ranking_title
from ._style import GREY, label, legend, mark_changes, overall_heading, panels, remark

_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_WITH_OUTER_BANDS = 4  # scenarios: more would be mud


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
    axis: Axes, result: Result, series: xr.DataArray, log: bool = False
) -> tuple[list[str], str]:
    """Each scenario's median and bands. Return remarks for a heading, and the legend's title."""
    time = series.time.compute()
    names, subsets, parts = map(list, zip(*parts_of(result, series), strict=True))
    bands = np.array([quantiles_over_time(part, _SHARES) for part in parts])
    window = Window(scale="log") if log else _window(bands, subsets)
    off = sum(_count_off(part, window) for part in parts) if window.is_cut else 0
    remarks = [count_in_words(subsets), *window.remarks]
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
    if result.is_calendar and (end := end_of_data(result.ds)) and time[0] <= end < time[-1]:
        axis.axvline(end, color=GREY, linewidth=1, label=f"the data end in {end:g}")
    remarks += [f"{off:,} go off the scale at some time"] if off else []
    return remarks, "; ".join(filter(None, key))


@publishable
def fan(ds: ResultLike, output: OutputLike, *, ax: Any = None) -> Figure:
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
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    with reading(ds) as result:
        result.require_ensemble("a fan chart")
        series = series_of(result, output, "this plot")
        figure, (axis,) = panels(1, ax)
        remarks, key = draw_bands(axis, result, series)
    overall_heading(figure, [axis], *remarks, width=66)
    legend(figure, [axis], key)
    return figure
