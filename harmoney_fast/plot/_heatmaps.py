"""An output over two parameters, as coloured cells."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._arrays import Array, Mask
from .._errors import InputError, match_name
from .._results.arrays import quantiles
from .._results.outputs import OutputLike, ResultLike
from .._results.result import reading
from .._study.values import whole_number
from ._members import Cloud, clouds_of, is_flag, members_heading
from ._scales import crowds_the_low_end, fit_parameter_axis, use_log_axis, window_for_points
from ._style import heading, label, overall_heading, panels

_MEMBERS_IN_A_CELL = 12
_MOST_CELLS = 25  # along an axis, unless the user asks for more
_MOST_LEVELS = 200
_STATISTICS = ("median", "mean", "min", "max")
# A cell off the scale must not pass for one at its end.
_SIGNED = colormaps["RdBu_r"].with_extremes(over="#E69F00", under="black")
_UNSIGNED = colormaps["viridis"].with_extremes(over="#D55E00", under="black")


def _edges(values: Array, cells: int, is_asked: bool) -> Array:
    """A parameter with few levels, as in a grid, gets a cell for each."""
    levels = np.unique(values[np.isfinite(values)])
    repeats = len(levels) ** 2 <= 4 * len(values) and len(levels) <= _MOST_LEVELS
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


def _colour_range(cells: Array, clouds: list[Cloud], is_signed: bool) -> tuple[float, float]:
    """That of the cells, as far as it is not set by members that ran away."""
    everyone = np.concatenate([cloud.values for cloud in clouds])
    low, high = np.nan_to_num(quantiles(cells, (0, 1)))
    window = window_for_points(everyone, np.concatenate([cloud.is_sound for cloud in clouds]))
    if window.scale != "linear":
        low, high = quantiles(cells, (0, 0.5))
    elif (inside := cells[~window.is_off(cells) & ~np.isnan(cells)]).size:
        low, high = inside.min(), inside.max()
    if is_signed:
        high = max(abs(low), abs(high)) or 1.0
        return -high, high
    return float(low), float(high)


def _fit_axis(ax: Axes, which: str, values: Array) -> None:
    levels = np.unique(values[np.isfinite(values)])
    if crowds_the_low_end(values):
        use_log_axis(ax, which, values)
    else:
        fit_parameter_axis(ax, which, values)
    if len(levels) <= 6:
        getattr(ax, f"{which}axis").set_ticks(levels, [f"{level:.4g}" for level in levels])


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
    are hatched.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble. Each scenario gets a panel, on one colour scale.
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
        edges = [_edges(column, count, bins is not None) for column in columns]
        cells = np.array([_cells(cloud, edges, statistic) for cloud in clouds])
        is_signed = "difference_of" in values.attrs or (cells < 0).any() and (cells > 0).any()
        low, high = (0.0, 1.0) if of_flags else _colour_range(cells, clouds, bool(is_signed))
        below, above = int((cells < low).sum()), int((cells > high).sum())
        remarks = [f"{below + above:,} cells lie off the colour scale" if below + above else ""]
        remarks += ["hatched cells have no member"] if np.isnan(cells).any() else []
        title = members_heading(clouds, *remarks)
    figure, axes = panels(len(clouds), ax, (7.0, 5.0))
    colours = {"cmap": _SIGNED if is_signed else _UNSIGNED, "norm": Normalize(low, high)}
    span = high - low or abs(high) or 1.0
    for axis, cloud, table in zip(axes, clouds, cells, strict=True):
        axis.grid(False)
        axis.patch.set(hatch="////", edgecolor="#cccccc")
        mesh = axis.pcolormesh(
            *edges,
            np.ma.masked_invalid(table.clip(low - span, high + span)),
            rasterized=True,
            **colours,
        )
        for which, across, column in zip("xy", acrosses, columns, strict=True):
            axis.set(**{f"{which}label": label(across)})
            _fit_axis(axis, which, column)
        if len(axes) > 1:
            heading(axis, str(cloud.name))
    overall_heading(
        figure, axes, f"{clouds[0].name}\n" * (len(axes) == 1 and bool(clouds[0].name)) + title
    )
    extend = (("neither", "max"), ("min", "both"))[bool(below)][bool(above)]
    bar = figure.colorbar(mesh, ax=axes, extend=extend)
    what = "share of the members" if of_flags and statistic == "mean" else statistic
    bar.set_label(
        f"{label(values, 54 if len(axes) == 1 else 44)}\n({what} in each cell)", fontsize=9
    )
    bar.ax.tick_params(labelsize=9)
    return figure
