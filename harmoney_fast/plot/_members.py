"""Pictures with a dot for each member: an output against parameters, and discovered boxes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._analysis.discovery import Discovery
from .._analysis.sensitivity.estimators import bins_of
from .._arrays import Array, Labels, Mask
from .._errors import InputError, match_name
from .._results.arrays import quantiles
from .._results.outputs import OutputLike, ResultLike, parts_of, scenario_of, summary_of
from .._results.result import Result, reading
from ._fans import count_in_words, styles_of
from ._scales import Window, fit_parameter_axis, window_for_points
from ._style import (
    Style,
    heading,
    label,
    legend,
    overall_heading,
    panels,
    plain,
    remark,
    words_and_unit,
)

_MOST_POINTS = 4000


class Cloud(NamedTuple):
    """The members of one scenario."""

    name: str | None
    result: Result
    values: Array
    is_sound: Mask  # did not run away
    across: list[Array]


def _across(result: Result, asked: OutputLike) -> xr.DataArray:
    """A varied parameter, or anything else with one value per member."""
    if not isinstance(asked, str):
        return summary_of(result, asked, "an axis")
    try:
        name = match_name(asked, result.parameters, "varied parameter")
    except InputError:
        with suppress(InputError):
            if (values := summary_of(result, asked, "an axis")).max() > values.min():
                return values
        raise
    return summary_of(result, name, "an axis")


def clouds_of(
    result: Result, output: OutputLike, asked: Sequence[OutputLike], purpose: str
) -> tuple[xr.DataArray, list[xr.DataArray], list[Cloud]]:
    """The output, what it is drawn against, and both for each scenario."""
    result.require_ensemble(purpose)
    values, axes = summary_of(result, output, purpose), [_across(result, one) for one in asked]
    result.sample  # noqa: B018 - refuses members that lack a parameter
    clouds = []
    for name, subset, part in parts_of(result, values):
        own = (
            axis.sel(scenario=name) if name and "scenario" in axis.dims else axis for axis in axes
        )
        across = [next(parts_of(result, axis.assign_coords(_scenario(part))))[2] for axis in own]
        ran_away = subset.outcome("runaway")
        is_sound: Any = np.ones(part.size, bool)
        if ran_away is not None:
            is_sound = (ran_away != 1).values.reshape(-1, part.size).all(axis=0)
        columns = [np.asarray(column, float) for column in across]
        clouds.append(
            Cloud(name or scenario_of(part), subset, np.asarray(part, float), is_sound, columns)
        )
    return values, axes, clouds


def _scenario(values: xr.DataArray) -> dict[str, xr.Variable]:
    return {"scenario": values.scenario.variable} if "scenario" in values.coords else {}


def is_flag(clouds: list[Cloud]) -> bool:
    values = np.concatenate([cloud.values for cloud in clouds])
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all()) and not np.isnan(values).all()


def members_heading(clouds: list[Cloud], *more: str) -> str:
    missing = sum(int(np.isnan(cloud.values).sum()) for cloud in clouds)
    left_out = [f"{missing:,} with no value are left out"] if missing else []
    remarks = "; ".join(filter(None, [*left_out, *more]))
    return "\n".join(filter(None, [count_in_words([cloud.result for cloud in clouds]), remarks]))


def _some(count: int) -> Labels:
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_POINTS])


def _draw_cloud(
    ax: Axes, x: Array, y: Array, window: Window, name: str, style: Style, *, of_flags: bool
) -> None:
    kept = ~np.isnan(y) & np.isfinite(x)
    x, y = x[kept], y[kept]
    if not len(x):
        return
    dots = _some(len(x))
    off, colour = window.is_off(y[dots]), style["color"]
    faint: Style = {"color": colour, "linewidths": 0, "rasterized": True}
    size, alpha = (5, 0.25) if len(x) > 600 else (9, 0.5)
    ax.scatter(x[dots[~off]], y[dots[~off]], size, alpha=alpha, **faint)
    for side, edge, marker in ((y > window.high, 1.0, "^"), (y < window.low, 0.0, "v")):
        if len(gone := x[dots[side[dots]]]):
            rim: Style = {"transform": ax.get_xaxis_transform(), "clip_on": False, "marker": marker}
            ax.scatter(
                gone, np.full(len(gone), edge), 14, alpha=0.5, label="off the scale", **rim, **faint
            )
    bins = bins_of(x, int(np.clip(np.sqrt(len(x)) / 2, 1, 20)))
    groups = [bins == number for number in range(bins.max() + 1)]
    middles = [y[rows].mean() if of_flags else quantiles(y[rows], [0.5])[0] for rows in groups]
    words = plain(f"{name} {'share of members' if of_flags else 'median'}".strip())
    centres = [np.median(x[rows]) for rows in groups]
    ax.plot(centres, window.drawable(middles), label=words, linewidth=2, **style)


def scatter(
    ds: ResultLike,
    output: OutputLike,
    parameters: OutputLike | Sequence[OutputLike] | None = None,
    *,
    ax: Any = None,
) -> Figure:
    """Plot an output against parameters, with its median along each.

    Members that lie far from the rest are counted in the title, and marked on the edge.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble. At most 4,000 members show as dots; all count in the median.
    output : str or xarray.DataArray
        A summary such as ``"debt_ratio_max"``, a flag, a formula, or an array over `member`.
    parameters : str or list of str, optional
        Each gets a panel; a summary will do too. Default: all that were varied.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single parameter.
    """
    with reading(ds) as result:
        is_one = isinstance(parameters, (str, xr.DataArray))
        asked: list[Any] = [parameters] if is_one else list(parameters or result.parameters)
        values, acrosses, clouds = clouds_of(result, output, asked, "a scatter plot")
        if not acrosses:
            raise InputError("nothing was varied in this result")
        everything = np.concatenate([cloud.values for cloud in clouds])
        window = window_for_points(everything, np.concatenate([cloud.is_sound for cloud in clouds]))
        off = int(window.is_off(everything).sum())
        title = members_heading(
            clouds, f"{off:,} lie off the scale" if off else "", *window.remarks
        )
        styles = styles_of(result, [cloud.name for cloud in clouds])
    figure, axes = panels(len(acrosses), ax)
    for column, (axis, across) in enumerate(zip(axes, acrosses, strict=True)):
        window.apply(axis)
        for cloud, style in zip(clouds, styles, strict=True):
            points = cloud.across[column], cloud.values
            _draw_cloud(axis, *points, window, cloud.name or "", style, of_flags=is_flag(clouds))
        axis.set_xlabel(label(across))
        if ax is not None or axis.get_subplotspec().is_first_col():
            axis.set_ylabel(label(values, 42 if len(axes) == 1 else 30))
        fit_parameter_axis(axis, "x", across.values)
        if np.isnan(everything).all():
            remark(axis, "no member has a value")
    overall_heading(figure, axes, title)
    legend(figure, axes)
    return figure


def boxes(found: Discovery, *, ax: Any = None) -> Figure:
    """Plot each discovered box over the members, in the two parameters that it limits most.

    Parameters
    ----------
    found : Discovery
        From `discover`. Each box gets a panel.
    ax : matplotlib.axes.Axes, optional
        Where to draw; then only the first box is drawn.
    """
    if not isinstance(found, Discovery) or not found.boxes:
        raise InputError("pass what hf.discover returned; it must have found a box")
    points = found.points.iloc[_some(len(found.points))]
    varied, hit = list(points.columns[:-2]), points.iloc[:, -2]
    shown = found.boxes if ax is None else found.boxes[:1]
    figure, axes = panels(len(shown), ax, (7.0, 5.0))
    for number, (axis, box) in enumerate(zip(axes, shown, strict=True), 1):
        kept = {name: points[name].between(*ends).mean() for name, ends in box.limits.items()}
        x, y, *_ = *sorted(varied, key=lambda name: kept.get(name, 2)), None
        heights = points[y].to_numpy() if y else _some(len(found.points))
        kinds = ((~hit, "#b8b8b8", "o", "others"), (hit, "black", "x", found.condition))
        for rows, colour, marker, text in kinds:
            dots = {"color": colour, "marker": marker, "linewidths": 0.9 * (marker == "x")}
            axis.scatter(points[x][rows], heights[rows], 8, alpha=0.7, label=plain(text), **dots)
        (left, right), (bottom, top) = (
            np.clip(box.limits.get(name, (-np.inf, np.inf)), column.min(), column.max())
            for name, column in ((x, points[x]), (y, heights))
        )
        outline: Style = {"fill": False, "edgecolor": "#E69F00", "linewidth": 2.2, "label": "box"}
        axis.add_patch(Rectangle((left, bottom), right - left, top - bottom, **outline))
        xlabel, ylabel = (
            words_and_unit(n, found.points.attrs.get(n, {})) for n in (x, y or "member")
        )
        axis.set(xlabel=xlabel, ylabel=ylabel)
        fit_parameter_axis(axis, "x", points[x])
        fit_parameter_axis(axis, "y", heights)
        quality = f"coverage {box.coverage:.0%}, density {box.density:.0%}"
        rule = " and ".join(part.replace(" ", "\xa0") for part in str(box).split(" and "))
        heading(axis, f"box {number}: {quality}\n{rule}", 58 if len(axes) == 1 else 42)
    legend(figure, axes, markerscale=2)
    return figure
