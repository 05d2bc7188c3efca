"""Pictures of sensitivity indices."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import ScaledTranslation

from .._analysis.sensitivity.methods import METHODS
from .._analysis.sensitivity.rankings import (
    counts_of,
    direction,
    interplay_in_words,
    leading_index,
    meanings_of,
    members_in_words,
)
from .._errors import InputError, match_name
from .._results.arrays import by_scenario
from .._results.outputs import scenario_of
from .._results.stored import DatasetOrPath, loaded
from .._results.timings import changes_from_json
from .._storage.kinds import INDICES, Kind, kind_of
from .._study.values import whole_number
from ._publication import is_for_publication, publishable, spelt_out, words_for
from ._scenarios import mean_of, on_panels, panels_for
from ._style import (
    COLOURS,
    GREY,
    PALE_SLATE,
    SLATE,
    label,
    legend,
    line_style,
    mark_changes,
    name_panels,
    overall_heading,
    panels,
    plain,
    remark,
    shortened,
    wrapped,
)

_SHARES = ("share", "S1", "ST")


def _leading(result: xr.Dataset, *, over_time: bool) -> str:
    if result.attrs.get("method") not in METHODS:
        raise InputError("pass what hf.sensitivity returned")
    if "parameter" not in result.dims:
        raise InputError(
            "these are of one parameter; select with a list, as in .sel(parameter=[...])"
        )
    if lost := [name for name in ("no_variance", "members_used") if name not in result]:
        raise InputError(
            f"these indices have lost {lost[0]}; pass all that hf.sensitivity returned"
        )
    if over_time and "time" not in result.dims:
        raise InputError("these indices are of a summary; use plot.indices, or analyse a series")
    if not over_time and "time" in result.dims:
        raise InputError("these indices vary in time; use plot.indices_over_time, or .sel(time=)")
    return leading_index(result)


def _strongest(index: xr.DataArray, top: int) -> list[str]:
    size = (abs(index) if index.name in ("prcc", "mu", "elasticity") else index).fillna(0)
    size = size.mean([dim for dim in size.dims if dim != "parameter"])
    order = np.argsort(-size.values, kind="stable")
    return list(index.parameter.values[order[: whole_number(top, "top", 1)]])


def _parts(result: xr.Dataset, index: str, parameter: str) -> dict[str | None, xr.Dataset]:
    """The scenarios that get a panel. Very many are ranked by the leading parameter's index."""
    parts = list(by_scenario(result))
    scores = [mean_of(part[index].sel(parameter=parameter)) for _, part in parts]
    return dict(parts[place] for place in panels_for(scores))


def _headings(
    figure: Figure,
    axes: list[Axes],
    result: xr.Dataset,
    parts: dict[str | None, xr.Dataset],
    names: list[str],
) -> None:
    subject = words_for(result.attrs["output"], result.attrs.get("output_meaning", ""))
    if scenario := scenario_of(result) or result.attrs.get("in_scenario"):
        (scenario,) = shortened([scenario], 70)
        subject += f" ({scenario})" if is_for_publication() else f" in {scenario}"
    if "time" in result.coords and "time" not in result.dims:
        subject += f" at t = {float(result.time):g}"
    if len(names) < result.sizes["parameter"] and not is_for_publication():
        subject += f": top {len(names)} of {result.sizes['parameter']} parameters"
    counts, scenarios = counts_of(result), result.sizes.get("scenario", 1)
    remarks = [members_in_words(counts, scenarios)]
    if (used := int(result.members_used.sum())) != counts["members"]:
        remarks.append(f"{used:,} of them are used")
    remarks += [interplay_in_words(result), on_panels(axes, scenarios, f"index of {names[0]}")]
    overall_heading(figure, axes, *remarks, subject=subject)
    name_panels(axes, list(parts))
    for axis, part in zip(axes, parts.values(), strict=True):
        if part.no_variance.all():
            remark(axis, "no variance")


def _legend_label(result: xr.Dataset, parameter: str) -> str:
    return plain(words_for(parameter, meanings_of(result).get(parameter, "")))


def _axis_words(part: xr.Dataset, index: str, width: int) -> str:
    if index != "share":
        return label(part[index], width)
    of = "the variance of the ranks" if part.of_ranks.all() else "the variance"
    how = "with interactions" if part.attrs["method"] == "sobol" else "explained alone"
    return wrapped(f"share of {of}, {how}", width)


def _name_rows(ax: Axes, names: list[str], meanings: dict[str, str]) -> None:
    rows = range(len(names))
    ax.set_yticks(rows, [wrapped(name, 30, 1) for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), ylabel="parameter")
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", which="both", length=0)
    if is_for_publication():
        words = [wrapped(spelt_out(name, meanings.get(name, "")), 36, 3) for name in names]
        ax.set_yticks(rows, words, linespacing=1.0)
        ax.set_ylabel("")
        return
    if not any(meanings.get(name) for name in names):
        return
    ax.yaxis.remove_overlapping_locs = False
    words = [wrapped(re.split(r";| \(\w+ sector", meanings.get(name, ""))[0], 30) for name in names]
    ax.set_yticks(rows, words, minor=True, fontsize=8, color="#555555", linespacing=1.1)
    pairs = zip(ax.get_yticklabels(), ax.get_yticklabels(minor=True), words, strict=True)
    for name, meaning, text in pairs:
        points = 4 * len(text.splitlines()) - 4.5  # so that the two are centred on the bar
        shift = ScaledTranslation(0, points / 72, ax.figure.dpi_scale_trans)
        name.set(transform=name.get_transform() + shift, va="bottom")
        meaning.set(transform=meaning.get_transform() + shift, va="top")


def _draw_bars(ax: Axes, part: xr.Dataset, leading: str) -> None:
    is_sobol = part.attrs["method"] == "sobol"
    with_first = is_sobol and not part.get("of_ranks", False)
    shown = {leading: "total (ST)", "S1": "alone (S1)"} if with_first else {leading: leading}
    if is_for_publication():
        shown = {leading: "total", "S1": "alone"} if with_first else {leading: ""}
    height, ends = 0.7 / len(shown), []
    for position, (index, name) in enumerate(shown.items()):
        rows = np.arange(part.sizes["parameter"]) - 0.35 + (position + 0.5) * height
        values, interval = part[index].values, np.nan_to_num(part[f"{index}_conf"].values, posinf=0)
        ax.barh(rows, values, height, color=(SLATE, PALE_SLATE)[position], label=name)
        whiskers = {"fmt": "none", "ecolor": "black", "elinewidth": 0.8, "label": "95% interval"}
        ax.errorbar(values, rows, xerr=interval, **whiskers)  # type: ignore[arg-type]
        ends.append(np.nan_to_num(values + interval))
    right = np.max(ends, axis=0).clip(0, 1.3 if leading in _SHARES else np.inf)
    for row, value in enumerate(part[leading].values):
        words = f"{value:.3g}"
        if leading in _SHARES:
            words = f"{value:.0%}" if value >= 0.005 else "0%" if value == 0 else "<1%"
        if "prcc" in part and (way := direction(part.prcc.values[row], part.prcc_conf.values[row])):
            words += f", {way} it"
        if not part.no_variance:
            place = {"xytext": (4, 0), "textcoords": "offset points", "va": "center", "fontsize": 8}
            words = "constant" if np.isnan(value) else words
            ax.annotate(words, (right[row], row), **place)  # type: ignore[arg-type]
    ax.set_xlim(0, (right.max() or 1.0) * (1.5 if "prcc" in part else 1.2))
    ax.locator_params("x", nbins=5)
    if leading in _SHARES:
        ax.set_xticks([x for x in ax.get_xticks() if x <= min(ax.get_xlim()[1], 1.001)])
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if right.max() > 0.1 else 1))
    ax.set_xlabel("share of the variance" if with_first else _axis_words(part, leading, 56))


def _is_local(result: xr.Dataset) -> bool:
    return kind_of(result) is Kind.ELASTICITIES


def _elasticities(local: xr.Dataset, top: int, ax: Any, index: str = "elasticity") -> Figure:
    """Signed bars, or lines over time."""
    index = match_name(index, ("elasticity", "derivative"), "index")
    sizes = abs(local.elasticity).median("time") if "time" in local.dims else local.elasticity
    names = _strongest(sizes, top)
    height = 4.2 if "time" in local.dims else 1.4 + 0.44 * max(len(names), 2)
    figure, (axis,) = panels(1, ax, (7.2, height))
    shown, words = (
        local[index].sel(parameter=names),
        str(local[index].attrs.get("long_name", index)),
    )
    if "time" in local.dims:
        for position, name in enumerate(names):
            axis.plot(
                local.time,
                shown[position],
                label=_legend_label(local, name),
                **line_style(position),
            )
        axis.set(xlabel=label(local.time), ylabel=plain(f"{index}: {words}"))
        legend(figure, [axis])
    else:
        bars = axis.barh(
            range(len(names)), shown, 0.7, color=np.where(shown > 0, SLATE, COLOURS[1])
        )
        axis.bar_label(bars, fmt="{:+.3g}", padding=3, fontsize=8)
        axis.axvline(0, color="black", linewidth=0.8)
        axis.margins(x=0.15)
        axis.set_xlabel(f"{index}: {words}")
        _name_rows(axis, names, meanings_of(local))
    subject = words_for(local.attrs["output"], local.attrs["output_meaning"])
    overall_heading(figure, [axis], subject=f"{subject} in {local.attrs['in_scenario']}")
    return figure


@publishable
def indices(result: DatasetOrPath, *, top: int = 15, ax: Any = None) -> Figure:
    """Plot sensitivity indices as ranked bars, with their 95% intervals.

    The bars are shares of the variance wherever the method gives them. The words beside a bar say
    what a higher value of the parameter does, from the sign of `prcc`.

    Parameters
    ----------
    result : xarray.Dataset or path
        From `sensitivity` or `elasticities`, for a summary or one time. Each scenario gets a panel.
    top : int
        How many parameters to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.
    """
    result = loaded(result, INDICES)
    if _is_local(result) and "time" in result.dims:
        raise InputError("these vary in time; use plot.indices_over_time, or .sel(time=)")
    if _is_local(result):
        return _elasticities(result, top, ax)
    leading = _leading(result, over_time=False)
    names = _strongest(result[leading], top)
    parts = _parts(result, leading, names[0])
    height = 1.4 + 0.44 * max(len(names), 2) + 0.35 * bool(interplay_in_words(result))
    figure, axes = panels(len(parts), ax, (7.2, height), 2, (5.8, height - 0.4))
    for axis, part in zip(axes, parts.values(), strict=True):
        _draw_bars(axis, part.sel(parameter=names), leading)
        _name_rows(axis, names, meanings_of(result))
    if leading in _SHARES:  # so that the bars of different scenarios can be compared
        widest = max(axes, key=lambda axis: axis.get_xlim()[1])
        for axis in axes:
            if axis is not widest:
                axis.sharex(widest)
    _headings(figure, axes, result, parts, names)
    legend(figure, axes, handlelength=1.2)
    return figure


@publishable
def indices_over_time(
    result: DatasetOrPath, index: str | None = None, *, top: int = 6, ax: Any = None
) -> Figure:
    """Plot how the leading parameters' indices change over time, with their 95% intervals.

    Parameters
    ----------
    result : xarray.Dataset or path
        From `sensitivity` or `elasticities`, for a series. Each scenario gets a panel.
    index : str, optional
        Which index. Default: the one that ranks, such as `share`.
    top : int
        How many parameters to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.
    """
    result = loaded(result, INDICES)
    if _is_local(result) and "time" not in result.dims:
        raise InputError("these elasticities are of a summary; use plot.indices, or take a series")
    if _is_local(result):
        return _elasticities(result, top, ax, index or "elasticity")
    leading = _leading(result, over_time=True)
    known = [str(name) for name in result if f"{name}_conf" in result and name != "S2"]
    index = match_name(index or leading, known, "index")
    names = _strongest(result[index], top)
    parts = _parts(result, index, names[0])
    figure, axes = panels(len(parts), ax)
    for axis, part in zip(axes, parts.values(), strict=True):
        for position, name in enumerate(names):
            one, style = part.sel(parameter=name), line_style(position)
            low, high = one[index] - one[f"{index}_conf"], one[index] + one[f"{index}_conf"]
            axis.fill_between(part.time, low, high, color=style["color"], alpha=0.15, linewidth=0)
            axis.plot(part.time, one[index], label=_legend_label(result, name), **style)
        if index in _SHARES:
            axis.set_ylim(-0.03, min(max(axis.get_ylim()[1], 0.1), 1.2))
            axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if index in _SHARES and "of_ranks" in part and part.of_ranks.any():
            words = "heavy tail: of the ranks" if index == "share" else "heavy tail: unreliable"
            strip = {"transform": axis.get_xaxis_transform(), "color": GREY, "step": "mid"}
            axis.fill_between(part.time, 0.98, 1, part.of_ranks, label=words, **strip)
        axis.set(xlabel=label(part.time), ylabel=_axis_words(part, index, 44))
        if part.sizes["time"] > 1:
            axis.set_xlim(part.time[0], part.time[-1])
        mark_changes(axis, changes_from_json(result.attrs.get("changes", "[]")))
    _headings(figure, axes, result, parts, names)
    legend(figure, axes)
    return figure


@publishable
def morris(result: DatasetOrPath, *, top: int = 10, ax: Any = None) -> Figure:
    """Plot the Morris plane: far right is influential; high up is nonlinear or interacting.

    Parameters
    ----------
    result : xarray.Dataset or path
        From `sensitivity` on a Morris design, for a summary or one time.
    top : int
        How many parameters to name.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.
    """
    result = loaded(result, [Kind.SENSITIVITY])
    if _leading(result, over_time=False) != "mu_star":
        raise InputError('the Morris plane needs the indices of a run with design="morris"')
    names = _strongest(result.mu_star, top)
    parts = _parts(result, "mu_star", names[0])
    figure, axes = panels(len(parts), ax, (7.0, 4.6))
    for axis, part in zip(axes, parts.values(), strict=True):
        for position, name in enumerate(names):
            one = part.sel(parameter=[name])
            style = {"color": COLOURS[position % len(COLOURS)], "fmt": "os^Dv"[position % 5]}
            style |= {"label": _legend_label(result, name)}
            axis.errorbar(one.mu_star, one.sigma, xerr=one.mu_star_conf, elinewidth=0.7, **style)
        if len(names) < part.sizes["parameter"]:
            others = part.drop_sel(parameter=names)
            axis.plot(others.mu_star, others.sigma, ".", color=GREY, label="others")
        diagonal = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
        words = "1:1" if is_for_publication() else "sigma = mu_star"
        axis.axline((0, 0), slope=1, label=words, **diagonal)
        axis.set(xlabel=label(part.mu_star), ylabel=label(part.sigma))
    _headings(figure, axes, result, parts, names)
    legend(figure, axes)
    return figure
