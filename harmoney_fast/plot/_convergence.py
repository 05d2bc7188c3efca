"""How an ensemble's answers settle as it grows."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .._errors import InputError
from .._results.arrays import by_scenario
from .._results.stored import DatasetOrPath, loaded
from .._storage.kinds import Kind
from ._publication import publishable, words_for
from ._style import SLATE, heading, line_style, overall_heading, panels, plain, words_and_unit

_MOST_PARAMETERS, _MOST_SCENARIOS = 6, 4
_QUANTILES = (("q95", "95%", "--"), ("median", "median", "-"), ("q05", "5%", ":"))
_OF_A_FLAG = (("rate", "share of members", "-"),)


def _draw(
    ax: Axes, values: xr.DataArray, conf: xr.DataArray, name: str, style: dict[str, Any]
) -> None:
    ax.plot(values.n, values, marker="o", markersize=3, label=plain(name), **style)
    ax.fill_between(
        values.n, values - conf, values + conf, color=style["color"], alpha=0.18, linewidth=0
    )


@publishable
def convergence(found: DatasetOrPath) -> Figure:
    """Plot an output's quantiles and the leading parameters' shares against n, with 95% intervals.

    Parameters
    ----------
    found : xarray.Dataset or path
        What `hf.convergence` returned, for up to four scenarios.
    """
    found = loaded(found, [Kind.CONVERGENCE])
    if "n" not in found.dims:
        raise InputError("pass what hf.convergence returned")
    if len(parts := list(by_scenario(found))) > _MOST_SCENARIOS:
        raise InputError(f"select up to {_MOST_SCENARIOS} scenarios, as in .isel(scenario=[0, 1])")
    columns = 1 + ("share" in found)
    figure, axes = panels(columns * len(parts), columns=columns, each=(5.2, 3.3))
    said = {"long_name": found.attrs["output_meaning"], "units": found.q05.attrs.get("units", "")}
    for (scenario, part), (spread, *shares) in zip(
        parts, np.reshape(axes, (-1, columns)), strict=True
    ):
        lines = _OF_A_FLAG if "rate" in part else _QUANTILES
        for name, words, dashes in lines:
            _draw(
                spread,
                part[name],
                part[f"{name}_conf"],
                words,
                {"color": SLATE, "linestyle": dashes},
            )
        drawn = np.concatenate([part[name].values for name, *_ in lines])
        if (
            sizes := np.abs(drawn[np.isfinite(drawn) & (drawn != 0)])
        ).size and sizes.max() > 1e3 * sizes.min():
            spread.set_yscale("symlog", linthresh=float(sizes.min()))  # as with runaway members
            spread.yaxis.get_major_locator().set_params(numticks=8)
            spread.set_ylim(bottom=np.nanmin(drawn) - abs(np.nanmin(drawn)) / 2)
        elif np.nanmin(drawn, initial=0) >= 0:
            spread.set_ylim(bottom=max(spread.get_ylim()[0], 0))
        spread.set_ylabel(words_and_unit(found.attrs["output"], said))
        heading(spread, scenario or "")
        for ax in shares:
            order = np.argsort(-part.share.isel(n=-1).fillna(0).values)[:_MOST_PARAMETERS]
            for place, own in enumerate(part.isel(parameter=i) for i in order):
                _draw(
                    ax,
                    own.share,
                    own.share_conf,
                    words_for(own.parameter.item()),
                    line_style(place),
                )
            ax.set_ylabel("share of the variance")
            ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax in axes:
        ax.set(xscale="log", xlabel=f"n ({found.n.attrs.get('long_name', 'members')})")
        ax.set_xticks(found.n.values, [f"{n:,}" for n in found.n.values], rotation=45)
        ax.minorticks_off()
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    overall_heading(figure, axes, "the bands are 95% intervals", subject=found.attrs["verdict"])
    return figure
