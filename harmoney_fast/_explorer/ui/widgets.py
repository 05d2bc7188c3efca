"""Bokeh's widgets in the page's style. Each has a name, by which tests find it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any

from bokeh import models

from ..._errors import InputError
from ..._tables.cells import typed_number
from ..settings import Settings

Edit = Callable[[Settings], Settings]
Widget = Any  # Bokeh's type hints do not cover its properties


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


class Widgets:
    """Makes the widgets of one page, and turns what the user does with them into edits."""

    def __init__(self, apply: Callable[[Edit], None]) -> None:
        self._apply = apply
        self._is_showing = False
        self._style = models.InlineStyleSheet(css=asset("widgets.css"))

    @contextmanager
    def showing(self) -> Iterator[None]:
        """What is set inside is the page's own doing, and no edit."""
        self._is_showing = True
        try:
            yield
        finally:
            self._is_showing = False

    def make(self, kind: str, name: str = "", hint: str = "", **given: Any) -> Widget:
        attributes = {"data-name": name, "title": hint, "aria-label": hint}
        attributes = {key: value for key, value in attributes.items() if value}
        usual = {"margin": 0, "stylesheets": [self._style], "html_attributes": attributes}
        return getattr(models, kind)(**usual | given)

    def wide(self, kind: str, name: str = "", hint: str = "", **given: Any) -> Widget:
        return self.make(kind, name, hint, sizing_mode="stretch_width", **given)

    def text(self, name: str = "", html: str = "", **given: Any) -> Widget:
        return self.wide("Div", name, text=html, disable_math=True, **given)

    def row(self, *children: Widget, spacing: int = 6, **given: Any) -> Widget:
        return self.wide("Row", children=list(children), spacing=spacing, **given)

    def column(self, *children: Widget, spacing: int = 4, **given: Any) -> Widget:
        return self.wide("Column", children=list(children), spacing=spacing, **given)

    def button(self, name: str, label: str, hint: str, edit: Edit, **given: Any) -> Widget:
        button = self.make("Button", name, hint, label=label, **given)
        button.on_click(lambda: self._apply(edit))
        return button

    def icon(self, name: str, label: str, hint: str, edit: Edit) -> Widget:
        return self.button(name, label, hint, edit, css_classes=["icon"])

    def on(
        self, widget: Widget, edit: Callable[[Settings, Any], Settings], field: str = "value"
    ) -> Widget:
        def changed(attr: str, old: object, new: object) -> None:
            if not self._is_showing:
                self._apply(lambda settings: edit(settings, new))

        widget.on_change(field, changed)
        return widget

    def number(
        self, name: str, hint: str, edit: Callable[[Settings, float | None], Settings], **given: Any
    ) -> Widget:
        """A box for a number. It is text, so that a mistake can be named. None is an empty box."""
        box = self.make("TextInput", name, hint, **given)
        return self.on(box, lambda settings, text: edit(settings, read_number(text)))


def read_number(text: str) -> float | None:
    return typed_number(text.strip()) if text.strip() else None


def needed(value: float | None, what: str) -> float:
    if value is None:
        raise InputError(f"{what} needs a number")
    return value


def update(widget: Widget, **properties: object) -> None:
    """Bokeh takes long to find that a value is the same, and at each move most are."""
    for name, value in properties.items():
        if getattr(widget, name) != value:
            setattr(widget, name, value)
