"""The controls of one number: its slider, and its uncertainty."""

from functools import partial
from html import escape

from ..._errors import InputError
from ..._study.factors import CHANGE_TIMES
from ..names import targets_of
from ..settings import Settings
from ..spreads import FIELDS, MEMBERS, SHAPES, Spread, exact, shape_of, tidy
from ..typed import read_list, read_number, read_percent, takes_percent
from . import words
from .widgets import Widget, Widgets, update

_FIELD_TITLES = {
    "percent": "± %",
    "low": "from",
    "high": "to",
    "sd": "sd",
    "sigma": "sd of log",
    "values": "values",
    "weights": "weights",
}
_LISTS = ("values", "weights")
_NUMBERS_OF_A_CHANGE = {
    "start": "Starts in {year}",
    "years": "Years to take effect (0 is at once)",
    "until": "Ends in {year}",
    "lasts": "Lasts for years",
    "to": "New value",
    "by": "Amount added",
    "factor": "Factor",
    "growth": "Growth rate",
    "noise": "Size of the noise (0.1 is about 10%)",
    "memory": "Memory of the noise",
}


def _with_field(name: str, field: str, settings: Settings, text: str) -> Settings:
    spread, what = settings.vary[name], f"the uncertainty of {name}"
    is_limit = field in ("low", "high")
    is_optional = field == "weights" or (is_limit and shape_of(spread) in ("normal", "lognormal"))
    if is_optional and not text.strip():
        return settings.with_spread(name, {k: v for k, v in spread.items() if k != field})
    percent = takes_percent(settings.factors[name])
    value: float | list[float]
    if field in _LISTS:
        value = read_list(text, what, percent or field == "weights")
        if len({len(x) for key, x in (spread | {field: value}).items() if key in _LISTS}) > 1:
            raise InputError(
                f"{name} needs one weight for each value; to have more or fewer values, clear the "
                "weights first"
            )
    elif field == "percent":
        value = read_percent(text, what)
    else:
        value = read_number(text, what, field == "sigma" or (is_limit and percent))
    return settings.with_spread(name, spread | {field: value})


def _with_typed(name: str, settings: Settings, text: str) -> Settings:
    return settings.with_value(name, read_number(text, name, takes_percent(settings.factors[name])))


class SpreadRow:
    def __init__(self, widgets: Widgets, name: str) -> None:
        self._widgets, self._name = widgets, name
        self._shape = widgets.wide(
            "Select", f"{name} shape", f"distribution of {name}", title="distribution"
        )
        widgets.on(self._shape, lambda settings, shape: settings.with_shape(name, shape))
        self._fields: dict[str, Widget] = {}
        self.layout = widgets.row(css_classes=["spread"])

    def _field(self, field: str) -> Widget:
        name, title = self._name, _FIELD_TITLES[field]
        edit = partial(_with_field, name, field)
        return self._widgets.box(f"{name} {field}", f"{name}: {title}", edit, title=title)

    def show(self, spread: Spread, has_members: bool) -> None:
        shape = shape_of(spread)
        options = SHAPES | ({MEMBERS: "that of the opened members"} if has_members else {})
        options.setdefault(shape, f"SciPy's {spread['name']}" if "name" in spread else shape)
        update(self._shape, options=list(options.items()), value=shape)
        fields = FIELDS.get(shape, ())
        for field in fields:
            if field not in self._fields:
                self._fields[field] = self._field(field)
            values = spread.get(field, []) if field in _LISTS else [spread.get(field)]
            text = "; ".join(exact(value) for value in values if value is not None)
            update(self._fields[field], value=text)
        update(self.layout, children=[self._shape, *(self._fields[field] for field in fields)])


def _toggled(name: str, settings: Settings, is_on: bool) -> Settings:
    return settings.with_shape(name) if is_on else settings.with_spread(name, None)


def _correlations(settings: Settings, name: str) -> str:
    return "".join(
        f"<br><small>rank correlation {exact(value)} with "
        f"<code>{escape(second if name == first else first)}</code></small>"
        for first, second, value in settings.correlated
        if name in (first, second)
    )


def _set_range(slider: Widget, low: float, high: float, value: float) -> None:
    """Keep the value within the ends at each step, or Bokeh moves it and reports an edit."""
    if low < slider.start:
        slider.start = low
    if high > slider.end:
        slider.end = high
    slider.value = value
    update(slider, start=low, end=high)


class Slider:
    def __init__(
        self, widgets: Widgets, name: str, settings: Settings, in_change: bool = False
    ) -> None:
        self._widgets, self.name, self._in_change = widgets, name, in_change
        self._label = widgets.text(f"{name} label")
        spoken = f"{words.meaning_of(settings, name)} ({name})"
        self._slider = widgets.wide(
            "Slider", f"{name} slider", spoken, start=0, end=1, value=0, title=None
        )
        self._slider.update(show_value=False, tooltips=False, align="center")
        widgets.on(self._slider, lambda settings, value: settings.with_value(name, tidy(value)))
        self._box = widgets.box(f"{name} value", spoken, partial(_with_typed, name), width=84)
        hint = f"Make {name} uncertain"
        self._toggle = widgets.make(
            "Toggle", f"{name} uncertain", hint, hint, label="±", css_classes=["square"]
        )
        widgets.on(self._toggle, partial(_toggled, name), "active")
        self._reset = widgets.icon(
            f"{name} reset",
            "↺",
            f"Return {name} to its published value",
            lambda settings: settings.with_value(name, settings.published(name)),
        )
        instead = "the other sector's" if name in settings.bare_of else "the published"
        remove = widgets.icon(
            f"{name} remove",
            "×",
            f"Remove the slider of {name}, and use {instead} value",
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
            has_unit = bool(unit) and factor.key not in CHANGE_TIMES
            year = words.year_of(settings, factor.change)
            return _NUMBERS_OF_A_CHANGE[factor.key].format(year=year) + (
                f" <small>(unit: {unit})</small>" if has_unit else ""
            )
        targets = targets_of(self.name)
        both = ", both sectors" if len(targets) > 1 else ""
        values = dict.fromkeys(words.number(settings.published(target)) for target in targets)
        published = f"published {' and '.join(values)}" if not factor.key else ""
        return (
            f"<b>{escape(words.meaning_of(settings, self.name))}</b><br>"
            f"<small><code>{escape(self.name)}"
            f"</code>{both} · {published} {unit}{' · follows its path' if has_path else ''}</small>"
        )

    def _show_slider(self, settings: Settings, value: float, published: float) -> None:
        """Its ends stay while it is dragged, and its own value is not sent back to it."""
        slider, scaled_for = self._slider, (published, settings.t_end, settings.calendar_years)
        is_dragged = abs(slider.value - value) <= slider.step * 1e-6
        if is_dragged and scaled_for == self._scaled_for:
            return
        self._scaled_for = scaled_for
        low, high, step = settings.scale(self.name)
        _set_range(slider, low, high, min(max(value, low), high))
        slider.step = step
        if not settings.factors[self.name].key:
            place = min(max((published - low) / (high - low), 0), 1)
            slider.styles = {"--published": f"{place:.2%}", "--tick": "block"}

    def forget_range(self) -> None:
        self._scaled_for = self._shown = None

    def show(self, settings: Settings) -> None:
        name, spread = self.name, settings.varied.get(self.name)
        value, published = settings.value(name), settings.published(name)
        has_path = settings.follows_path(name)
        is_stuck = has_path or (spread is not None and shape_of(spread) not in (*SHAPES, MEMBERS))
        update(self._box, value=exact(value))  # also after a mistake in it
        update(self._toggle, active=spread is not None)
        if spread and self._spread is None:
            self._spread = SpreadRow(self._widgets, name)
        if spread and self._spread:
            self._spread.show(spread, name in settings.table)
        shown = (
            value,
            published,
            bool(spread),
            is_stuck,
            has_path,
            correlations := _correlations(settings, name),
            settings.t_end,
            settings.calendar_years,
        )
        if shown == self._shown:
            return
        self._shown = shown
        self._label.text = self._heading(settings, has_path) + correlations
        self._show_slider(settings, value, published)
        self._slider.disabled = self._box.disabled = is_stuck
        has_two = len({settings.published(target) for target in targets_of(name)}) > 1
        self._reset.disabled = is_stuck or has_two or value == published
        extra = [self._spread.layout] if spread and self._spread else []
        update(self.layout, children=self._rows + (extra))
