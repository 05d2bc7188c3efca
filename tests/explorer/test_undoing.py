"""Random walks through the settings of the page, and random text for its boxes."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import harmoney_fast as hf
from harmoney_fast._explorer import typed
from harmoney_fast._explorer.differences import differences
from harmoney_fast._explorer.names import targets_of
from harmoney_fast._explorer.opening import open_source
from harmoney_fast._explorer.settings import is_temporary, kind_of
from harmoney_fast._explorer.spreads import SHAPES, shape_of
from harmoney_fast._explorer.studies import checked
from harmoney_fast._explorer.ui.controls import Controls
from harmoney_fast._explorer.ui.widgets import Widgets
from harmoney_fast._model.schedule import PATH
from harmoney_fast._study.sampling import draw_sample
from tests.explorer.saved import STACKED, assert_same, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {"n": 4, "seed": 2, "t_end": 60, "dt": 20, "outputs": ["real_gdp"]}
SHOCK = {"start": 10.1, "until": 30.3, "factor": 0.7}
SCENARIOS = {
    "as is": "MC-000",
    "shock": {"base": "MC-100", "params": {"r_l": 0.1 / 3}, "changes": {"gamma": SHOCK}},
    "late": {"base": "MC-100", "changes": {"gamma": SHOCK | {"start": 20}, "mu_e": SHOCK}},
}
SOURCES = [
    (None, {"scenario": "MC-000", "n": None}),
    ({"s": {"dist": "loguniform", "low": 0.07, "high": 0.09}}, {"scenario": SCENARIOS}),
    ({"gamma_factor": (0.5, 0.9), "mu": "7%"}, {"scenario": SCENARIOS}),
]
DATED = {
    "push": {"of": "gamma", "calendar": True, "start": 1930, "until": 1940.5, "factor": 0.7},
    "markup": {"of": "mu_e", "with": "push", "by": 0.01},
}
ORDERS = {
    "as is": {"base": "MC-000", "changes": dict(reversed(STACKED.items()))},
    "stacked": {"base": "MC-100", "changes": STACKED},
    "other": {"base": "MC-100", "changes": {"slump": {"of": "r_l", "start": 9, "by": 0.01}}},
}
YEARS_ZERO = pd.DataFrame({"s": [0.07, 0.08, 0.09], "year_zero": [1900, 1903.5, 1910]})
NAMED_SOURCES = [
    ({"slump_start": (10, 20), "initial_debt": (0, 0.01)}, {"scenario": ORDERS}),
    ({"push_factor": (0.5, 0.9)}, {"changes": DATED, "year_zero": 1900.5}),
    (YEARS_ZERO, {"changes": DATED | STACKED, "n": None}),
]
NOISES = {"weather": {"of": "gamma", "noise": 0.1, "memory": 3}, "mu": {"noise": 0.02, "draw": 7}}
SLUMP = {"as is": "MC-100", "slump": {"base": "MC-100", "changes": {"slump": STACKED["slump"]}}}
KNOWN = {
    "slump_start": {"dist": "pert", "low": 10, "mode": 12, "high": 20},
    "s": {"values": [0.07, 0.08], "weights": [3, 1]},
    "r_l": "10%",
}
PAIRS = [("slump_start", "r_l", 0.6)]
NOISY_SOURCES = [
    (KNOWN, {"changes": NOISES, "scenario": SLUMP, "correlations": PAIRS}),
    ({}, {"changes": NOISES}),
    (YEARS_ZERO, {"changes": NOISES, "n": None}),
]
places = st.integers(0, 1000)


JUMPS = "the jumps"


def inputs_of(state):
    """All that the engine is given, and so the picture. None for an impossible setting."""
    try:
        study = checked(state).study
    except hf.InputError:
        return None
    inputs = study.inputs(study.scenarios[0], draw_sample(study))
    found = {}
    for name, stack in inputs.stacks.items():
        layers = (*stack.schedules, *stack.noises)
        found[name + PATH] = [[np.asarray(part).tolist() for part in one] for one in layers]
    if inputs.jumps is not None:
        found[JUMPS] = [np.asarray(part).tolist() for part in inputs.jumps]
    for name, value in inputs.values.items():
        if name == "year_zero" or not (state.factors[name].key or state.follows_path(name)):
            found[name] = np.unique(value).tolist() if np.ptp(value) == 0 else value.tolist()
    return found


class Exploring(RuleBasedStateMachine):
    """Each rule takes a step, checks that its reverse undoes it, and goes on from the step."""

    sources = SOURCES

    @initialize(place=places)
    def open(self, place):
        source = self.sources[place % len(self.sources)]
        opened = open_source(source[0], **SMALL | source[1])
        self.state, self.baseline = opened.settings, opened.baseline

    def number(self, place):
        state = self.state
        names = [*(n for c in state.changes for n in state.numbers_of(c)), *state.sliders]
        return names[place % len(names)]

    def change(self, place):
        return list(self.state.changes)[place % len(self.state.changes)]

    def step(self, forth, back=None, aside=False):
        """`aside` puts an edit of something else between the two."""
        before = self.state
        try:
            after = forth(before)
        except hf.InputError:
            return
        if back:
            between = (lambda s: s.with_value("delta", 0.02)) if aside else (lambda s: s)
            undone = back(between(after))
            assert inputs_of(undone) == inputs_of(between(before))
            assert list(undone.changes) == list(before.changes)
        if inputs_of(after) is not None:
            self.state = after

    @rule(place=places, share=st.sampled_from([0, 0.013, 1 / 3, 0.6, 1e5]), aside=st.booleans())
    def move(self, place, share, aside):
        name = self.number(place)
        old, (low, high, _) = self.state.value(name), self.state.scale(name)
        new = float(f"{low + share * (high - low):.5g}")
        self.step(lambda s: s.with_value(name, new), lambda s: s.with_value(name, old), aside)

    @rule(place=places, aside=st.booleans())
    def toggle(self, place, aside):
        name = self.number(place)
        steps = [lambda s: s.with_shape(name), lambda s: s.with_spread(name, None)]
        self.step(*steps[:: -1 if self.state.is_uncertain(name) else 1], aside)

    @precondition(lambda self: self.state.varied_sliders)
    @rule(place=places, shape=st.sampled_from(list(SHAPES)))
    def reshape(self, place, shape):
        names = self.state.varied_sliders
        spread = self.state.vary[name := names[place % len(names)]]
        self.step(
            lambda s: s.with_shape(name, shape), lambda s: s.with_shape(name, shape_of(spread))
        )

    @rule(name=st.sampled_from(["mu_e", "kappa_1_g", "w_1", "initial_debt_e"]))
    def add_slider(self, name):
        if name not in self.state.sliders:
            self.step(lambda s: s.with_slider(name), lambda s: s.without_slider(name))

    @precondition(lambda self: len(self.state.sliders) > 2)
    @rule(place=places)
    def remove_slider(self, place):
        name = self.state.sliders[place % len(self.state.sliders)]
        self.step(lambda s: s.without_slider(name))

    @rule(subject=st.sampled_from(["r_l", "mu", "gamma", "a", "debt"]), aside=st.booleans())
    def add_change(self, subject, aside):
        (name,) = self.state.with_change_of(subject).changes.keys() - self.state.changes.keys()
        self.step(lambda s: s.with_change_of(subject), lambda s: s.with_change(name, None), aside)

    @precondition(lambda self: self.state.changes)
    @rule(place=places, aside=st.booleans())
    def remove_change(self, place, aside):
        subject = self.state.subject(name := self.change(place))
        self.step(lambda s: s.with_change(name, None), lambda s: s.with_change_of(subject), aside)

    @precondition(lambda self: self.state.changes)
    @rule(place=places, choice=places)
    def change_kind(self, place, choice):
        name = self.change(place)
        old, kinds = kind_of(self.state.changes[name]), self.state.kinds(name)
        kind = kinds[choice % len(kinds)]
        self.step(lambda s: s.with_change_kind(name, kind), lambda s: s.with_change_kind(name, old))

    @precondition(lambda self: self.state.changes)
    @rule(place=places)
    def toggle_end(self, place):
        change = self.state.changes[name := self.change(place)]
        if not (change.keys() & {"path", "with"} or self.state.is_jump(name)):
            ends = is_temporary(change)
            self.step(lambda s: s.with_end(name, not ends), lambda s: s.with_end(name, ends))

    @rule(place=st.integers(0, 4), aside=st.booleans())
    def change_scenario(self, place, aside):
        if aside:  # a move that the other scenario may overrule
            self.step(lambda s: s.with_value("eta_drop", 0.1))
        old, new = self.state.scenario, list(self.state.cases)[place]
        self.step(lambda s: s.in_scenario(new), lambda s: s.in_scenario(old), aside)

    @rule(draws=st.sampled_from([{"seed": 2**63 + 1}, {"n": 5}]))
    def draw_again(self, draws):
        self.step(lambda s: replace(s, **draws))

    @rule()
    def pin(self):
        self.baseline = self.state

    @invariant()
    def the_legend_names_every_difference(self):
        now, baseline = self.state, self.baseline
        told = " ".join(differences(baseline, now))
        ours, theirs = inputs_of(now), inputs_of(baseline)
        is_redrawn = "seed" in told or "members" in told or "correlation" in told
        is_redrawn |= any(name in told for pair in now.correlated for name in pair[:2])
        for key in (key for key in ours | theirs if ours.get(key) != theirs.get(key)):
            name = key.removesuffix(PATH)
            is_published = name in now.factors and all(
                inputs.get(key) == [state.published(name)]
                for state, inputs in ((now, ours), (baseline, theirs))
            )
            names = {name, (now.bare_of | baseline.bare_of).get(name, name)}
            for state in (now, baseline):
                for changed in state.changes:
                    is_jump = key == JUMPS and state.is_jump(changed)
                    if is_jump or name in targets_of(state.subject(changed)):
                        names |= {*state.leaders(changed)}
            is_drawn = any(names & {n, now.factors[n].change, *targets_of(n)} for n in now.varied)
            if not (is_published or (is_redrawn and is_drawn) or "years zero" in told):
                assert re.search(rf"\b({'|'.join(names)})(_|\b)", told)
        assert differences(now, now) == []

    def teardown(self):
        """The controls can show it, and what is saved gives what is shown."""
        if not hasattr(self, "state"):
            return
        controls = Controls(widgets := Widgets(pytest.fail), self.state)
        with widgets.showing():
            controls.show(self.state)
        assert_same(self.state, hf.run_study(saved(self.state)))
        try:
            both = hf.run_study(saved(self.state, self.baseline))
        except hf.InputError as error:
            assert "the baseline differs" in str(error)
            assert self.state.varied or self.baseline.varied
            return
        for name, state in {"now": self.state, "baseline": self.baseline}.items():
            members = slice(None if state.varied else 1)  # a single run is repeated
            assert_same(state, both.sel(scenario=name).isel(member=members))


class ExploringNamedChanges(Exploring):
    sources = NAMED_SOURCES


class ExploringNoise(Exploring):
    sources = NOISY_SOURCES


TestExploringNoise = ExploringNoise.TestCase
TestExploring, TestExploringNamedChanges = Exploring.TestCase, ExploringNamedChanges.TestCase
# Shrinking a walk would take minutes.
TestExploring.settings = settings(max_examples=20, stateful_step_count=20, phases=[Phase.generate])
TestExploringNamedChanges.settings = settings(TestExploring.settings, max_examples=8)
TestExploringNoise.settings = settings(
    TestExploring.settings, max_examples=3, stateful_step_count=12
)
for walk in (TestExploring, TestExploringNamedChanges, TestExploringNoise):
    pytest.mark.slow(walk)
del walk  # or pytest would collect it too

numbers = st.one_of(st.integers(0, 2000), st.integers(-300, 300).map(lambda x: x / 100))


@given(
    st.lists(numbers, min_size=1, max_size=4),
    st.sampled_from([",", ", ", " ", ";", " ; "]),
    st.booleans(),
)
def test_a_typed_list_means_what_it_says_or_gets_a_message(values, between, decimal_comma):
    decimal_comma &= between != ","  # nobody could read that
    text = between.join(str(x).replace(".", "," if decimal_comma else ".") for x in values)
    try:
        assert typed.read_list(text, "x") == values
    except hf.InputError as error:
        assert ";" not in text and "one value or several" in str(error)


@given(
    st.integers(1, 900), st.sampled_from(["", "±", "± ", "+/-"]), st.sampled_from(["", "%", " % "])
)
def test_a_typed_percentage_is_that_many_percent(tenths, before, after):
    assert typed.read_percent(f"{before}{tenths / 10}{after}", "x") == tenths / 10


@pytest.mark.parametrize(
    ("name", "text", "meant"),
    [("r_l", "5%", 0.05), ("r_l_factor", "80 %", 0.8), ("r_l_factor", "+20%", None)]
    + [("r_l_by", "10%", None), ("r_l_start", "50%", None), ("gamma", "10%", None)],
)
def test_a_percent_sign_is_taken_only_where_it_has_one_meaning(name, text, meant):
    percent = typed.takes_percent(open_source(None).settings.factors[name])
    if meant is None:
        with pytest.raises(hf.InputError, match="or relative to another"):
            typed.read_number(text, name, percent)
    else:
        assert typed.read_number(text, name, percent) == meant
