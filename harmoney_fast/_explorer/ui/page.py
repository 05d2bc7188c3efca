"""One open page: it takes edits, has them solved in the background, and shows the pictures."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import Any

from ..._engine.solver.batch import Cancelled
from ..._errors import InputError
from ..opening import Opened
from ..pictures import Picture, take_picture
from ..saving import with_members_of_both
from ..settings import Settings, overlap
from ..studies import Checked, checked
from . import words
from .charts import Charts
from .controls import Controls
from .ranking import ranking, subjects
from .widgets import Edit, Widgets, asset, update

Job = Callable[[threading.Event], None]  # the event asks it to stop

# A job is left to finish for this long, or a dragged slider would never give a picture.
_PATIENCE = 0.4  # seconds


class BackgroundWorker:
    """One job runs and one waits. A newer job takes the place of the one that waits."""

    def __init__(self, quiet: float = 0.0, patience: float = _PATIENCE) -> None:
        """A job starts once nothing has been asked for `quiet` seconds."""
        self._quiet, self._patience = quiet, patience
        self._lock = threading.Lock()
        self._waiting: Job | None = None
        self._asked = self._begun = 0.0
        self._cancel = threading.Event()
        self._is_working = self._has_timer = False

    def ask(self, job: Job | None) -> None:
        """None only drops the job that waits."""
        with self._lock:
            self._waiting, self._asked = job, time.monotonic()
            if job and not self._is_working:
                self._is_working = True
                threading.Thread(target=self._work, name="explorer", daemon=True).start()
            elif job and not self._has_timer:
                self._has_timer = True
                left = max(0.0, self._begun + self._patience - self._asked)
                timer = threading.Timer(left, self._cancel.set)
                timer.daemon = True
                timer.start()

    def stop(self) -> None:
        self.ask(None)
        self._cancel.set()

    def _next(self) -> Job | None:
        while (left := self._asked + self._quiet - time.monotonic()) > 0:
            time.sleep(left)
        with self._lock:
            job, self._waiting = self._waiting, None
            self._is_working, self._has_timer = job is not None, False
            self._begun, self._cancel = time.monotonic(), threading.Event()
            return job

    def _work(self) -> None:
        while job := self._next():
            job(self._cancel)


_QUIET_BEFORE_RANKING = 0.5  # seconds, so that it takes no time from a dragged slider
_SLOW = 600  # milliseconds, after which the page says that it is solving
_LINKS = {
    "study": ("Study file", "The settings, for harmoney run or to open here again"),
    "comparison": ("with baseline", "A study with the baseline and these settings as scenarios"),
    "charts": ("Charts as CSV", "The lines and bands"),
    "runs": ("Runs as CSV", "Every member, with its parameters"),
}
_log = logging.getLogger(__name__)


@dataclass
class Screen:
    """What a page shows. A page that is opened later starts from the last one."""

    now: Picture
    baseline: Picture | None


def _unused_values(old: Settings, new: Settings) -> list[str]:
    if old.scenario == new.scenario:
        return []
    differing = old.differences(new.scenario)
    names = [name for name in new.varied if any(overlap(name, other) for other in differing)]
    text = f"The uncertainty of {', '.join(names)} takes the place of this scenario's own value."
    return [text] if names else []


class Page:
    def __init__(
        self, document: Any, opened: Opened, screen: Screen, on_draw: Callable[[Screen], None]
    ) -> None:
        self.key, self.screen = secrets.token_urlsafe(12), screen
        self._document, self._opened, self._on_draw = document, opened, on_draw
        self._settings = screen.now.settings
        self._pinned = self._last_baseline = screen.baseline
        self._wanted: Checked = checked(self._settings)
        self._solver, self._ranker = BackgroundWorker(), BackgroundWorker(_QUIET_BEFORE_RANKING)
        self._asked = self._drawn = 0
        self._widgets = widgets = Widgets(self.apply)
        self._controls, self._charts = Controls(widgets, self._settings), Charts(widgets)
        self._message, self._legend, self._endings, self._links, self._ranking = map(
            widgets.text, ("message", "legend", "endings", "links", "ranking")
        )
        self._busy = widgets.text("busy", "<small>Solving…</small>", visible=False)
        self._subject = widgets.wide("Select", "ranking of", max_width=360)
        self._subject.on_change("value", lambda attr, old, new: self._rank())
        self._lay_out()
        with widgets.showing():
            self._controls.show(self._settings)
        self._say([], self._wanted.cautions)
        self._draw(0, screen)

    def _lay_out(self) -> None:
        """Each part is a root of its own, since Bokeh lays a whole root out again at any change."""
        widgets, document, opened = self._widgets, self._document, self._opened
        pin = widgets.make(
            "Button", "pin", "Compare with what is shown now", label="Pin as baseline"
        )
        pin.on_click(lambda: self._pin(self.screen.now))
        self._unpin = widgets.make("Button", "unpin", "Show no baseline", label="Unpin")
        self._unpin.on_click(lambda: self._pin(None))
        again = widgets.button(
            "start again", "Start again", "As it was opened", lambda _: opened.settings
        )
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
            "links": self._links,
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
            notes=opened.notes,
        )

    def close(self) -> None:
        self._solver.stop()
        self._ranker.stop()

    # On the server's loop

    def apply(self, edit: Edit) -> None:
        """A mistake in a box is undone. An impossible setting stays, to be mended."""
        before = self._settings
        try:
            self._settings = edit(before)
            self._wanted = checked(self._settings)
        except InputError as error:
            self._refuse(error)
        else:
            self._say([], [*self._wanted.cautions, *_unused_values(before, self._settings)])
            self._solve()
        with self._widgets.showing():
            self._controls.show(self._settings)
            self._charts.show_choices()

    def _say(self, errors: list[str], cautions: list[str]) -> None:
        html = words.paragraphs(errors, "error") + words.paragraphs(cautions, "caution")
        update(self._message, text=html)

    def _refuse(self, error: Exception) -> None:
        self._say([f"{error}. The charts show the last setting that worked."], [])

    def _pin(self, picture: Picture | None) -> None:
        self._pinned = self._last_baseline = picture
        self._solve()

    def _solve(self) -> None:
        self._asked += 1
        self._ranker.ask(None)
        self._solver.ask(
            partial(self._take, self._asked, self._wanted, self._pinned, self._baseline_job())
        )
        self._document.add_timeout_callback(partial(self._say_if_slow, self._drawn), _SLOW)

    def _say_if_slow(self, drawn: int) -> None:
        if drawn == self._drawn:
            self._busy.visible = True

    def _baseline_job(self) -> Picture | Checked | None:
        """The baseline is solved again only for other charts or years."""
        if self._pinned is None:
            return None
        now, last = self._wanted.settings, self._last_baseline
        if last and set(now.charts) <= set(last.bands) and now.t_end == last.settings.t_end:
            return last
        for t_end in (now.t_end, self._pinned.settings.t_end):  # growth may leave its range
            with suppress(InputError):
                return checked(replace(self._pinned.settings, charts=now.charts, t_end=t_end))
        return None

    def _draw(self, number: int, screen: Screen, pinned: Picture | None = None) -> None:
        now, baseline = screen.now, screen.baseline
        self.screen, self._drawn = screen, number
        if pinned is self._pinned:
            self._last_baseline = baseline
        self._on_draw(screen)
        self._document.hold("combine")
        try:
            with self._widgets.showing():
                self._charts.draw(now, baseline)
            self._busy.visible = False
            self._unpin.disabled = baseline is None
            self._legend.text = words.legend(now, baseline)
            self._endings.text = words.endings(now, baseline)
            self._show_links()
            self._show_subjects()
        finally:
            self._document.unhold()
        self._rank()

    def _show_links(self) -> None:
        now, baseline = self.screen.now, self.screen.baseline
        links = dict(_LINKS)
        if baseline is None or not with_members_of_both(now.settings, baseline.settings):
            del links["comparison"]
        self._links.text = "Save: " + " · ".join(
            f'<a href="save/{self.key}/{kind}" title="{hint}" data-save="{kind}" download>'
            f"{escape(label)}</a>"
            for kind, (label, hint) in links.items()
        )

    def _show_subjects(self) -> None:
        menu = subjects(self.screen.now.settings)
        names = [name for entries in menu.values() for name, _ in entries]
        wishes = (self._subject.value, *self._opened.summaries, names[0])
        update(self._subject, options=menu, value=next(name for name in wishes if name in names))

    def _rank(self) -> None:
        now, subject = self.screen.now, self._subject.value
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
        pinned: Picture | None,
        baseline: Picture | Checked | None,
        cancel: threading.Event,
    ) -> None:
        try:
            if isinstance(baseline, Checked):
                baseline = take_picture(baseline, cancel)
            self._later(self._draw, number, Screen(take_picture(job, cancel), baseline), pinned)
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
