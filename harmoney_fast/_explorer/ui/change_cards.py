"""The controls of a change in time."""

from functools import partial
from html import escape

from ..settings import Settings, is_temporary, kind_of
from ..spreads import exact
from ..typed import read_path, takes_percent
from . import words
from .sliders import Slider
from .widgets import Widgets, update

_KINDS = {
    "to": "moves to a new value",
    "by": "moves by an amount",
    "factor": "is multiplied",
    "growth": "grows steadily",
    "path": "follows a path",
}
_ORDER = ("to", "by", "factor", "growth", "start", "years", "until", "lasts")
_PATH = "year: value; year: value"
_EDITABLE_POINTS = 30


def _with_path(name: str, settings: Settings, text: str) -> Settings:
    points = read_path(text, f"the path of {name}", takes_percent(settings.factors[name]))
    return settings.with_change(name, {"path": points})


class ChangeCard:
    def __init__(self, widgets: Widgets, name: str, settings: Settings) -> None:
        self._widgets, self._name = widgets, name
        meaning = escape(words.meaning_of(settings, name))
        remove = widgets.icon(
            f"{name} change remove",
            "×",
            f"Remove the change of {name}",
            lambda s: s.with_change(name, None),
        )
        label = widgets.text(html=f"<b>{meaning}</b> <small><code>{escape(name)}</code></small>")
        self._kind = widgets.wide(
            "Select", f"{name} change kind", f"How {name} changes", options=list(_KINDS.items())
        )
        widgets.on(self._kind, lambda settings, kind: settings.with_change_kind(name, kind))
        self._ends = widgets.make(
            "Checkbox",
            f"{name} change ends",
            f"The change of {name} is temporary",
            label="temporary",
            align="center",
        )
        widgets.on(self._ends, lambda settings, ends: settings.with_end(name, ends), "active")
        self._path = widgets.box(
            f"{name} change path",
            f"Path of {name}, as {_PATH}",
            partial(_with_path, name),
            title=_PATH,
        )
        self._rows = [widgets.row(label, remove), widgets.row(self._kind, self._ends)]
        self.sliders: dict[str, Slider] = {}
        self.layout = widgets.column(css_classes=["change"])

    def _show_path(self, points: list[list[float]]) -> None:
        self._path.disabled = len(points) > _EDITABLE_POINTS
        if self._path.disabled:
            years = f"from year {points[0][0]:g} to {points[-1][0]:g}"
            self._path.value = f"{len(points):,} points {years}: too many to edit here"
        else:
            self._path.value = "; ".join(f"{exact(year)}: {exact(value)}" for year, value in points)

    def show(self, settings: Settings) -> None:
        change = settings.changes[self._name]
        self._kind.value = kind_of(change)
        self._ends.update(active=is_temporary(change), visible="path" not in change)
        if "path" in change:
            self._show_path(change["path"])
        names = settings.numbers_of(self._name)
        names.sort(key=lambda name: _ORDER.index(settings.factors[name].key))
        self.sliders = {
            name: self.sliders.get(name) or Slider(self._widgets, name, settings, in_change=True)
            for name in names
        }
        for slider in self.sliders.values():
            slider.show(settings)
        own = (
            [self._path]
            if "path" in change
            else [slider.layout for slider in self.sliders.values()]
        )
        update(self.layout, children=self._rows + own)
