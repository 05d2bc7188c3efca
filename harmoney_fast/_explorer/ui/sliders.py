"""The controls of one number: its slider, and its uncertainty."""

import re
from functools import partial
from html import escape

from ..._model.harmoney.parameters import BARE_PARAMETERS
from ..settings import Settings
from ..spreads import FIELDS, MEMBERS, SHAPES, Spread, shape_of
from . import words
from .widgets import Widget, Widgets, needed, read_number, update

_FIELD_TITLES = {"percent": "± %", "low": "from", "high": "to", "sd": "sd", "sigma": "sd of log"}
_NUMBERS_OF_A_CHANGE = {
    "start": "Starts in year",
    "years": "Years to take effect (0 is at once)",
    "until": "Ends in year",
    "to": "New value",
    "by": "Amount added",
    "factor": "Factor",
    "growth": "Growth rate",
}


def _with_field(name: str, field: str, settings: Settings, value: float | None) -> Settings:
    spread = settings.vary[name]
    is_optional = field in ("low", "high") and shape_of(spread) in ("normal", "lognormal")
    if value is None and is_optional:
        return settings.with_spread(name, {k: v for k, v in spread.items() if k != field})
    value = needed(value, f"the uncertainty of {name}")
    return settings.with_spread(name, spread | {field: value})


def _with_levels(name: str, settings: Settings, text: str) -> Settings:
    levels = (read_number(part) for part in re.split(r";|,?\s+", text.strip()) if part)
    values = [level for level in levels if level is not None]
    needed(values[0] if values else None, f"the list of values of {name}")
    return settings.with_spread(name, {"values": values})


class SpreadRow:
    def __init__(self, widgets: Widgets, name: str) -> None:
        self._widgets, self._name = widgets, name
        self._shape = widgets.wide("Select", f"{name} shape", title="distribution")
        widgets.on(self._shape, lambda settings, shape: settings.with_shape(name, shape))
        self._fields: dict[str, Widget] = {}
        self.layout = widgets.row(css_classes=["spread"])

    def _field(self, field: str) -> Widget:
        widgets, name = self._widgets, self._name
        if field == "values":
            box = widgets.wide("TextInput", f"{name} values", title="equally likely")
            return widgets.on(box, partial(_with_levels, name))
        edit = partial(_with_field, name, field)
        return widgets.number(
            f"{name} {field}", "", edit, title=_FIELD_TITLES[field], sizing_mode="stretch_width"
        )

    def show(self, spread: Spread, has_members: bool) -> None:
        shape = shape_of(spread)
        options = SHAPES | ({MEMBERS: "that of the opened members"} if has_members else {})
        options.setdefault(shape, f"SciPy's {spread['name']}" if "name" in spread else shape)
        update(self._shape, options=list(options.items()), value=shape)
        fields = ("values",) if shape == "values" else FIELDS.get(shape, ())
        for field in fields:
            if field not in self._fields:
                self._fields[field] = self._field(field)
            values = spread[field] if field == "values" else [spread.get(field)]
            text = "; ".join(words.number(value) for value in values if value is not None)
            update(self._fields[field], value=text)
        update(self.layout, children=[self._shape, *(self._fields[field] for field in fields)])


def _toggled(name: str, settings: Settings, is_on: bool) -> Settings:
    if not is_on:
        return settings.with_spread(name, None)
    return settings.with_shape(name, MEMBERS if name in settings.table else None)


class Slider:
    def __init__(
        self, widgets: Widgets, name: str, settings: Settings, in_change: bool = False
    ) -> None:
        self._widgets, self.name, self._in_change = widgets, name, in_change
        self._label = widgets.text(f"{name} label")
        meaning = settings.factors[name].meaning
        self._slider = widgets.wide(
            "Slider", f"{name} slider", meaning, start=0, end=1, value=0, title=None
        )
        self._slider.update(show_value=False, tooltips=False, align="center")
        widgets.on(self._slider, lambda settings, value: settings.with_value(name, value))
        self._box = widgets.number(
            f"{name} value",
            meaning,
            lambda settings, value: settings.with_value(name, needed(value, name)),
            width=84,
        )
        self._toggle = widgets.make(
            "Toggle", f"{name} uncertain", "Make it uncertain", label="±", css_classes=["square"]
        )
        widgets.on(self._toggle, partial(_toggled, name), "active")
        self._reset = widgets.icon(
            f"{name} reset",
            "↺",
            "Back to the published value",
            lambda settings: settings.with_value(name, settings.published(name)),
        )
        remove = widgets.icon(
            f"{name} remove",
            "×",
            "Remove this slider, and use the published value",
            lambda settings: settings.without_slider(name),
        )
        buttons = [] if in_change else [self._reset, remove]
        self._rows = [
            widgets.row(self._label, *buttons, spacing=0),
            widgets.row(self._slider, self._box, self._toggle),
        ]
        self._spread: SpreadRow | None = None
        self._scaled_for: object = None
        self._shown: object = None
        self.layout = widgets.column(*self._rows, spacing=2, css_classes=["dial"])

    def _heading(self, settings: Settings, has_path: bool) -> str:
        factor = settings.factors[self.name]
        unit = escape(words.unit_in_words(factor.unit))
        if self._in_change:
            has_unit = bool(unit) and factor.key not in ("start", "years", "until")
            return _NUMBERS_OF_A_CHANGE[factor.key] + (
                f" <small>(unit: {unit})</small>" if has_unit else ""
            )
        both = ", both sectors" if self.name in BARE_PARAMETERS else ""
        published = (
            f"published {words.number(settings.published(self.name))}" if not factor.key else ""
        )
        return (
            f"<b>{escape(words.meaning_of(settings, self.name))}</b><br>"
            f"<small><code>{escape(self.name)}"
            f"</code>{both} · {published} {unit}{' · follows its path' if has_path else ''}</small>"
        )

    def _show_slider(self, settings: Settings, value: float, published: float) -> None:
        """Its ends stay while it is dragged, and its own value is not sent back to it."""
        slider, scaled_for = self._slider, (published, settings.t_end)
        is_inside = slider.start - slider.step / 2 <= value <= slider.end + slider.step / 2
        if scaled_for != self._scaled_for or not is_inside:
            self._scaled_for = scaled_for
            low, high, step = settings.scale(self.name)
            slider.update(start=low, end=high, step=step)
            if not settings.factors[self.name].key:
                place = min(max((published - low) / (high - low), 0), 1)
                slider.styles = {"--published": f"{place:.2%}", "--tick": "block"}
        value = min(max(value, slider.start), slider.end)
        if abs(slider.value - value) > slider.step * 1e-6:
            slider.value = value

    def show(self, settings: Settings) -> None:
        name, spread = self.name, settings.varied.get(self.name)
        value, published = settings.value(name), settings.published(name)
        has_path = settings.follows_path(name)
        is_stuck = has_path or (spread is not None and shape_of(spread) not in (*SHAPES, MEMBERS))
        update(self._box, value=words.number(value))  # also after a mistake in it
        update(self._toggle, active=spread is not None)
        if spread and self._spread is None:
            self._spread = SpreadRow(self._widgets, name)
        if spread and self._spread:
            self._spread.show(spread, name in settings.table)
        shown = (value, published, bool(spread), is_stuck, has_path, settings.t_end)
        if shown == self._shown:
            return
        self._shown = shown
        self._label.text = self._heading(settings, has_path)
        self._show_slider(settings, value, published)
        self._slider.disabled = self._box.disabled = is_stuck
        self._reset.disabled = is_stuck or value == published
        extra = [self._spread.layout] if spread and self._spread else []
        update(self.layout, children=self._rows + (extra))
