"""Pictures of analyses: sensitivity indices, output against parameter, and discovered boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._analysis.discovery import Discovery
from .._analysis.methods import LEADING_INDEX
from .._analysis.values import by_scenario, require_members, values_of
from .._errors import InputError, match_name
from .._store.results import reading, stored_study
from .._study.values import INPUTS
from ._style import COLOURS, GREY, heading, label, legend, line_style, panels, plain, tame_runaways

_MOST_POINTS = 4000


def _leading(result: Any, *, over_time: bool) -> str:
    if not isinstance(result, xr.Dataset) or result.attrs.get("method") not in LEADING_INDEX:
        raise InputError("pass what hf.sensitivity returned")
    if over_time and "time" not in result.dims:
        raise InputError("these indices are of a summary; use plot.indices, or analyse a series")
    if not over_time and "time" in result.dims:
        raise InputError("these indices vary in time; use plot.indices_over_time, or .sel(time=)")
    return LEADING_INDEX[result.attrs["method"]]


def _strongest(index: xr.DataArray, top: int) -> list[str]:
    size = abs(index).fillna(0)
    size = size.mean([dim for dim in size.dims if dim != "parameter"])
    return list(index.parameter.values[np.argsort(-size.values, kind="stable")[:top]])


def _title(ax: Any, result: xr.Dataset, scenario: str | None, shown: int) -> None:
    text = result.attrs["output"] + (f" in {scenario}" if scenario else "")
    if "time" in result.coords and "time" not in result.dims:
        text += f" at t = {float(result.time):g}"
    if shown < result.sizes["parameter"]:
        text += f": top {shown} of {result.sizes['parameter']}"
    text += f"\n{int(result.members_used):,} members used"
    if early := result.attrs["members_ended_early"]:
        text += f"; {early:,} of {result.attrs['members']:,} ended early"
    heading(ax, text, 60)
    if result.no_variance.all():
        ax.text(0.5, 0.5, "no variance", ha="center", transform=ax.transAxes)


def indices(result: xr.Dataset, *, top: int = 15, ax: Any = None) -> Figure:
    """Plot sensitivity indices as ranked bars, with their 95% intervals.

    Parameters
    ----------
    result : xarray.Dataset
        From `sensitivity`, for a summary or one time. Each scenario gets a panel.
    top : int
        How many parameters to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    leading = _leading(result, over_time=False)
    names, shown = _strongest(result[leading], top), [leading, *["S1"] * ("S1" in result)]
    parts = dict(by_scenario(result))
    figure, axes = panels(
        len(parts), ax, (7.0, 1.6 + 0.3 * len(names) * (1.3 if len(parts) > 1 else 1))
    )
    for axis, (scenario, part) in zip(axes, parts.items(), strict=True):
        ranked, height = part.sel(parameter=names), 0.8 / len(shown)
        for position, index in enumerate(shown):
            rows = np.arange(len(names)) - 0.4 + (position + 0.5) * height
            errors = {"xerr": ranked[f"{index}_conf"].values, "error_kw": {"linewidth": 0.8}}
            axis.barh(
                rows, ranked[index].values, height, color=COLOURS[position], label=index, **errors
            )
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set_yticks(range(len(names)), map(plain, names))
        axis.set(ylim=(len(names) - 0.5, -0.5), ylabel="parameter")
        axis.set_xlabel(f"{', '.join(label(part[index]) for index in shown)} (95% intervals)")
        _title(axis, part, scenario, len(names))
    legend(figure, axes)
    return figure


def indices_over_time(
    result: xr.Dataset, index: str | None = None, *, top: int = 6, ax: Any = None
) -> Figure:
    """Plot how the leading parameters' indices change over time, with their 95% intervals.

    Parameters
    ----------
    result : xarray.Dataset
        From `sensitivity`, for a series. Each scenario gets a panel.
    index : str, optional
        Which index. Default: the one that ranks, such as `ST`.
    top : int
        How many parameters to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    leading = _leading(result, over_time=True)
    known = [str(name) for name in result if f"{name}_conf" in result and name != "S2"]
    index = match_name(index or leading, known, "index")
    names, parts = _strongest(result[index], top), dict(by_scenario(result))
    figure, axes = panels(len(parts), ax)
    for axis, (scenario, part) in zip(axes, parts.items(), strict=True):
        for position, name in enumerate(names):
            one, style = part.sel(parameter=name), line_style(position)
            low, high = one[index] - one[f"{index}_conf"], one[index] + one[f"{index}_conf"]
            axis.fill_between(part.time, low, high, color=style["color"], alpha=0.15, linewidth=0)
            axis.plot(part.time, one[index], label=plain(name), **style)
        axis.set(xlabel=label(part.time), ylabel=f"{index}: {part[index].attrs['long_name']}")
        _title(axis, part, scenario, len(names))
    legend(figure, axes)
    return figure


def morris(result: xr.Dataset, *, top: int = 10, ax: Any = None) -> Figure:
    """Plot the Morris plane: far right is influential; high up is nonlinear or interacting.

    Parameters
    ----------
    result : xarray.Dataset
        From `sensitivity` on a Morris design, for a summary or one time.
    top : int
        How many parameters to name.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if _leading(result, over_time=False) != "mu_star":
        raise InputError('the Morris plane needs the indices of a run with design="morris"')
    names, parts = _strongest(result.mu_star, top), dict(by_scenario(result))
    figure, axes = panels(len(parts), ax)
    for axis, (scenario, part) in zip(axes, parts.items(), strict=True):
        for position, name in enumerate(names):
            one = part.sel(parameter=[name])
            style = {"color": COLOURS[position % len(COLOURS)], "fmt": "os^Dv"[position % 5]}
            axis.errorbar(
                one.mu_star,
                one.sigma,
                xerr=one.mu_star_conf,
                elinewidth=0.7,
                label=plain(name),
                **style,
            )
        if len(names) < part.sizes["parameter"]:
            others = part.drop_sel(parameter=names)
            axis.plot(others.mu_star, others.sigma, ".", color=GREY, label="others")
        axis.axline(
            (0, 0), slope=1, color=GREY, linewidth=0.8, linestyle=":", label="sigma = mu_star"
        )
        axis.set(xlabel=label(part.mu_star), ylabel=label(part.sigma))
        _title(axis, part, scenario, len(names))
    legend(figure, axes)
    return figure


def _some(count: int) -> Any:
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_POINTS])


def _fit_scale(ax: Any, which: str, values: Any) -> None:
    """Logarithmic for a parameter that crowds the low end of its range, as a loguniform does."""
    low, middle, high = np.quantile(values, (0, 0.5, 1))
    if low > 0 and middle - low < 0.15 * (high - low):
        ax.set(**{f"{which}scale": "log"})
    else:
        ax.locator_params(which, nbins=5)


def scatter(
    ds: Any, output: str, parameters: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """Plot an output against parameters, with its median along each.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble. At most 4,000 members show as dots; all count in the median.
    output : str
        A summary, such as ``"debt_ratio_max"``.
    parameters : str or list of str, optional
        Each gets a panel. Default: all that were varied.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single parameter.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with reading(ds) as opened:
        require_members(opened, "a scatter plot")
        values, varied = values_of(opened, output), list(stored_study(opened)["vary"])
        if "time" in values.dims:
            raise InputError(
                f"{values.name} is a series; plot a summary, such as {values.name}_max"
            )
        values = values.compute()
    asked = [parameters] if isinstance(parameters, str) else parameters or varied
    names = [match_name(name, varied, "varied parameter") for name in asked]
    figure, axes = panels(len(names), ax)
    finite = values.values[np.isfinite(values.values)].astype(float)
    bulk = np.quantile(finite, (0.1, 0.9)) if len(finite) else finite
    missing = values.size - len(finite)
    for axis, name in zip(axes, names, strict=True):
        for position, (scenario, part) in enumerate(by_scenario(values)):
            kept, style = np.isfinite(part.values), line_style(position)
            x, y = part[name].values[kept], part.values[kept].astype(float)
            dots = _some(len(x))
            axis.scatter(
                x[dots], y[dots], 5, color=style["color"], alpha=0.25, linewidths=0, rasterized=True
            )
            bins = [
                rows
                for rows in np.array_split(np.argsort(x), np.clip(len(x) // 30, 1, 20))
                if len(rows)
            ]
            medians = [[np.median(column[rows]) for rows in bins] for column in (x, y)]
            axis.plot(*medians, label=f"{scenario or ''} median".strip(), linewidth=2, **style)
        axis.set(xlabel=label(values[name]), ylabel=label(values))
        _fit_scale(axis, "x", values[name].values)
        tame_runaways(axis, bulk, finite)
    heading(
        axes[0],
        f"{values.size:,} members" + f"; {missing:,} with no value are left out" * bool(missing),
    )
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(found, Discovery) or not found.boxes:
        raise InputError("pass what hf.discover returned; it must have found a box")
    points = found.points.iloc[_some(len(found.points))]
    varied = [name for name in points if name in INPUTS]
    shown = found.boxes if ax is None else found.boxes[:1]
    figure, axes = panels(len(shown), ax, (7.0, 4.8))
    for number, (axis, box) in enumerate(zip(axes, shown, strict=True), 1):
        kept = {name: points[name].between(*ends).mean() for name, ends in box.limits.items()}
        x, y, *_ = *sorted(varied, key=lambda name: kept.get(name, 2)), None
        heights = points[y] if y else points.index.to_series()
        for rows, colour, text in (
            (~points.hit, GREY, "others"),
            (points.hit, COLOURS[1], found.condition),
        ):
            axis.scatter(
                points[x][rows],
                heights[rows],
                7,
                color=colour,
                alpha=0.6,
                linewidths=0,
                label=plain(text),
            )
        (left, right), (bottom, top) = (
            np.clip(box.limits.get(name, (-np.inf, np.inf)), column.min(), column.max())
            for name, column in ((x, points[x]), (y, heights))
        )
        outline: dict[str, Any] = {
            "fill": False,
            "edgecolor": COLOURS[0],
            "linewidth": 2,
            "label": "box",
        }
        axis.add_patch(Rectangle((left, bottom), right - left, top - bottom, **outline))
        axis.set(xlabel=x, ylabel=y or "member")
        _fit_scale(axis, "x", points[x])
        _fit_scale(axis, "y", heights)
        quality = f"coverage {box.coverage:.0%}, density {box.density:.0%}"
        heading(axis, f"box {number}: {quality}\n{box}", 40)
    legend(figure, axes, markerscale=2.5)
    return figure
