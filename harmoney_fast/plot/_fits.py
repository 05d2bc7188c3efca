"""Pictures of a fit: the data beside the members, and the unknowns in pairs."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._analysis.fates import late_fates
from .._errors import InputError, listed, match_name
from .._results.calendar import in_calendar_years
from .._results.observed import data_of
from .._results.outputs import series_of
from .._results.result import Result, reading
from .._storage.kinds import RUNS, Kind
from .._study.values import switch
from ._fans import draw_bands
from ._publication import is_for_publication, publishable, words_for
from ._scales import limits_for
from ._style import (
    COLOURS,
    GREY,
    SLATE,
    heading,
    legend,
    overall_heading,
    panels,
    plain,
    words_and_unit,
)

if TYPE_CHECKING:
    from .._calibration.diagnostics import Comparison
    from .._calibration.fit import Fit

MOST_PAIRED = 10
_MOST_DOTS = 2000
_MODEL, _HELD_OUT = SLATE, COLOURS[1]  # blue would pass for FC-000
_DOTS: dict[str, dict[str, Any]] = {
    "fitted": {"color": "black", "label": "data, fitted"},
    "held_out": {"color": _HELD_OUT, "markerfacecolor": "white", "label": "data, held out"},
}


def credit(ax: Axes, credits: Iterable[str], width: int = 70) -> None:
    """Under the axis, so that it stays with the data wherever the picture goes."""
    if text := "; ".join(credits):
        lines = textwrap.fill(f"Data: {text}", width, max_lines=12, placeholder=" …")
        place = {"xycoords": ("axes fraction", ax.xaxis.label), "textcoords": "offset points"}
        style: dict[str, Any] = {"fontsize": 6.5, "color": "#555555", "va": "top", **place}
        ax.annotate(plain(lines), (0, 0), (0, -3), **style)


def _chosen(given: str | Sequence[str] | None, known: Sequence[str], kind: str) -> list[str]:
    listed = known if given is None else [given] if isinstance(given, str) else given
    if not (names := list(dict.fromkeys(match_name(name, known, kind) for name in listed))):
        raise InputError(f"there is no {kind} to plot")
    return names


def _title(compared: "Comparison") -> str:
    periods = [period for period, years in compared.periods.items() if years.any()]
    misses = (f"{compared.in_words(compared.rms(p))} {p.replace('_', ' ')}" for p in periods)
    lines = [compared.series.label, f"rms miss: {', '.join(misses)}"]
    if compared.failure:
        lines[0] += ": the model cannot follow it"
    if lost := round((1 - compared.alive[-1]) * len(compared.series.error)):
        lines.append(f"{lost:,} of {len(compared.series.error):,} members have no value by the end")
    return "\n".join(lines)


def _show_the_data(ax: Axes, data: np.ndarray, band: np.ndarray) -> None:
    """A band or a median that runs away is cut off."""
    low, high = np.nanmin(data), np.nanmax(data)
    whole = np.nanmin(band, initial=low), np.nanmax(band, initial=high)
    span = (high - low) or abs(high) or 1.0
    low, high = limits_for(whole, (low, high), (1, 1), room=1, span=span)
    margin = 0.04 * ((high - low) or span)
    ax.set_ylim(low - margin, high + margin)


def _name_axes(ax: Axes, label: str, unit: str) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    unit = "" if unit in ("", "1") else f" [{unit}]"
    # The data have a base year of their own.
    words = words_for(label).replace("the prices of t = 0", "constant prices")
    ax.set(xlabel="year", ylabel=plain(textwrap.fill(words + unit, 36, max_lines=3)))


def _draw_series(ax: Axes, fit: "Fit", compared: "Comparison", log: bool, trend: bool) -> None:
    series, judged = compared.series, np.any(list(compared.periods.values()), axis=0)
    if not judged.any():
        raise InputError(f"this fit no longer holds any year of {series.label}")
    years, span = fit.years, fit.years[judged]
    inside = (span.min() <= years) & (years <= span.max())
    band = compared.in_units(np.array([compared.data_band(0.05), compared.data_band(0.95)]))
    members = compared.in_units(compared.model_band(0.05, 0.5, 0.95))
    years, band, members = years[inside], band[:, inside], members[:, inside]
    shade: dict[str, Any] = {"color": _MODEL, "linewidth": 0}
    ax.fill_between(years, *band, alpha=0.13, label="90%, with their errors", **shade)
    ax.fill_between(years, *members[::2], alpha=0.3, label="90% of the members", **shade)
    ax.plot(years, members[1], color=_MODEL, linewidth=1.6, label="their median")
    if trend:
        line = compared.in_units(compared.trend())[inside]
        ax.plot(years, line, "--", color=GREY, linewidth=1.2, label="plain trend")
    for period, style in _DOTS.items():
        if (own := compared.periods[period]).any():
            ax.plot(fit.years[own], series.observed[own], "o", markersize=3.2, **style)
    if compared.periods["held_out"].any():
        ax.axvline(fit.until, color=GREY, linewidth=0.8)
    if log and series.is_logged:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
        _show_the_data(ax, series.observed[judged], band)
    _name_axes(ax, series.label, series.unit)
    if not is_for_publication():
        heading(ax, _title(compared), 52)
    credit(ax, series.credits)


def draw_fit(
    fit: "Fit", series: Any = None, log: bool = False, trend: bool = True, ax: Any = None
) -> Figure:
    from .._calibration.diagnostics import Comparison

    known = {own.label: own for own in fit.series}
    labels = _chosen(series, list(known), "observed series")
    figure, axes = panels(len(labels), ax, (7.5, 5.2))
    for axis, label in zip(axes, labels, strict=True):
        _draw_series(axis, fit, Comparison(fit, known[label]), log, trend)
    legend(figure, axes)
    return figure


def projected_series(result: Result) -> list[str]:
    """The labels of the observed series that a run on a fit has kept."""
    data = data_of(result.ds)
    if not (labels := [own.label for name, own in data.items() if name in result.ds]):
        raise InputError(
            f"this run kept no observed series; put {listed(list(data))} in its outputs"
        )
    return labels


def draw_projection(
    result: Result, series: Any = None, log: bool = False, ax: Any = None
) -> Figure:
    result.require_ensemble("plot.fit")
    dated = in_calendar_years(result, keeps_summaries=True)
    known = {data.label: (name, data) for name, data in data_of(result.ds).items()}
    labels = _chosen(series, projected_series(result), "observed series")
    figure, axes = panels(len(labels), ax, (7.5, 5.2))
    for axis, (name, data) in zip(axes, map(known.__getitem__, labels), strict=True):
        is_log = log and bool((data.values > 0).all())
        remarks, key = draw_bands(axis, dated, series_of(dated, name, "plot.fit"), is_log)
        for years, style in zip((data.is_fitted, data.is_held_out), _DOTS.values(), strict=True):
            if years.any():
                dots = style | {"color": "black", "markeredgewidth": 0.6, "zorder": 3}
                axis.plot(data.years[years], data.values[years], "o", markersize=2.8, **dots)
        axis.set_xlim(left=max(axis.get_xlim()[0], data.years[0] - 2))
        _name_axes(axis, data.label, data.unit)
        credit(axis, filter(None, [data.credit]))
    fates = late_fates(result)
    overall_heading(figure, axes, *(fates or remarks[:1]), width=66)
    legend(figure, axes, " ".join(filter(None, [key, *(fates if is_for_publication() else ())])))
    return figure


@publishable
def fit(
    fit: object,
    series: str | Sequence[str] | None = None,
    *,
    log: bool = False,
    trend: bool = True,
    ax: Any = None,
) -> Figure:
    """Plot the data and a fit's bands, in calendar years and the data's units.

    The dark band holds 90% of the members. The light one adds their errors, and should hold 90%
    of the data. Each panel carries the credit of its data.

    For a run on a fit's members, each scenario has its bands to the end of the run. A line marks
    where the data end, and the title says when many members later run away or die off.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `calibrate`, or of a run on its members.
    series : str or list of str, optional
        Default: every observed series.
    log : bool
        Use a logarithmic axis for the series that were compared in logarithms.
    trend : bool
        For a fit, also draw the plain trend through the fitted years, which `misfit` judges.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single series.
    """
    from .._calibration.fit import reading_fit

    log, trend = switch(log, "log"), switch(trend, "trend")
    with reading(fit, RUNS) as result:
        if result.kind is not Kind.FIT and data_of(result.ds):
            return draw_projection(result, series, log, ax)
        with reading_fit(result, "plot.fit") as fit:
            return draw_fit(fit, series, log, trend, ax)


def _limits(fit: "Fit", name: str) -> tuple[float, float]:
    values = fit.unknowns[name]
    margin = 0.08 * (np.ptp(values) or abs(values[0]) or 1.0)
    return values.min() - margin, values.max() + margin


def _draw_margin(ax: Axes, fit: "Fit", name: str, verdict: str) -> None:
    from .._calibration.fit import PRIOR_SHARES

    prior, values = fit.priors[name], fit.unknowns[name]
    _, edges, _ = ax.hist(values, 25, color=_MODEL, alpha=0.6, label="posterior")
    if not prior.levels:
        expected = len(values) * np.diff(np.interp(edges, prior.quantiles, PRIOR_SHARES))
        ax.stairs(expected, edges, baseline=None, color="black", linewidth=0.9, label="prior")
    for bound in filter(math.isfinite, (prior.low, prior.high)):
        ax.axvline(bound, color=_HELD_OUT, linestyle=":", label="bound of the prior")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    title = ["" if is_for_publication() else plain(name), f"({verdict})" if verdict else ""]
    ax.set_title("\n".join(filter(None, title)), fontsize=9)


def _axis_words(fit: "Fit", name: str) -> str:
    if not is_for_publication():
        return plain(name)
    return words_and_unit(name, fit.result.ds[name].attrs, 20)


def draw_pairs(fit: "Fit", unknowns: Any = None) -> Figure:
    from .._calibration.diagnostics import posterior_of

    names, table = _chosen(unknowns, list(fit.unknowns), "unknown"), posterior_of(fit)
    if len(names) > MOST_PAIRED:
        raise InputError(
            f"there are {len(names)} unknowns, and a picture has room for {MOST_PAIRED}; "
            "name some with unknowns=[...]"
        )
    count, side = len(names), max(5.5, 1.45 * len(names) + 1)
    figure, (first,) = panels(1, size=(side, side * 0.95))
    first.remove()
    grid = figure.add_gridspec(count, count)
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        (ax,) = panels(1, figure.add_subplot(grid[row, column]))[1]
        across, up = names[column], names[row]
        if row == column:
            flags = [flag for flag in ("at_bound", "unconstrained") if table.loc[up, flag]]
            _draw_margin(ax, fit, up, "".join(flags).replace("_", " "))
        else:
            points = (fit.unknowns[name][:_MOST_DOTS] for name in (across, up))
            ax.scatter(*points, s=3, color=_MODEL, alpha=0.3, linewidths=0, rasterized=True)
            ax.set_ylim(_limits(fit, up))
            ax.yaxis.set_major_locator(MaxNLocator(3))
            ax.set_ylabel(_axis_words(fit, up) if column == 0 else "", fontsize=9)
        ax.set_xlim(_limits(fit, across))
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.set_xlabel(_axis_words(fit, across) if row == count - 1 else "", fontsize=9)
        ax.ticklabel_format(useOffset=False)
        ax.tick_params(labelsize=7.5, labelbottom=row == count - 1, labelleft=column == 0)
        ax.tick_params(axis="x", labelrotation=40)
    drawn = [zip(*ax.get_legend_handles_labels()[::-1], strict=True) for ax in figure.axes]
    entries = {name: handle for pairs in drawn for name, handle in pairs}
    figure.legend(list(entries.values()), list(entries), frameon=False, fontsize=9)
    return figure


@publishable
def pairs(fit: object, unknowns: str | Sequence[str] | None = None) -> Figure:
    """Plot a fit's unknowns against each other, with each one's posterior and prior.

    A narrow, slanted cloud means that the data fix a combination of the two, and neither alone.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `calibrate`.
    unknowns : str or list of str, optional
        Up to ten. Default: all.
    """
    from .._calibration.fit import reading_fit

    with reading_fit(fit, "plot.pairs") as fit:
        return draw_pairs(fit, unknowns)
