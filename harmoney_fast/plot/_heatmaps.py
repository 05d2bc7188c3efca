"""An output over two parameters, as coloured cells."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from .._arrays import Array, Mask
from .._errors import InputError, match_name
from .._results.arrays import quantiles
from .._results.outputs import OutputLike, ResultLike
from .._results.result import reading
from .._study.values import whole_number
from ._members import Cloud, clouds_of, is_flag, members_heading, why_no_value, window_of
from ._publication import publishable
from ._scales import crowds_the_low_end, fit_parameter_axis, use_log_axis
from ._scenarios import on_panels, panels_for
from ._style import label, name_panels, overall_heading, panels, shortened

_MEMBERS_IN_A_CELL = 12
_MOST_CELLS = 25  # along an axis, unless the user asks for more
_MOST_LEVELS = 200
_STATISTICS = ("median", "mean", "min", "max")
# A cell off the scale must not pass for one at its end.
_SIGNED = colormaps["RdBu_r"].with_extremes(over="#E69F00", under="black")
_UNSIGNED = colormaps["viridis"].with_extremes(over="#D55E00", under="black")


def _edges(values: Array, members: int, cells: int, is_asked: bool) -> Array:
    """A parameter with few levels, as in a grid, gets a cell for each."""
    levels = np.unique(values[np.isfinite(values)])
    repeats = len(levels) ** 2 <= 4 * members and len(levels) <= _MOST_LEVELS
    is_log = crowds_the_low_end(values)
    if len(levels) > cells and (is_asked or not repeats):
        return (np.geomspace if is_log else np.linspace)(levels[0], levels[-1], cells + 1)
    levels = np.log(levels) if is_log else levels
    middles = (levels[1:] + levels[:-1]) / 2
    edges = np.array([2 * levels[0] - middles[0], *middles, 2 * levels[-1] - middles[-1]])
    return np.exp(edges) if is_log else edges


def _cells(cloud: Cloud, edges: list[Array], statistic: str) -> Array:
    """(y, x), and NaN where no member has a value."""
    kept: Mask = np.isfinite(cloud.across).all(axis=0) & ~np.isnan(cloud.values)
    columns, rows = (
        np.searchsorted(ends[1:-1], values[kept], side="right")
        for ends, values in zip(edges, cloud.across, strict=True)
    )
    values = pd.Series(cloud.values[kept].clip(-1e300, 1e300))
    shape = len(edges[1]) - 1, len(edges[0]) - 1
    found = values.groupby(rows * shape[1] + columns).agg(statistic)
    return np.asarray(found.reindex(range(shape[0] * shape[1]))).reshape(shape)


def _colour_scale(cells: Array, clouds: list[Cloud], is_signed: bool) -> Normalize:
    """It spans the cells, as far as they are not set by members that ran away."""
    low, high = np.nan_to_num(quantiles(cells, (0, 1)))
    window = window_of(clouds)
    if window.scale == "symlog" or (window.scale == "log" and is_signed):
        low, high = quantiles(cells, (0, 0.5))
    elif (inside := cells[~window.is_off(cells) & ~np.isnan(cells)]).size:
        low, high = inside.min(), inside.max()
    if is_signed:
        high = max(abs(low), abs(high)) or 1.0
        return Normalize(-high, high)
    return (LogNorm if window.scale == "log" and 0 < low < high else Normalize)(low, high)


def _cross_out(ax: Axes, cloud: Cloud, edges: list[Array]) -> bool:
    """Mark the cells whose colour leaves many members out, and say whether there are any."""
    lacking = _cells(cloud._replace(values=np.isnan(cloud.values).astype(float)), edges, "mean")
    rows, columns = np.nonzero(lacking >= 0.25)
    if len(rows):
        x, y = ((ends[1:] + ends[:-1]) / 2 for ends in edges)
        size = min(50, 6000 / max(lacking.shape) ** 2)
        ax.scatter(x[columns], y[rows], size, "white", marker="X", edgecolors="black", lw=0.5)
    return bool(len(rows))


def _fit_axis(ax: Axes, which: str, values: Array) -> None:
    levels = np.unique(values[np.isfinite(values)])
    if crowds_the_low_end(values):
        use_log_axis(ax, which, values)
    else:
        fit_parameter_axis(ax, which, values)
    if len(levels) <= 6:
        getattr(ax, f"{which}axis").set_ticks(levels, [f"{level:.4g}" for level in levels])


@publishable
def heatmap(
    ds: ResultLike,
    output: OutputLike,
    x: OutputLike,
    y: OutputLike,
    *,
    bins: int | None = None,
    statistic: str | None = None,
    ax: Any = None,
) -> Figure:
    """Plot an output over two parameters: each cell has the median of the members in it.

    A difference is red where it is positive and blue where it is negative. Cells without a value
    are hatched, and a cross marks those where a quarter of the members or more have none.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble. Each scenario gets a panel, on one colour scale. Of more than
        20, only the first and those at the two ends of their ranking do.
    output : str or xarray.DataArray
        A summary, a flag, a formula, or an array over `member` such as a `difference`.
    x, y : str
        Two varied parameters.
    bins : int, optional
        Cells along each axis. Default: one for each level of a grid, or else as many as hold a
        dozen members each, up to 25.
    statistic : {"median", "mean", "min", "max"}, optional
        Default: the median; for a flag or a condition the mean, which is a share of the members.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single panel.

    Examples
    --------
    >>> ds = hf.run_ensemble({"kappa_1": "10%", "mu": "10%"}, n=8, design="grid")
    >>> figure = hf.plot.heatmap(ds, "debt_ratio_max", "kappa_1", "mu")
    """
    with reading(ds) as result:
        values, acrosses, clouds = clouds_of(result, output, (x, y), "a heatmap")
        for across in acrosses:
            if not across.max() > across.min():
                raise InputError(f"{across.name} is constant among these members; choose another")
        if acrosses[0].equals(acrosses[1]):
            raise InputError(f"a heatmap needs two parameters, not {acrosses[0].name} twice")
        of_flags = is_flag(clouds) and "difference_of" not in values.attrs
        is_count = np.isin(np.nan_to_num(values.values), (-1, 0, 1)).all()
        statistic = match_name(
            statistic or ("mean" if is_count else "median"), _STATISTICS, "statistic"
        )
        count = int(np.clip(np.sqrt(values.sizes["member"] / _MEMBERS_IN_A_CELL), 2, _MOST_CELLS))
        count = count if bins is None else whole_number(bins, "bins", 1)
        if count > _MOST_LEVELS:
            raise InputError(f"bins is {count:,}, and the limit is {_MOST_LEVELS}")
        columns = [np.concatenate([cloud.across[i] for cloud in clouds]) for i in (0, 1)]
        edges = [
            _edges(column, values.sizes["member"], count, bins is not None) for column in columns
        ]
        drawn = [clouds[place] for place in panels_for([cloud.middle for cloud in clouds])]
        cells = np.array([_cells(cloud, edges, statistic) for cloud in drawn])
        is_signed = "difference_of" in values.attrs or (cells < 0).any() and (cells > 0).any()
        scale: Any = Normalize(0, 1) if of_flags else _colour_scale(cells, clouds, bool(is_signed))
        low, high = scale.vmin, scale.vmax
        below, above = int((cells < low).sum()), int((cells > high).sum())
        remarks = [f"{below + above:,} cells lie off the colour scale" if below + above else ""]
        remarks += ["hatched cells have no value"] if np.isnan(cells).any() else []
        title, no_value = members_heading(clouds, *remarks), why_no_value(drawn)
    figure, axes = panels(len(drawn), ax, (7.0, 5.0))
    colours = {"cmap": _SIGNED if is_signed else _UNSIGNED, "norm": scale}
    span = high - low or abs(high) or 1.0
    floor = low / 2 if isinstance(scale, LogNorm) else low - span
    for axis, table in zip(axes, cells, strict=True):
        axis.grid(False)
        axis.patch.set(hatch="////", edgecolor="#cccccc")
        mesh = axis.pcolormesh(
            *edges,
            np.ma.masked_invalid(table.clip(floor, high + span)),
            rasterized=True,
            **colours,
        )
        for which, across, column in zip("xy", acrosses, columns, strict=True):
            axis.set(**{f"{which}label": label(across)})
            _fit_axis(axis, which, column)
    crossed = [_cross_out(axis, cloud, edges) for axis, cloud in zip(axes, drawn, strict=True)]
    name_panels(axes, [cloud.name for cloud in drawn])
    (alone,) = shortened([drawn[0].name or ""], 110) if len(axes) == 1 else [""]
    overall_heading(figure, axes, title, on_panels(axes, len(clouds), "values"), subject=alone)
    extend = (("neither", "max"), ("min", "both"))[bool(below)][bool(above)]
    bar = figure.colorbar(mesh, ax=axes, extend=extend)
    what = "share of the members" if of_flags and statistic == "mean" else statistic
    words = [label(values, 54 if len(axes) == 1 else 44), f"({what} in each cell)"]
    words += [f"× a quarter or more: {no_value}"] if any(crossed) else []
    bar.set_label("\n".join(words), fontsize=9)
    bar.ax.tick_params(labelsize=9)
    return figure
