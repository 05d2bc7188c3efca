"""The charts: a line with its bands, the baseline, and the marks of changes."""

import math
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh import models, plotting

from ..._arrays import Array
from ..._errors import InputError
from ..._model.harmoney.outputs import DEFAULT_OUTPUTS, OUTPUTS
from ..._model.harmoney.parameters import targets_of
from ..._model.schedule import PATH
from ...plot._style import COLOURS
from ..pictures import QUANTILES, Limits, Picture, Timing, share_an_axis
from ..settings import MOST_CHARTS, Settings
from . import words
from .widgets import Widget, Widgets, update

_NOW, _CHANGE, _BASELINE = COLOURS[0], COLOURS[1], "#444444"
_DATA = "#1d2730"
_MARGIN = 0.06  # of the span, above and below
_LEAST_FILL = 0.5  # of an axis, before it shrinks
_FAR = 1000  # spans; a canvas cannot draw to points much further off
_MOST_LABELS = 4
_TOP, _LINE = 136, 14  # pixels: the first line of text in a chart, and each further one
_TOLD = ("q05", "median", "q95")  # under the pointer
_FONT = "system-ui, sans-serif"
_RANGE = {"color": _CHANGE, "fill_alpha": 0.06, "line_alpha": 0.8, "line_dash": [2, 2]}


def axis_limits(wanted: Limits, shown: Limits) -> Limits:
    """An axis that jumped at every move would hide the move, so it stays while it fits."""
    low, high = wanted
    if math.isnan(low):
        return shown
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        half = abs(high) / 10 or 1.0
        return low - half, high + half
    floor = 0.0 if 0 <= low < high / 2 else low - _MARGIN * (high - low)
    span = high - floor
    if shown[0] <= low and high <= shown[1] and span >= _LEAST_FILL * (shown[1] - shown[0]):
        return shown
    return floor, high + 2 * _MARGIN * span


def _precision(low: float, high: float) -> int | str:
    """1.5e+9 says as much as Bokeh's 1.500e+9, on an axis that reaches to near 0."""
    largest = max(abs(low), abs(high))
    return 1 if not 1e-3 < largest < 2e5 and high - low >= 0.9 * largest else "auto"


def _in_words(picture: Picture | None, output: str, times: Array) -> list[str]:
    """Its numbers at these times, as they are told under the pointer."""
    told = {}
    if picture:
        lines = picture.bands[output].quantiles.T.tolist()
        for time, (low, _, median, _, high) in zip(picture.times.tolist(), lines, strict=True):
            band = f" ({low:.4g} to {high:.4g})" if picture.settings.varied else ""
            told[time] = "no value" if math.isnan(median) else f"{median:.4g}{band}"
    return [told.get(time, "no value") for time in times.tolist()]


class _Lines:
    """The numbers of one run in one chart. Sending them takes most of a move's time, so columns
    that nothing reads are left as they were."""

    def __init__(self, output: str, role: str) -> None:
        self._output, name = output, f"{output} {role}"
        columns = ("time", *QUANTILES, *(f"true_{q}" for q in _TOLD), "baseline")
        self.source = models.ColumnDataSource({column: [] for column in columns}, name=name)
        self.is_clipped = False
        self._beside: Picture | None = None

    def clear(self) -> None:
        self.source.data = {column: [] for column in self.source.data}

    def show(self, picture: Picture, limits: Limits, baseline: Picture | None = None) -> None:
        """What is drawn is kept within the canvas's reach, and `true_*` is what it stands for."""
        band = picture.bands[self._output]
        running = ~np.isnan(band.quantiles[0])
        times, true = picture.times[running], band.quantiles[:, running]
        reach = _FAR * (limits[1] - limits[0])
        drawn = np.clip(true, limits[0] - reach, limits[1] + reach)
        self.is_clipped = not np.array_equal(drawn, true)
        columns = dict(zip(QUANTILES, np.ascontiguousarray(drawn), strict=True))
        told = {
            f"true_{q}": row.copy() for q, row in zip(QUANTILES, true, strict=True) if q in _TOLD
        }
        if baseline is not self._beside or not np.array_equal(times, self.source.data["time"]):
            self._beside, beside = baseline, _in_words(baseline, self._output, times)
            self.source.data = {"time": times, "baseline": beside} | columns | told
            return
        read = columns if picture.settings.varied else {"median": columns["median"]}
        self.source.data.update(read | told if self.is_clipped else read)


def _series_menu(settings: Settings) -> dict[str, list[tuple[str, str]]]:
    model = settings.model
    changed = (settings.subject(name) for name in settings.changes if not settings.is_jump(name))
    moving = (*(target for name in changed for target in targets_of(name)), *model.driven)
    formulas = (n for n in settings.others.get("formulas", ()) if n not in settings.single_numbers)
    own = [*formulas, *(name for name in model.outputs if name not in OUTPUTS)]
    groups = {
        "Your own": own,
        "Parameters that change": [
            *(name + PATH for name in moving),
            *(name for name in settings.charts if name.endswith(PATH) and name not in own),
        ],
        "Main": list(DEFAULT_OUTPUTS),
        "Others": [name for name in OUTPUTS if name not in DEFAULT_OUTPUTS],
    }
    labels = partial(words.series_in_words, settings)
    return {
        group: sorted({(name, labels(name)[0]) for name in names}, key=lambda entry: entry[1])
        for group, names in groups.items()
        if names
    }


def _with_chart(old: str | None, settings: Settings, new: str | None) -> Settings:
    if new in settings.charts:
        raise InputError(f"{new} has a chart already")
    names = (new if name == old else name for name in (*settings.charts, None))
    charts = tuple(name for name in names if name)
    if not 0 < len(charts) <= MOST_CHARTS:
        raise InputError(f"the page holds from 1 to {MOST_CHARTS} charts")
    return replace(settings, charts=charts)


def _texts(name: str, marks: Widget) -> tuple[Widget, Widget]:
    """The names of the changes, and a note at the top of the chart."""
    style: dict[str, Any] = {
        "y_units": "screen",
        "text_font_size": "11px",
        "text_color": "#A34700",
        "background_fill_color": "white",
        "background_fill_alpha": 0.7,
    }
    place = {"x": "start", "y": "height", "text": "name", "text_align": "side"}
    return (
        models.LabelSet(source=marks, text_font={"value": _FONT}, **place, **style),
        models.Label(name=f"{name} note", x=6, y=_TOP, x_units="screen", text_font=_FONT, **style),
    )


class Chart:
    def __init__(self, widgets: Widgets, name: str, settings: Settings, marks: Widget) -> None:
        self.name = name
        self._now, self._baseline = _Lines(name, "now"), _Lines(name, "baseline")
        self._baseline_for: object = None
        self._hover_for: object = None
        self._limits: Limits = (0.0, 0.0)
        meaning, unit = words.series_in_words(settings, name)
        self._plot = plot = self._figure(unit)
        self._unit, self._data_for = unit, False
        points: dict[str, Any] = {"year": [], "value": [], "fill": []}
        self._points = models.ColumnDataSource(points, name=f"{name} data")
        self._data_end = models.ColumnDataSource({"year": []}, name=f"{name} data end")
        self._credit = widgets.text(f"{name} credit", visible=False)
        plot.html_attributes = {"role": "img", "aria-label": f"Chart of {meaning}, by year"}
        now = {"source": self._now.source, "color": _NOW}
        pinned = partial(plot.line, "time", source=self._baseline.source, color=_BASELINE)
        self._layers = {  # from the back to the front
            "marks": [
                plot.vstrip("start", "end", source=marks, color=_CHANGE, alpha=0.09, line_width=0),
                plot.vspan("start", source=marks, color=_CHANGE, line_width=1.2),
            ],
            "ranges of marks": [
                plot.vstrip(f"first_{time}", f"last_{time}", source=marks, **_RANGE)
                for time in ("start", "end")
            ],
            "bands": [
                plot.varea("time", low, high, alpha=alpha, **now)
                for low, high, alpha in (("q05", "q95", 0.16), ("q25", "q75", 0.26))
            ],
            "line": [plot.line("time", "median", width=2.4, **now)],
            "baseline's band": [pinned(q, width=1, line_dash=[1, 3]) for q in ("q05", "q95")],
            "baseline": [pinned("median", width=1.4, line_dash=[5, 4])],
            "end of data": [
                plot.vspan("year", source=self._data_end, color=_DATA, line_dash=[1, 3])
            ],
            "data": [
                plot.scatter(
                    "year",
                    "value",
                    source=self._points,
                    size=3.5,
                    fill_color="fill",
                    line_color=_DATA,
                    line_width=0.6,
                    level="overlay",
                )
            ],
        }
        self._hover = models.HoverTool(
            renderers=self._layers["line"], mode="vline", attachment="vertical"
        )
        plot.add_tools(self._hover)
        self._grid, self._ticks = plot.ygrid[0], plot.yaxis[0].formatter
        self._labels, self._note = _texts(name, marks)
        self.menu = widgets.wide(
            "Select",
            f"{name} chart",
            f"Output in the chart of {name}",
            hint=name,
            css_classes=["heading"],
        )
        widgets.on(self.menu, partial(_with_chart, name))
        remove = widgets.icon(
            f"{name} chart remove",
            "×",
            f"Remove the chart of {name}",
            lambda s: _with_chart(name, s, None),
        )
        self.layout = widgets.column(
            widgets.row(self.menu, remove), plot, self._credit, spacing=0, css_classes=["chart"]
        )

    def _figure(self, unit: str) -> Widget:
        plot: Any = plotting.figure(
            name=f"{self.name} plot",
            x_range=models.Range1d(0, 1),
            y_range=models.Range1d(0, 1),
            tools=[],
            title=None,
            toolbar_location=None,
            height=196,
            sizing_mode="stretch_width",
            min_border_left=58,
            min_border_right=14,
            outline_line_color=None,
        )
        plot.xaxis.axis_label, plot.yaxis.axis_label = "year", models.PlainText(unit)
        for axis in plot.axis:
            axis.update(
                axis_label_text_font_style="normal",
                axis_label_text_font_size="11px",
                axis_label_text_font=_FONT,
                axis_label_standoff=2,
                major_label_text_font=_FONT,
                minor_tick_line_color=None,
                major_tick_line_color="#999999",
                major_tick_in=0,
                major_tick_out=4,
                axis_line_color="#999999",
            )
        plot.yaxis.ticker.desired_num_ticks = 4
        plot.xaxis.ticker.desired_num_ticks = 4
        plot.axis.ticker.num_minor_ticks = 0
        plot.grid.grid_line_color = "#ededed"
        return plot

    def _draw_baseline(self, baseline: Picture | None) -> None:
        """Again only for a new one, or for an axis that may reach what was clipped."""
        shown = baseline, self._limits if self._baseline.is_clipped else None
        if shown == self._baseline_for:
            return
        self._baseline_for = shown
        if baseline is None:
            self._baseline.clear()
            return
        self._baseline.show(baseline, self._limits)

    def _draw_data(self, now: Picture) -> None:
        """They are the same in every picture that has them."""
        if bool(now.data) == self._data_for:
            return
        self._data_for, data = bool(now.data), now.data.get(self.name)
        self._data_end.data = {"year": [now.end_of_data] if now.data else []}
        is_abstract = now.data and self._unit not in ("pure number", "years", "per year")
        unit = f"{self._unit} (model)" if is_abstract else self._unit
        if data:
            unit, fill = data.unit or "the data's unit", np.where(data.is_fitted, _DATA, "white")
            self._points.data = {"year": data.years, "value": data.values, "fill": fill.tolist()}
        self._plot.yaxis.axis_label = models.PlainText(unit)
        credit = f"<small>Data: {escape(data.credit or data.label)}</small>" if data else ""
        self._credit.update(text=credit, visible=bool(credit))

    def _set_hover(self, has_bands: bool, has_baseline: bool) -> None:
        if (hover_for := (has_bands, has_baseline, self._now.is_clipped)) == self._hover_for:
            return
        self._hover_for = hover_for
        fields = {q: f"@{'true_' if self._now.is_clipped else ''}{q}" for q in _TOLD}
        low, median, high = (field + "{%.4g}" for field in fields.values())
        tips = [("median", median), ("90%", f"{low} to {high}")] if has_bands else [("now", median)]
        tips += [("baseline", "@baseline")] if has_baseline else []
        self._hover.update(
            tooltips=[("year", "@time{%g}"), *tips],
            formatters=dict.fromkeys(("@time", *fields.values()), "printf"),
        )

    def draw(self, now: Picture, baseline: Picture | None, keeps_axis: bool) -> None:
        band, has_marks = now.bands[self.name], bool(now.timings)
        bulks = [picture.bands[self.name].bulk for picture in (now, baseline) if picture]
        years = [
            now.times[0],
            now.times[-1],
            *(y for d in now.data.values() for y in d.years[[0, -1]]),
        ]
        if data := now.data.get(self.name):
            bulks.append((data.values.min(), data.values.max()))
        wanted = float(np.fmin.reduce(bulks)[0]), float(np.fmax.reduce(bulks)[1])
        low, high = self._limits = axis_limits(wanted, self._limits if keeps_axis else (0, 0))
        if low < high:
            update(self._plot.y_range, start=low, end=high)
            update(self._ticks, precision=_precision(low, high))
        update(self._plot.x_range, start=float(min(years)), end=float(max(years)))
        self._draw_data(now)
        beyond = [end for end in band.whole if end < low or end > high]
        # The overlay is painted without the axes, which take longest, but is not cut at the frame.
        for part in (*self._layers["bands"], *self._layers["line"]):
            update(part, level="glyph" if beyond else "overlay")
        self._now.show(now, self._limits, baseline)
        self._set_hover(bool(now.settings.varied), baseline is not None)
        self._draw_baseline(baseline)
        note = f"goes on to {max(beyond, key=abs):.2g}" if beyond else ""
        note = "no values" if math.isnan(band.whole[0]) else note
        update(self._note, text=note)
        update(self._labels, y_offset=-_LINE * bool(note))
        # A layer that is merely hidden still costs the browser time at every move.
        used = {"marks": has_marks, "bands": now.settings.varied, "line": True}
        used |= {"data": data, "end of data": now.data}
        used |= {"ranges of marks": words.uncertain_times(now)}
        used |= {"baseline": baseline, "baseline's band": baseline and baseline.settings.varied}
        update(
            self._plot,
            renderers=[
                part for name, layer in self._layers.items() if used[name] for part in layer
            ],
            center=[
                self._grid,
                *([self._labels] if has_marks else []),
                *([self._note] if note else []),
            ],
        )


def _mark_columns(timings: list[Timing], first: float, last: float) -> dict[str, list[Any]]:
    is_crowded = len(timings) > _MOST_LABELS
    columns: dict[str, list[Any]] = {
        "name": ["" if is_crowded else f" Δ {timing.name} " for timing in timings],
        "height": [_TOP - _LINE * row for row in range(len(timings))],
        "side": [
            "right" if one.start.median > 0.45 * first + 0.55 * last else "left" for one in timings
        ],
    }
    for time in ("start", "end"):
        spans = [getattr(timing, time) for timing in timings]
        columns[f"first_{time}"] = [span.first for span in spans]
        columns[time] = [span.median for span in spans]
        columns[f"last_{time}"] = [span.last for span in spans]
    return columns


class Charts:
    """They change only with a picture, so an impossible setting leaves the last good one."""

    def __init__(self, widgets: Widgets) -> None:
        self._widgets = widgets
        self._charts: dict[str, Chart] = {}
        self._marks = models.ColumnDataSource(_mark_columns([], 0, 0), name="marks")
        self._menu_for: object = None
        self.adder = widgets.on(
            widgets.make("Select", "add chart", "Add a chart", width=120),
            partial(_with_chart, None),
        )
        self.layout = widgets.column(css_classes=["charts"])

    def show_choices(self) -> None:
        update(self.adder, value="")
        for name, chart in self._charts.items():
            update(chart.menu, value=name)

    def draw(self, now: Picture, baseline: Picture | None, keeps_axes: bool) -> None:
        settings = now.settings
        baseline = baseline if baseline and share_an_axis(now, baseline) else None
        self._charts = {
            name: self._charts.get(name) or Chart(self._widgets, name, settings, self._marks)
            for name in settings.charts
        }
        if self._menu_for != (
            menu_for := (settings.charts, list(map(settings.subject, settings.changes)))
        ):
            self._menu_for, menu = menu_for, _series_menu(settings)
            self.adder.options = {" ": [("", "Add a chart…")]} | menu
            for chart in self._charts.values():
                chart.menu.options = menu
            self.show_choices()
        update(self._marks, data=_mark_columns(now.timings, now.times[0], now.times[-1]))
        for chart in self._charts.values():
            chart.draw(now, baseline, keeps_axes)
        update(self.layout, children=[chart.layout for chart in self._charts.values()])
