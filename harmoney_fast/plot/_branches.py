"""A rest along one parameter."""

from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._errors import InputError, match_name
from .._graph.expressions import parse
from .._results.stored import DatasetOrPath, loaded
from .._storage.kinds import Kind
from ._publication import publishable
from ._style import COLOURS, SLATE, label, legend, panels

_MARKERS = {"fold": "s", "hopf": "D", "crossing": "o", "threshold": "^"}


def _values(line: xr.Dataset, output: str) -> xr.DataArray:
    known = [
        str(name)
        for name, v in line.variables.items()
        if v.dims == ("point",) and v.dtype.kind in "fiub"
    ]
    expression = parse(output)
    spelt = {name: match_name(name, known, "output at rest") for name in expression.names}
    if expression.names == (output.strip(),):
        return line[spelt[output.strip()]]
    return xr.DataArray(expression.evaluate(lambda name: line[spelt[name]].values), name=output)


@publishable
def continuation(line: DatasetOrPath, output: str = "population", *, ax: Any = None) -> Figure:
    """Plot an output at rest along a parameter: solid where it is stable, and dashed where not.

    Parameters
    ----------
    line : xarray.Dataset or path
        What `hf.continuation` returned.
    output : str
        One of its outputs, `leading_rate`, or a formula of these.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    line = loaded(line, [Kind.CONTINUATION])
    if "point" not in line.dims:
        raise InputError("pass what hf.continuation returned")
    across, up = line[line.attrs["continued"]], _values(line, output)
    x, y, transitions = across.values, up.values.astype(float), line.transition.values
    figure, (axis,) = panels(1, ax)
    # A transition itself is neither, so a piece takes after its other end.
    is_stable = np.where(transitions[:-1] != "", line.stable.values[1:], line.stable.values[:-1])
    for stable, pieces in groupby(range(len(is_stable)), is_stable.__getitem__):
        rows = [*(first := list(pieces)), first[-1] + 1]
        style = {"linestyle": "-" if stable else "--", "label": "stable" if stable else "unstable"}
        axis.plot(x[rows], y[rows], color=SLATE, linewidth=1.8, **style)  # type: ignore[arg-type]
    for number, row in enumerate(np.flatnonzero(transitions != "")):
        name, is_left = str(transitions[row]), x[row] < (x.min() + x.max()) / 2
        axis.plot(x[row], y[row], _MARKERS[name], color=COLOURS[1], zorder=3)
        shift = (8 if is_left else -8), (-13, 9)[number % 2]
        place: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "left" if is_left else "right",
        }
        words = f"{'Hopf' if name == 'hopf' else name} at {x[row]:z.4g}"
        axis.annotate(words, (x[row], y[row]), shift, fontsize=9, color=COLOURS[1], **place)
    if np.ptp(y) < 1e-9 * max(np.abs(y).max(), 1):  # rounding would fill the picture
        axis.set_ylim(y[0] - 0.05 * max(abs(y[0]), 1), y[0] + 0.05 * max(abs(y[0]), 1))
    axis.margins(y=0.1)
    axis.ticklabel_format(useOffset=False)
    axis.set(xlabel=label(across, 60), ylabel=label(up, 42))
    legend(figure, [axis])
    return figure
