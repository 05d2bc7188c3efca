"""The one style: colours that all readers tell apart, axes with words and units, legends, marks."""

import math
import re
import textwrap
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import InputError
from .._model.harmoney.scenarios import SCENARIOS
from .._results.timings import ChangeTimes
from ._publication import is_for_publication, spelt_out, words_for

Style = dict[str, Any]  # keywords of a Matplotlib line

# Okabe and Ito's palette, without its yellow, which vanishes on white; then from Tol's muted one.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PALETTE = (*COLOURS, "#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733", "#CC6677")
DASHES = ("-", "--", "-.", ":")
GREY = "#8a8a8a"
SLATE, PALE_SLATE = "#4a6178", "#b4c2cf"  # for what is no scenario

# The paper's main scenarios get the colours that differ most.
_MAIN = ("FC-000", "MC-100", "FC-100", "MC-000", "FC-110", "MC-110", "FC-010", "FC-111")
_PUBLISHED = {name: place for place, name in enumerate(dict.fromkeys([*_MAIN, *SCENARIOS]))}


def line_style(position: int) -> Style:
    """Lines differ in dashes as well, so that those which coincide all show."""
    colour, dashes = PALETTE[position % len(PALETTE)], DASHES[position % len(DASHES)]
    return {"color": colour, "linestyle": dashes}


def scenario_styles(names: Iterable[str]) -> dict[str, Style]:
    """A published scenario has its own style, and the user's take the free ones in order."""
    names = list(dict.fromkeys(names))
    taken = {_PUBLISHED[name] for name in names if name in _PUBLISHED}
    free = (place for place in count() if place not in taken)
    return {
        name: line_style(_PUBLISHED[name] if name in _PUBLISHED else next(free)) for name in names
    }


_MANY_PANELS = 12  # more are drawn smaller, and five abreast

_for_file: ContextVar[bool] = ContextVar("for_file", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside are unknown to pyplot: they open no window and need no closing."""
    token = _for_file.set(True)
    try:
        yield
    finally:
        _for_file.reset(token)


def panels(
    count: int,
    ax: Any = None,
    size: tuple[float, float] = (7.0, 4.2),
    columns: int = 3,
    each: tuple[float, float] | None = None,
) -> tuple[Figure, list[Any]]:
    """A figure with this many axes. `size` is that of a panel alone, `each` of one among others."""
    if ax is not None and count > 1:
        raise InputError(f"this plot has {count} panels, so it cannot take ax=; select one first")
    if ax is not None:
        figure, axes = ax.figure, [ax]
    else:
        if each is None and count > _MANY_PANELS:
            columns, each = 5, (3.0, 0.62 * size[1])
        columns = 2 if count == 4 else min(count, columns)
        rows, (width, height) = math.ceil(count / columns), each or (4.3, 0.76 * size[1])
        inches = size if count == 1 else (width * columns, height * rows + 0.6)
        # pyplot numbers its figures without a lock, and its windows belong to the main thread.
        if _for_file.get() or threading.current_thread() is not threading.main_thread():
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
        for direction in (axis.xaxis, axis.yaxis):
            direction.label.set_fontsize(9)
            direction.get_offset_text().set_fontsize(8)
    return figure, axes


def plain(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int, lines: int = 2) -> str:
    return plain(textwrap.fill(str(text), width, max_lines=lines, placeholder=" …"))


def _without_shared_words(name: str, shared: set[str], most: int) -> str:
    """It keeps each word that tells it from the others, the one before, and the first that fit."""
    words, short = name.split(), name
    for first in range(len(words), 0, -1):
        if len(short) <= most:
            break
        kept = (
            word if place < first or not shared.issuperset(words[place : place + 2]) else "…"
            for place, word in enumerate(words)
        )
        short = re.sub(r"…( …)+", "…", " ".join(kept))
    return short


def shortened(names: Sequence[str], most: int) -> list[str]:
    """To about `most` characters, and still distinct: long names often differ only at the end."""
    long = [set(name.split()) for name in names if len(name) > most]
    shared = set.intersection(*long) if len(long) > 1 else set()
    short = [_without_shared_words(name, shared, most) for name in names]
    half = most // 2 - 1
    short = [f"{name[:half]}…{name[-half:]}" if len(name) > most else name for name in short]
    return [
        f"{name} ({place})" if short.count(name) > 1 else name
        for place, name in enumerate(short, 1)
    ]


def words_and_unit(name: object, attributes: Mapping[Any, Any], width: int = 36) -> str:
    """For an axis: what it means, and under that its name and unit."""
    unit, meaning = str(attributes.get("units", "")), str(attributes.get("long_name", name))
    unit = "" if unit in ("", "1") else f" [{unit.replace(' ', chr(160))}]"
    if name == "time":
        return "year" if meaning == "calendar year" else f"time{unit}"
    if is_for_publication():
        words = wrapped(spelt_out(name, meaning), width, 4)
        has_room = len(words.rpartition("\n")[2] + unit) <= width
        return words + plain(unit if has_room else unit.replace(" ", "\n", 1))
    symbol = wrapped(f"{name}{unit}", width)
    if meaning.split() in (str(name).split(), str(name).split("_")):
        return symbol
    return f"{wrapped(meaning.split(';')[0], width, 3)}\n{symbol}"


def label(values: xr.DataArray, width: int = 36) -> str:
    return words_and_unit(values.name, values.attrs, width)


def is_small(ax: Axes) -> bool:
    """Whether it is one of many panels, on which text must wrap sooner."""
    place = ax.get_subplotspec()
    return place is not None and math.prod(place.get_geometry()[:2]) > _MANY_PANELS


def heading(ax: Axes, text: str, width: int | None = None) -> None:
    width = width or (24 if is_small(ax) else 42)
    lines = (wrapped(line, width, 4) for line in text.split("\n"))
    ax.set_title("\n".join(lines), loc="left", fontsize=10)


def name_panels(axes: list[Axes], scenarios: Sequence[str | None]) -> None:
    if len(axes) > 1:
        most = 60 if is_small(axes[0]) else 100
        for ax, name in zip(axes, shortened(list(map(str, scenarios)), most), strict=True):
            heading(ax, name)


def overall_heading(
    figure: Figure, axes: list[Any], *remarks: str, subject: str = "", width: int = 58
) -> None:
    """Over the one panel, or over them all. For publication only the `subject` is left."""
    text = "\n".join(filter(None, [subject, *(() if is_for_publication() else remarks)]))
    if not text:
        return
    if len(axes) == 1:
        heading(axes[0], text, width)
        return
    lines = (wrapped(line, int(12 * figure.get_figwidth())) for line in text.split("\n"))
    figure.suptitle("\n".join(lines), fontsize=10)


def remark(ax: Axes, text: str) -> None:
    """In the middle of a panel that has nothing to show."""
    ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)


def _legend_names(names: Sequence[str]) -> list[str]:
    """The more there are, the fewer lines each gets."""
    width, lines = (22, 3) if len(names) <= 8 else (28, 2) if len(names) <= 12 else (36, 1)
    if lines == 1:
        return shortened(names, width)
    return [textwrap.fill(name, width) for name in shortened(names, width * lines - 6)]


def legend(figure: Figure, axes: list[Any], title: str = "", **style: Any) -> None:
    """Beside a single panel; above several, or below them where they have a heading."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, names = ax.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if not entries:
        return
    names = _legend_names(list(entries))
    style = {"frameon": False, "fontsize": 9, "handlelength": 2.8} | style
    style |= {"title": wrapped(title, 30 if len(axes) == 1 else 90, 3), "title_fontsize": 8}
    if len(axes) == 1:
        if sum(name.count("\n") + 1 for name in names) + 2 * bool(title) > 15:
            style |= {"fontsize": 7, "labelspacing": 0.3}
        axes[0].legend(entries.values(), names, loc="upper left", bbox_to_anchor=(1.01, 1), **style)
        return
    inches = 0.75 + 0.075 * max(len(line) for name in names for line in name.split("\n"))
    columns = min(len(entries), int(figure.get_figwidth() // inches))
    lines = math.ceil(len(names) / columns) * max(name.count("\n") + 1 for name in names)
    figure.set_figheight(figure.get_figheight() + 0.17 * max(lines + bool(title) - 2, 0))
    place: Any = f"outside {'lower' if figure.get_suptitle() else 'upper'} center"
    figure.legend(list(entries.values()), names, loc=place, ncols=columns, **style)


_INK = "#444444"
_LINES = ((0, (1, 1.5)), (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), "-")
_MOST_MARKS = 8  # more lines would be a fence, so one band spans them


def _in_words(change: ChangeTimes) -> str:
    def years(earliest: float, latest: float) -> str:
        return f"{earliest:.4g}" if earliest == latest else f"{earliest:.0f}–{latest:.0f}"

    parameter, start = words_for(change.parameter), years(*change.begins)
    start = start if change.is_calendar else f"t\xa0=\xa0{start}"
    if change.ends is None:
        return f"{parameter} changes {'in' if change.is_calendar else 'at'} {start}"
    return f"{parameter} changes from {start} to {years(*change.ends)}"


def change_label(change: ChangeTimes, count: int) -> str:
    """Among `count` changes. More than a few share one entry of the legend."""
    return plain(_in_words(change)) if count <= len(_LINES) else "a change starts or ends"


def mark_changes(ax: Axes, changes: Sequence[ChangeTimes]) -> None:
    """A line at each start and end, or a grey band where the members have their own times."""
    first, last = limits = ax.get_xlim()
    count = len(changes)
    years = {year for change in changes for year in (*change.begins, *(change.ends or ()))}
    if count > len(_LINES) and len(years) > _MOST_MARKS:
        changes = [ChangeTimes("", (min(years), max(years)), None)]
    for number, change in enumerate(changes):
        name = change_label(change, count)
        line = _LINES[number if count <= len(_LINES) else 0]
        for earliest, latest in filter(None, (change.begins, change.ends)):
            if latest < first or earliest > last:
                continue
            if earliest == latest:
                ax.axvline(earliest, color=_INK, linewidth=1, linestyle=line, label=name)
            else:
                shade = {"color": _INK, "alpha": 0.09, "linewidth": 0, "zorder": 0.6}
                ax.axvspan(earliest, latest, label=name, **shade)  # type: ignore[arg-type]
    ax.set_xlim(limits)
