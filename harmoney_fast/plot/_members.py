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
from .._model.outcomes import OUTCOMES
from .._results.arrays import quantiles
from .._results.outputs import OutputLike, ResultLike, parts_of, scenario_of, summary_of
from .._results.result import Result, reading
from .._results.stored import kind_in
from .._storage.kinds import wrong_kind
from ._fans import count_in_words
from ._publication import is_for_publication, publishable, words_for
from ._scales import Window, fit_parameter_axis, window_for_points
from ._scenarios import Line, lines_of, mean_of, ranking_title
from ._style import (
    COLOURS,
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
    across: list[Array]

    def had(self, outcome: str) -> Mask:
        """Whether each member had it, in any scenario if the values are of them all."""
        flags = self.result.outcome(outcome)
        if flags is None:
            return np.zeros(len(self.values), bool)
        return np.asarray((flags == 1).values.reshape(-1, len(self.values)).any(axis=0))

    @property
    def middle(self) -> float:
        """To rank it by: the median, but for a flag the share."""
        return mean_of(self.values) if is_flag([self]) else float(quantiles(self.values, [0.5])[0])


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
        columns = [np.asarray(column, float) for column in across]
        clouds.append(Cloud(name or scenario_of(part), subset, np.asarray(part, float), columns))
    return values, axes, clouds


def _scenario(values: xr.DataArray) -> dict[str, xr.Variable]:  # type: ignore[type-arg]
    return {"scenario": values.scenario.variable} if "scenario" in values.coords else {}


def is_flag(clouds: list[Cloud]) -> bool:
    values = np.concatenate([cloud.values for cloud in clouds])
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all()) and not np.isnan(values).all()


def window_of(clouds: list[Cloud]) -> Window:
    ran_away = np.concatenate([cloud.had("runaway") for cloud in clouds])
    return window_for_points(np.concatenate([cloud.values for cloud in clouds]), ~ran_away)


def why_no_value(clouds: list[Cloud]) -> str:
    """What all the members without a value did."""
    for outcome in ("collapsed", "failed"):
        if all(cloud.had(outcome)[np.isnan(cloud.values)].all() for cloud in clouds):
            return f"{OUTCOMES[outcome].verb}, with no value"
    return "no value"


def members_heading(clouds: list[Cloud], *more: str) -> str:
    missing = sum(int(np.isnan(cloud.values).sum()) for cloud in clouds)
    left_out = [f"{missing:,} with no value are left out"] if missing else []
    remarks = "; ".join(filter(None, [*left_out, *more]))
    return "\n".join(filter(None, [count_in_words([cloud.result for cloud in clouds]), remarks]))


def _some(count: int) -> Labels:
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_POINTS])


def _draw_members(
    ax: Axes, cloud: Cloud, column: int, window: Window, colours: tuple[str, str], no_value: str
) -> None:
    """Dots, and crosses for those that ended early. Some have a place only on the edge."""
    some = _some(len(cloud.values))
    x, y, ended = cloud.across[column][some], cloud.values[some], cloud.had("failed")[some]
    inside = ~window.is_off(y) & ~np.isnan(y)
    dots: Style = {"color": colours[0], "linewidths": 0, "rasterized": True}
    size, alpha = (5, 0.25) if len(x) > 600 else (9, 0.5)
    ax.scatter(x[inside & ~ended], y[inside & ~ended], size, alpha=alpha, **dots)
    cross: Style = dots | {"color": colours[1], "marker": "x", "linewidths": 0.9, "alpha": 0.6}
    if (rows := inside & ended).any():
        ax.scatter(x[rows], y[rows], 16, label="ended early", **cross)
    rim: Style = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    on_the_edge: tuple[tuple[Mask, float, str, Style], ...] = (
        (y > window.high, 1.0, "off the scale", dots | {"marker": "^", "alpha": 0.5}),
        (y < window.low, 0.0, "off the scale", dots | {"marker": "v", "alpha": 0.5}),
        (np.isnan(y), 0.0, no_value, cross),
    )
    for rows, edge, words, style in on_the_edge:
        if rows.any():
            ax.scatter(x[rows], np.full(rows.sum(), edge), 16, label=words, **rim, **style)


def _draw_middle(ax: Axes, x: Array, y: Array, window: Window, line: Line, of_flags: bool) -> None:
    """The line breaks where no member has a value."""
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    if np.isnan(y).all():
        return
    bins = bins_of(x, int(np.clip(np.sqrt(len(x)) / 2, 1, 20)))
    groups = [(bins == number) & ~np.isnan(y) for number in range(bins.max() + 1)]
    middles = [mean_of(y[rows]) if of_flags else quantiles(y[rows], [0.5])[0] for rows in groups]
    centres = [quantiles(x[rows], [0.5])[0] for rows in groups]
    style: Style = {"linewidth": 2, "label": line.label, **line.style}
    ax.plot(centres, window.drawable(middles), **style)


@publishable
def scatter(
    ds: ResultLike,
    output: OutputLike,
    parameters: OutputLike | Sequence[OutputLike] | None = None,
    *,
    ax: Any = None,
) -> Figure:
    """Plot an output against parameters, with its median along each.

    Members that lie far from the rest are counted in the title, and marked on the edge. So are
    those with no value. A cross is a member that ended early.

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
        varied = [name for name in result.parameters if name not in result.draws]
        is_one = isinstance(parameters, (str, xr.DataArray))
        asked: list[Any] = [parameters] if is_one else list(parameters or varied)
        values, acrosses, clouds = clouds_of(result, output, asked, "a scatter plot")
        if not acrosses:
            raise InputError("nothing was varied in this result")
        everything = np.concatenate([cloud.values for cloud in clouds])
        window, of_flags, no_value = window_of(clouds), is_flag(clouds), why_no_value(clouds)
        off = int(window.is_off(everything).sum())
        title = members_heading(
            clouds, f"{off:,} lie off the scale" if off else "", *window.remarks
        )
        statistic = "share of members" if of_flags else "median"
        names, middles = [cloud.name for cloud in clouds], [cloud.middle for cloud in clouds]
        lines = lines_of(result, names, middles, statistic)
    figure, axes = panels(len(acrosses), ax)
    for column, (axis, across) in enumerate(zip(axes, acrosses, strict=True)):
        window.apply(axis)
        for line in lines:
            cloud = clouds[line.position]
            _draw_middle(axis, cloud.across[column], cloud.values, window, line, of_flags)
        for line in filter(lambda line: line.is_named, lines):
            colours = line.style["color"], line.style["color"] if len(lines) > 1 else "black"
            _draw_members(axis, clouds[line.position], column, window, colours, no_value)
        axis.set_xlabel(label(across))
        if ax is not None or axis.get_subplotspec().is_first_col():
            axis.set_ylabel(label(values, 42 if len(axes) == 1 else 30))
        fit_parameter_axis(axis, "x", across.values)
        if np.isnan(everything).all():
            remark(axis, "no member has a value")
    overall_heading(figure, axes, title)
    legend(figure, axes, ranking_title(lines, f"the {statistic}"))
    return figure


@publishable
def boxes(found: Discovery, *, ax: Any = None) -> Figure:
    """Plot each discovered box over the members, in the two parameters that it limits most.

    Parameters
    ----------
    found : Discovery
        From `discover`. Each box gets a panel.
    ax : matplotlib.axes.Axes, optional
        Where to draw; then only the first box is drawn.
    """
    kind = kind_in(found)
    if kind is not None:
        raise wrong_kind("this", kind, "what hf.discover returned")
    if not isinstance(found, Discovery) or not found.boxes:
        raise InputError("pass what hf.discover returned; it must have found a box")
    points = found.points.iloc[_some(len(found.points))]
    unjudged = found.unjudged.iloc[_some(len(found.unjudged))]
    varied, hit = list(points.columns[:-2]), points.iloc[:, -2]
    shown = found.boxes if ax is None else found.boxes[:1]
    figure, axes = panels(len(shown), ax, (7.0, 5.0))
    for number, (axis, box) in enumerate(zip(axes, shown, strict=True), 1):
        kept = {name: points[name].between(*ends).mean() for name, ends in box.limits.items()}
        x, y, *_ = *sorted(varied, key=lambda name: kept.get(name, 2)), None
        heights = points[y].to_numpy() if y else _some(len(found.points))
        kinds = ((~hit, "#b8b8b8", "o", "others"), (hit, "black", "x", words_for(found.condition)))
        for rows, colour, marker, text in kinds:
            dots = {"color": colour, "marker": marker, "linewidths": 0.9 * (marker == "x")}
            axis.scatter(points[x][rows], heights[rows], 8, alpha=0.7, label=plain(text), **dots)
        if len(unjudged):
            level = unjudged[y] if y else np.linspace(0, heights.max(), len(unjudged))
            axis.scatter(unjudged[x], level, 12, COLOURS[1], marker="+", label="no value")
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
        if not is_for_publication():
            heading(axis, f"box {number}: {quality}\n{rule}", 58 if len(axes) == 1 else 42)
        elif len(axes) > 1:
            heading(axis, f"box {number}")
    legend(figure, axes, markerscale=2)
    return figure
