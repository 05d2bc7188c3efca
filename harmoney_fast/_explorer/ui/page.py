"""One open page: it takes edits, has them solved in the background, and shows the pictures."""

import logging
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import Any

from ..._engine.solver.batch import Cancelled
from ..._errors import InputError
from ..differences import side_effects
from ..opening import Opened
from ..pictures import Picture, take_picture
from ..saving import with_members_of_both
from ..settings import Settings
from ..studies import Checked, checked
from ..worker import BackgroundWorker
from . import words
from .charts import Charts
from .controls import Controls
from .ranking import ranking, subjects
from .widgets import Edit, Widget, Widgets, asset, mark_at_fault, update

_QUIET_BEFORE_RANKING = 0.5  # seconds, so that it takes no time from a dragged slider
_SLOW = 600  # milliseconds, after which the page says that it is solving
ENDED = 4000  # the code with which a socket is closed for good
_log = logging.getLogger(__name__)


@dataclass
class Screen:
    """What a page shows."""

    now: Picture
    baseline: Picture | None
    subject: str = ""  # of the ranking


class Page:
    def __init__(
        self, document: Any, opened: Opened, screen: Screen, on_draw: Callable[["Page"], None]
    ) -> None:
        self.key, self.screen = secrets.token_urlsafe(12), screen
        self._document, self._opened, self._on_draw = document, opened, on_draw
        self._settings = screen.now.settings
        self._pinned = screen.baseline.settings if screen.baseline else None
        self._wanted: Checked = checked(self._settings)
        self._solver, self._ranker = BackgroundWorker(), BackgroundWorker(_QUIET_BEFORE_RANKING)
        self._asked = self._drawn = 0
        self.is_closed = False
        self._starts_again = False  # until the opened settings are drawn
        self._causes: dict[str, Widget] = {}  # of each refusal since the last good setting
        self._at_fault: Widget | None = None
        self._widgets = widgets = Widgets(self.apply)
        self._controls, self._charts = Controls(widgets, self._settings), Charts(widgets)
        self._message, self._legend, self._endings, self._comparison, self._ranking = map(
            widgets.text, ("message", "legend", "endings", "comparison", "ranking")
        )
        self._busy = widgets.text("busy", "<small>Solving…</small>", visible=False)
        self._subject = widgets.wide(
            "Select", "ranking of", "What matters for", max_width=360, value=screen.subject
        )
        self._subject.on_change("value", lambda attr, old, new: self._rank())
        self._lay_out()
        self._show_controls()
        self._say([], self._wanted.cautions)
        self._draw(0, screen)

    def _lay_out(self) -> None:
        """Each part is a root of its own, since Bokeh lays a whole root out again at any change."""
        widgets, document, opened = self._widgets, self._document, self._opened
        pin = widgets.make(
            "Button", "pin", hint="Compare with what is shown now", label="Pin as baseline"
        )
        pin.on_click(lambda: self._pin(self._wanted.settings))
        self._unpin = widgets.make("Button", "unpin", hint="Show no baseline", label="Unpin")
        self._unpin.on_click(lambda: self._pin(None))
        again = widgets.make("Button", "start again", hint="As it was opened", label="Start again")
        again.on_click(self._start_again)
        heading = widgets.text(html="<h2>What matters for</h2>", css_classes=["snug"])
        roots = {
            "controls": self._controls.layout,
            "actions": widgets.make("Row", children=[pin, self._unpin, self._charts.adder, again]),
            "subject": widgets.row(heading, self._subject),
            "charts": self._charts.layout,
            "message": self._message,
            "busy": self._busy,
            "legend": self._legend,
            "endings": self._endings,
            "comparison": self._comparison,
            "ranking": self._ranking,
        }
        roots["actions"].spacing = 6
        for name, root in roots.items():
            root.name = name
            document.add_root(root)
        title = opened.settings.others["title"] or opened.name
        document.title = f"{title} · HARMONEY explorer" if title else "HARMONEY explorer"
        document.template = asset("page.html")
        document.template_variables.update(
            heading=title or "Growth on a finite resource",
            model_name=opened.settings.model.name,
            units="scaled to the data" if opened.settings.has_data else "in abstract units",
            notes=opened.notes,
            key=self.key,
            ended=ENDED,
            script=asset("page.js"),
        )
        document.config.update(reconnect_session=False, notifications=None)  # page.js does both

    def close(self) -> None:
        self.is_closed = True
        self._solver.stop()
        self._ranker.stop()

    # On the server's loop

    def has_drawn(self, ticket: int) -> bool:
        """Whether the picture has every edit that the browser sent before this ticket."""
        return max(self._controls.layout.tags, default=0) >= ticket and self._drawn == self._asked

    def apply(self, edit: Edit, widget: Widget | None = None) -> None:
        """A mistake in a box is undone. An impossible setting stays, to be mended."""
        before = self._settings
        try:
            self._settings = edit(before)
            self._wanted = checked(self._settings)
        except InputError as error:
            self._refuse(error)
            # An edit elsewhere meets the same refusal, and is not its cause.
            is_undone = self._settings is before
            self._blame(widget if is_undone else self._causes.setdefault(str(error), widget))
        else:
            told = side_effects(before, self._settings) if widget else []
            self._say([], [*self._wanted.cautions, *told])
            self._causes.clear()
            self._blame(None)
            self._solve()
        self._show_controls()

    def _show_controls(self) -> None:
        with self._widgets.showing():
            self._controls.show(self._settings)
            self._charts.show_choices()

    def _start_again(self) -> None:
        self._pinned = self._opened.baseline
        self._controls.forget_ranges()
        self._starts_again = True
        self.apply(lambda settings: self._opened.settings)

    def _say(self, errors: list[str], cautions: list[str]) -> None:
        html = words.paragraphs(errors, "error") + words.paragraphs(cautions, "caution")
        update(self._message, text=html)

    def _refuse(self, error: Exception) -> None:
        self._say([f"{error}. The charts show the last setting that worked."], [])

    def _blame(self, widget: Widget | None) -> None:
        for one, is_at_fault in ((self._at_fault, False), (widget, True)):
            if one:
                mark_at_fault(one, is_at_fault)
        self._at_fault = widget

    def _pin(self, settings: Settings | None) -> None:
        self._pinned = settings
        self._solve()

    def _solve(self) -> None:
        self._asked += 1
        self._ranker.ask(None)
        self._solver.ask(partial(self._take, self._asked, self._wanted, self._baseline_job()))
        self._document.add_timeout_callback(partial(self._say_if_slow, self._drawn), _SLOW)

    def _say_if_slow(self, drawn: int) -> None:
        if drawn == self._drawn:
            self._busy.visible = True

    def _baseline_job(self) -> Picture | Checked | None:
        """The baseline is solved again only for other charts or years."""
        if self._pinned is None:
            return None
        charts = self._wanted.settings.charts
        for t_end in (
            self._wanted.settings.t_end,
            self._pinned.t_end,
        ):  # growth may leave its range
            wanted = replace(self._pinned, charts=charts, t_end=t_end)
            for one in filter(None, (self.screen.baseline, self.screen.now)):
                if (
                    one.bands.keys() >= set(charts)
                    and replace(one.settings, charts=charts) == wanted
                    and list(one.settings.changes) == list(wanted.changes)
                ):
                    return one
            with suppress(InputError):
                return checked(wanted)
        return None

    def _draw(self, number: int, screen: Screen) -> None:
        now, baseline = screen.now, screen.baseline
        self.screen, self._drawn = screen, number
        is_fresh = self._starts_again and now.settings is self._opened.settings
        self._starts_again &= number < self._asked
        self._document.hold("combine")
        try:
            with self._widgets.showing():
                self._charts.draw(now, baseline, keeps_axes=not is_fresh)
            self._busy.visible = False
            self._unpin.disabled = baseline is None
            self._legend.text = words.legend(now, baseline)
            self._endings.text = words.endings(now, baseline)
            self._show_comparison()
            self._show_subjects("" if is_fresh else self._subject.value)
        finally:
            self._document.unhold()
        self._rank()

    def _show_comparison(self) -> None:
        now, baseline = self.screen.now, self.screen.baseline
        try:
            if baseline is None:
                raise InputError("there is no baseline; pin one first")
            with_members_of_both(now.settings, baseline.settings)
        except InputError as error:
            hint = f"Cannot be saved: {error}."
            state = 'role="link" aria-disabled="true" tabindex="0"'
        else:
            hint = "A study with the baseline and these settings as scenarios"
            state = f'href="save/{self.key}/comparison" download'
        link = f'<a {state} title="{escape(hint)}" data-save="comparison">with baseline</a>'
        update(self._comparison, text=link)

    def _show_subjects(self, wish: str) -> None:
        menu = subjects(self.screen.now.settings)
        names = [name for entries in menu.values() for name, _ in entries]
        wishes = (wish, *self._opened.settings.summaries, names[0])
        update(self._subject, options=menu, value=next(name for name in wishes if name in names))

    def _rank(self) -> None:
        now, subject = self.screen.now, self._subject.value
        self.screen = replace(self.screen, subject=subject)
        self._on_draw(self)
        if not now.settings.varied:
            self._show_ranking(now, subject, ranking(now, subject))
            return
        self._ranking.css_classes = ["stale"]
        self._ranker.ask(partial(self._work_out_ranking, now, subject))

    def _show_ranking(self, picture: Picture, subject: str, html: str) -> None:
        if picture is self.screen.now and subject == self._subject.value:
            update(self._ranking, text=html, css_classes=[])

    def _fail(self, number: int, error: Exception) -> None:
        self._drawn, self._busy.visible = number, False
        self._rank()
        if number == self._asked:
            self._refuse(error)

    # In the background

    def complain(self, message: str) -> None:
        self._later(self._say, [message], [])

    def _later(self, callback: Callable[..., None], *arguments: object) -> None:
        with suppress(AttributeError, RuntimeError):  # the page has been closed
            self._document.add_next_tick_callback(partial(callback, *arguments))

    def _take(
        self,
        number: int,
        job: Checked,
        baseline: Picture | Checked | None,
        cancel: threading.Event,
    ) -> None:
        try:
            if isinstance(baseline, Checked):
                baseline = take_picture(baseline, cancel)
            self._later(self._draw, number, Screen(take_picture(job, cancel), baseline))
        except Cancelled:
            pass
        except Exception as error:  # the page must outlive it
            if not isinstance(error, InputError):
                _log.exception("a run failed")
            self._later(self._fail, number, error)

    def _work_out_ranking(self, picture: Picture, subject: str, cancel: threading.Event) -> None:
        try:
            html = ranking(picture, subject)
        except Exception as error:
            _log.exception("a ranking failed")
            html = words.paragraphs([f"No ranking: {error}"], "error")
        self._later(self._show_ranking, picture, subject, html)
