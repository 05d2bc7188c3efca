"""Bokeh's widgets in the page's style. Each has a name, by which tests find it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any

from bokeh import models

from ..settings import Settings

Edit = Callable[[Settings], Settings]
Widget = Any  # Bokeh's type hints do not cover its properties


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


class Widgets:
    """Makes the widgets of one page, and turns what the user does with them into edits."""

    def __init__(self, apply: Callable[[Edit, Widget], None]) -> None:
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

    def make(
        self, kind: str, name: str = "", spoken: str = "", hint: str = "", **given: Any
    ) -> Widget:
        """`spoken` is its name for a screen reader, which page.js hands to the control inside."""
        attributes = {"data-name": name, "data-label": spoken, "title": hint}
        attributes = {key: value for key, value in attributes.items() if value}
        usual = {"margin": 0, "stylesheets": [self._style], "html_attributes": attributes}
        return getattr(models, kind)(**usual | given)

    def wide(self, kind: str, name: str = "", spoken: str = "", **given: Any) -> Widget:
        return self.make(kind, name, spoken, sizing_mode="stretch_width", **given)

    def text(self, name: str = "", html: str = "", **given: Any) -> Widget:
        return self.wide("Div", name, text=html, disable_math=True, **given)

    def row(self, *children: Widget, spacing: int = 6, **given: Any) -> Widget:
        return self.wide("Row", children=list(children), spacing=spacing, **given)

    def column(self, *children: Widget, spacing: int = 4, **given: Any) -> Widget:
        return self.wide("Column", children=list(children), spacing=spacing, **given)

    def button(self, name: str, label: str, hint: str, edit: Edit, **given: Any) -> Widget:
        button = self.make("Button", name, hint=hint, label=label, **given)
        button.on_click(lambda: self._apply(edit, button))
        return button

    def icon(self, name: str, label: str, hint: str, edit: Edit) -> Widget:
        return self.button(name, label, hint, edit, spoken=hint, css_classes=["icon"])

    def on(
        self, widget: Widget, edit: Callable[[Settings, Any], Settings], field: str = "value"
    ) -> Widget:
        def changed(attr: str, old: object, new: object) -> None:
            if not self._is_showing:
                self._apply(lambda settings: edit(settings, new), widget)

        widget.on_change(field, changed)
        return widget

    def box(
        self, name: str, spoken: str, edit: Callable[[Settings, str], Settings], **given: Any
    ) -> Widget:
        """A box for numbers. It takes text, so that a mistake can be named."""
        make = self.make if "width" in given else self.wide
        return self.on(make("TextInput", name, spoken, **given), edit)


def mark_at_fault(widget: Widget, is_at_fault: bool) -> None:
    others = {key: value for key, value in widget.html_attributes.items() if key != "data-invalid"}
    widget.html_attributes = others | ({"data-invalid": "true"} if is_at_fault else {})


def update(widget: Widget, **properties: object) -> None:
    """Bokeh takes long to find that a value is the same, and at each move most are."""
    for name, value in properties.items():
        if getattr(widget, name) != value:
            setattr(widget, name, value)
