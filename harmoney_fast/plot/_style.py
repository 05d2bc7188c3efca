"""The one style: safe for colour-blind readers, with labelled axes and legends beside the data."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._errors import InputError

# Okabe and Ito's palette, without its yellow, which vanishes on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#8a8a8a"
_ABOVE: Any = "outside upper center"
_RUNAWAY = 100  # times the bulk of the values

_for_file: ContextVar[bool] = ContextVar("for_file", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside are unknown to pyplot: they open no window and need no closing."""
    token = _for_file.set(True)
    try:
        yield
    finally:
        _for_file.reset(token)


def line_style(position: int) -> dict[str, Any]:
    """Lines differ in dashes as well, so that those which coincide all show."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def panels(
    count: int, ax: Any = None, size: tuple[float, float] = (7.0, 4.2), columns: int = 3
) -> tuple[Figure, list[Any]]:
    """A figure with this many axes. `size` is that of a single panel that stands alone."""
    if ax is not None and count > 1:
        raise InputError(f"this plot has {count} panels, so it cannot take ax=; select one first")
    if ax is not None:
        figure, axes = ax.figure, [ax]
    else:
        columns = 2 if count == 4 else min(count, columns)
        rows = math.ceil(count / columns)
        inches = size if count == 1 else (4.3 * columns, 0.72 * size[1] * rows + 0.5)
        if _for_file.get():
            figure = Figure(inches, layout="constrained")
        else:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=inches, layout="constrained")
        axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#e6e6e6", linewidth=0.7)
        axis.set_axisbelow(True)
        axis.tick_params(labelsize=9)
    return figure, axes


def plain(text: Any) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def label(values: Any, width: int = 34) -> str:
    """The name and unit of a DataArray, for an axis."""
    unit = values.attrs.get("units", "1")
    text = plain(values.name) + ("" if unit == "1" else f" [{unit.replace(' ', chr(160))}]")
    return textwrap.fill(text, width, break_long_words=False)


def tame_runaways(ax: Any, bulk: Any, everything: Any) -> None:
    """Where some values run away, go logarithmic beyond the bulk, so that it stays visible."""
    usual, largest = (np.abs(v[np.isfinite(v)]).max(initial=0.0) for v in (bulk, everything))
    if largest > _RUNAWAY * usual > 0:
        ax.set_yscale(
            "symlog",
            linthresh=10 ** math.ceil(math.log10(usual)),
            linscale=math.log10(largest / usual),
        )
        ax.yaxis.get_major_locator().set_params(numticks=6)
        ax.set_ylabel(f"{ax.get_ylabel()}\n(logarithmic at the top)")


def heading(ax: Any, text: str, width: int = 46) -> None:
    lines = (textwrap.fill(plain(line), width) for line in text.split("\n"))
    ax.set_title("\n".join(lines), loc="left", fontsize=10)


def legend(figure: Figure, axes: list[Any], **style: Any) -> None:
    """Beside a single panel, or above several."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, names = ax.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    style |= {"frameon": False, "fontsize": 9, "handlelength": 2.8}
    if len(axes) == 1 and entries:
        axes[0].legend(
            entries.values(), entries, loc="upper left", bbox_to_anchor=(1.01, 1), **style
        )
    elif entries:
        columns = min(len(entries), int(figure.get_figwidth() // 1.35))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc=_ABOVE,
            ncols=columns,
            **style,
        )
