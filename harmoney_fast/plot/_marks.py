"""Marks on a time axis where a parameter changes."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from .._results.settings import ChangeTimes
from ._style import plain

_INK = "#444444"
_LINES = ((0, (1, 1.5)), (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), "-")


def in_words(change: ChangeTimes) -> str:
    def years(earliest: float, latest: float) -> str:
        return f"{earliest:.4g}" if earliest == latest else f"{earliest:.0f}–{latest:.0f}"

    start = f"t\xa0=\xa0{years(*change.begins)}"
    if change.ends is None:
        return f"{change.parameter} changes at {start}"
    return f"{change.parameter} changes from {start} to {years(*change.ends)}"


def mark_changes(ax: Axes, changes: Sequence[ChangeTimes]) -> None:
    """A line at each start and end, or a grey band where the members have their own times."""
    first, last = limits = ax.get_xlim()
    for number, change in enumerate(changes):
        name = plain(in_words(change)) if len(changes) <= len(_LINES) else "a change starts or ends"
        line = _LINES[number if len(changes) <= len(_LINES) else 0]
        for earliest, latest in filter(None, (change.begins, change.ends)):
            if latest < first or earliest > last:
                continue
            if earliest == latest:
                ax.axvline(earliest, color=_INK, linewidth=1, linestyle=line, label=name)
            else:
                shade = {"color": _INK, "alpha": 0.09, "linewidth": 0, "zorder": 0.6}
                ax.axvspan(earliest, latest, label=name, **shade)  # type: ignore[arg-type]
    ax.set_xlim(limits)
