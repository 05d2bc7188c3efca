"""The controls of a change in time, and its marks on the charts."""

import re
from functools import partial
from html import escape
from typing import NamedTuple

from ..._errors import InputError, show
from ..._study.changes import KINDS
from ..settings import PlainChange, Settings
from . import words
from .sliders import Slider
from .widgets import Widgets, needed, read_number, update

_KINDS = {
    "to": "moves to a new value",
    "by": "moves by an amount",
    "factor": "is multiplied",
    "growth": "grows steadily",
    "path": "follows a path",
}
_ORDER = ("to", "by", "factor", "growth", "start", "years", "until")
_EDITABLE_POINTS = 30


def _kind(change: PlainChange) -> str:
    return next(key for key in KINDS if key in change)


def _with_path(name: str, settings: Settings, text: str) -> Settings:
    points = []
    for part in filter(str.strip, re.split(r";|,\s", text)):
        if part.count(":") != 1:
            raise InputError(f"write a path as in 0: 0.03; 100: 0.02, not {show(part.strip())}")
        points.append([needed(read_number(x), "each point of a path") for x in part.split(":")])
    needed(points[0][0] if points else None, f"the path of {name}")
    return settings.with_change(name, {"path": points})


class ChangeCard:
    def __init__(self, widgets: Widgets, name: str, settings: Settings) -> None:
        self._widgets, self._name = widgets, name
        meaning = escape(words.meaning_of(settings, name))
        remove = widgets.icon(
            f"{name} change remove", "×", "Remove this change", lambda s: s.with_change(name, None)
        )
        label = widgets.text(html=f"<b>{meaning}</b> <small><code>{escape(name)}</code></small>")
        self._kind = widgets.wide("Select", f"{name} change kind", options=list(_KINDS.items()))
        widgets.on(self._kind, lambda settings, kind: settings.with_change_kind(name, kind))
        self._ends = widgets.make(
            "Checkbox", f"{name} change ends", label="temporary", align="center"
        )
        widgets.on(self._ends, lambda settings, ends: settings.with_end(name, ends), "active")
        self._path = widgets.wide(
            "TextInput", f"{name} change path", title="year: value; year: value"
        )
        widgets.on(self._path, partial(_with_path, name))
        self._rows = [widgets.row(label, remove), widgets.row(self._kind, self._ends)]
        self._sliders: dict[str, Slider] = {}
        self.layout = widgets.column(css_classes=["change"])

    def _show_path(self, points: list[list[float]]) -> None:
        self._path.disabled = len(points) > _EDITABLE_POINTS
        if self._path.disabled:
            years = f"from year {points[0][0]:g} to {points[-1][0]:g}"
            self._path.value = f"{len(points):,} points {years}: too many to edit here"
        else:
            self._path.value = "; ".join(f"{year:.12g}: {value:.12g}" for year, value in points)

    def show(self, settings: Settings) -> None:
        change = settings.changes[self._name]
        self._kind.value = _kind(change)
        self._ends.update(active="until" in change, visible="path" not in change)
        if "path" in change:
            self._show_path(change["path"])
        names = settings.numbers_of(self._name)
        names.sort(key=lambda name: _ORDER.index(settings.factors[name].key))
        self._sliders = {
            name: self._sliders.get(name) or Slider(self._widgets, name, settings, in_change=True)
            for name in names
        }
        for slider in self._sliders.values():
            slider.show(settings)
        own = (
            [self._path]
            if "path" in change
            else [slider.layout for slider in self._sliders.values()]
        )
        update(self.layout, children=self._rows + own)


class Mark(NamedTuple):
    name: str
    start: float
    end: float  # of the shading; for a lasting step it is the start


def marks_of(settings: Settings) -> list[Mark]:
    """Where a time is uncertain, its mark stands at the centre."""
    marks = []
    for name, change in settings.changes.items():
        if "path" in change:
            marks.append(Mark(name, max(change["path"][0][0], 0), change["path"][-1][0]))
            continue
        times = {settings.factors[n].key: settings.value(n) for n in settings.numbers_of(name)}
        start = times["start"] if "start" in times else float(change["start"])
        label = f"Δ {name}" + (" (year varies)" if f"{name}_start" in settings.vary else "")
        marks.append(Mark(label, start, times.get("until", start + times.get("years", 0))))
    return [mark for mark in marks if mark.start <= settings.t_end]
