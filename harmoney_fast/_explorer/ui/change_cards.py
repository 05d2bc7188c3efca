"""The controls of a change in time."""

from functools import partial
from html import escape

from ..names import overlap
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
    "noise": "varies at random",
    "path": "follows a path",
}
_ORDER = ("to", "by", "factor", "growth", "noise", "memory", "start", "years", "until", "lasts")
_PATH = "year: value; year: value"
_EDITABLE_POINTS = 30


def _with_path(name: str, settings: Settings, text: str) -> Settings:
    percent = takes_percent(settings.factors[settings.subject(name)])
    points = read_path(text, f"the path of {name}", percent)
    return settings.with_change(name, settings.changes[name] | {"path": points})


def _heading(settings: Settings, name: str) -> str:
    subject, leader = settings.subject(name), settings.changes[name].get("with")
    told = f"<code>{escape(name)}</code>"
    if subject != name:
        verb = "a jump" if settings.is_jump(name) else "a change"
        told += f", {verb} of <code>{escape(subject)}</code>"
    names = list(settings.changes)
    under = [c for c in names[: names.index(name)] if overlap(settings.subject(c), subject)]
    if under and not settings.is_jump(name):
        verb = "in place of" if "path" in settings.changes[name] else "on top of"
        told += f", {verb} <code>{escape(under[-1])}</code>"
    if leader:
        told += f", at the times of <code>{escape(leader)}</code>"
    if "draw" in settings.changes[name]:
        told += ", with one path for all members"
    return f"<b>{escape(words.meaning_of(settings, subject))}</b> <small>{told}</small>"


class ChangeCard:
    def __init__(self, widgets: Widgets, name: str) -> None:
        self._widgets, self._name = widgets, name
        remove = widgets.icon(
            f"{name} change remove",
            "×",
            f"Remove the change of {name}",
            lambda s: s.with_change(name, None),
        )
        self._label = label = widgets.text(f"{name} change label")
        self._kind = widgets.wide("Select", f"{name} change kind", f"How {name} changes")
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
        kind, is_jump = kind_of(change), settings.is_jump(self._name)
        kinds = dict.fromkeys((*settings.kinds(self._name), kind))
        options = [(k, _KINDS[k].replace("moves", "jumps" if is_jump else "moves")) for k in kinds]
        update(self._label, text=_heading(settings, self._name))
        update(self._kind, options=options, value=kind)
        can_end = not (is_jump or change.keys() & {"path", "with"})
        self._ends.update(active=is_temporary(change), visible=can_end)
        if "path" in change:
            update(self._path, title=_PATH.replace("year", words.year_of(settings, self._name), 1))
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
