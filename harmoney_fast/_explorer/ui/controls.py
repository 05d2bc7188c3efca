"""The side of the page: the scenario, the sliders, the changes and the size of the run."""

from collections.abc import Iterable
from dataclasses import replace
from html import escape

from ..._model.harmoney.parameters import BARE_OF, BARE_PARAMETERS, PARAMETERS
from ..._model.harmoney.scenarios import SCENARIOS
from ..._model.harmoney.states import BARE_STATES
from ..._model.quantities import Range
from ..._study import limits
from ..._study.factors import is_start_state, is_state
from ..._study.values import number
from ..settings import Settings
from ..spreads import exact
from ..typed import read_number, read_whole
from . import words
from .change_cards import ChangeCard
from .sliders import Slider
from .widgets import Widget, Widgets, update

Menu = dict[str, list[tuple[str, str]]]

# Each topic runs from its first parameter to that of the next, in the model's table.
_TOPICS = {
    "gamma": "Resources",
    "a_ge": "Production",
    "r_l": "Interest and prices",
    "beta_n": "Population and households",
    "lambda_n_max": "Work and wages",
}
_JUMPS = "A state jumps"
_YEARS = Range(1e-6, limits.YEARS, True, True)


def _menu(settings: Settings, names: Iterable[str], prompt: str) -> Menu:
    topics, topic = dict.fromkeys(BARE_PARAMETERS, "Both sectors"), ""
    for name in PARAMETERS:
        topic = _TOPICS.get(name, topic)
        topics[name] = "One sector" if name in BARE_OF else topic
    order = ("Your model", *_TOPICS.values(), "Both sectors", "One sector", "Start states", _JUMPS)
    menu: Menu = {" ": [("", prompt)]} | {topic: [] for topic in order}
    for name in names:
        other = "Start states" if is_start_state(name, settings.model) else "Your model"
        other = _JUMPS if is_state(name, settings.model) else other
        label = f"{words.meaning_of(settings, name)} ({name})"
        menu[topics.get(name, other)].append((name, label))
    return {topic: entries for topic, entries in menu.items() if entries}


def _scenario_menu(settings: Settings) -> Menu:
    menu: Menu = {"From your study": [], "From the paper": []}
    for name, case in settings.cases.items():
        is_own = name != case.base
        label = name if is_own else f"{name}: {SCENARIOS[name].meaning}"
        menu["From your study" if is_own else "From the paper"].append((name, label))
    return {group: entries for group, entries in menu.items() if entries}


def all_uncertain(settings: Settings) -> Settings:
    for name in settings.sliders:
        if name not in settings.vary and not settings.follows_path(name):
            settings = settings.with_shape(name)
    return settings


def _all_certain(settings: Settings) -> Settings:
    for name in settings.varied_sliders:
        settings = settings.with_spread(name, None)
    return settings


class Controls:
    def __init__(self, widgets: Widgets, settings: Settings) -> None:
        self._widgets = widgets
        self._scenario = widgets.wide(
            "Select", "scenario", "Scenario", options=_scenario_menu(settings)
        )
        widgets.on(self._scenario, Settings.in_scenario)
        self._meaning = widgets.text("scenario meaning")
        self._add_slider = widgets.on(
            widgets.wide("Select", "add slider", "Add a slider"), Settings.with_slider
        )
        self._add_change = widgets.on(
            widgets.wide("Select", "add change", "Add a policy or a shock"),
            Settings.with_change_of,
        )
        self._sliders: dict[str, Slider] = {}
        self._cards: dict[tuple[str, str, str], ChangeCard] = {}
        self._menus_for: object = None
        small = {"css_classes": ["small"], "align": "end"}
        hint = "Make every slider uncertain, by about 10%"
        every = widgets.button("all uncertain", "± all", hint, all_uncertain, **small)
        none = widgets.button(
            "all certain", "± none", "Make every slider certain", _all_certain, **small
        )
        self._sizes = self._size_boxes(widgets)
        # Each begins with its heading. Its menu stands outside, where it keeps the focus.
        self._card_column = widgets.column(widgets.text(html="<h2>Changes in time</h2>"), spacing=8)
        heading = widgets.row(widgets.text(html="<h2>Parameters</h2>"), every, none)
        self._slider_column = widgets.column(heading, spacing=8)
        self.layout = widgets.column(
            widgets.text(html="<h2>Scenario</h2>"),
            self._scenario,
            self._meaning,
            self._card_column,
            self._add_change,
            self._slider_column,
            self._add_slider,
            widgets.text(html="<h2>Run</h2>"),
            widgets.row(*self._sizes.values()),
            spacing=6,
        )

    @staticmethod
    def _size_boxes(widgets: Widgets) -> dict[str, Widget]:
        edits = {
            "t_end": (
                "years",
                lambda s, v: replace(s, t_end=number(read_number(v, "years"), "years", _YEARS)),
            ),
            "n": ("members", lambda s, v: replace(s, n=read_whole(v, "members", 1))),
            "seed": ("seed", lambda s, v: replace(s, seed=read_whole(v, "seed", 0))),
        }
        return {
            name: widgets.box(name, title, edit, title=title)
            for name, (title, edit) in edits.items()
        }

    def _show_menus(self, settings: Settings) -> None:
        update(self._add_slider, value="")
        update(self._add_change, value="")
        if self._menus_for == (menus_for := list(self._sliders)):
            return
        self._menus_for, model = menus_for, settings.model
        unused = (name for name in model.inputs if name not in self._sliders)
        self._add_slider.options = _menu(settings, unused, "Add a slider…")
        parameters = (name for name in model.inputs if not is_start_state(name, model))
        states = (name for name in (*BARE_STATES, *model.states) if is_state(name, model))
        subjects = (*parameters, *states)
        self._add_change.options = _menu(settings, subjects, "Add a policy or a shock…")

    def forget_ranges(self) -> None:
        for sliders in (self._sliders, *(card.sliders for card in self._cards.values())):
            for slider in sliders.values():
                slider.forget_range()

    def show(self, settings: Settings) -> None:
        widgets = self._widgets
        self._scenario.value = settings.scenario
        start = f"Starts from {settings.base}: " if settings.scenario != settings.base else ""
        meaning = words.sentence(start + SCENARIOS[settings.base].meaning)
        self._meaning.text = f"<small>{escape(meaning)}.</small>"
        self._sliders = {
            n: self._sliders.get(n) or Slider(widgets, n, settings) for n in settings.sliders
        }
        # In another scenario, a name may stand for a change of something else, or in other years.
        cards = ((c, settings.subject(c), words.year_of(settings, c)) for c in settings.changes)
        self._cards = {key: self._cards.get(key) or ChangeCard(widgets, key[0]) for key in cards}
        for column, parts in (
            (self._slider_column, self._sliders),
            (self._card_column, self._cards),
        ):
            for part in parts.values():
                part.show(settings)
            update(column, children=[column.children[0], *(part.layout for part in parts.values())])
        self._show_menus(settings)
        given = len(next(iter(settings.table.values()))) if settings.has_given_members else 0
        update(self._sizes["t_end"], value=exact(settings.t_end))
        update(self._sizes["n"], value=str(given or settings.n), disabled=bool(given))
        update(self._sizes["seed"], value=str(settings.seed))
