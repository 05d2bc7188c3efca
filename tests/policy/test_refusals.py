import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._study.check import check_study
from harmoney_fast._study.members import ONE_MEMBER
from tests.policy import piecewise

STEP = {"start": 80, "to": 0.08}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gamma": {"start": 50, "years": 10, "by": -0.02}}, "gamma .* range .* in year 55:"),
        ({"a_gg": {"growth": 0.01}}, "a_gg .* in year 230.259:"),  # 100 ln 10
        ({"tau_p": {"start": 5, "years": 5, "to": 0}}, "tau_p .* in year 10: it reaches 0"),
        ({"w_1": {"start": 7, "until": 7.001, "factor": 2}}, "w_1 .* in year 7:"),
        ({"beta_n": {"path": {0: 0.03, 40: -0.01, 80: 0.03}}}, "beta_n .* in year 30:"),
        ({"a": {"growth": 10}}, "a takes it out .* inf"),
        ({"alpha_min": {"start": 5, "years": 60, "to": 0.13}}, "under alpha_max, .* year 35:"),
        ({"phi_0": {"path": {0: 0, 100: -0.1}}}, "phi_min must stay under phi_0, .* year 50:"),
        (
            {"alpha_min": {"start": 5, "to": 0.08}, "alpha_max": {"start": 5.01, "to": 0.09}},
            "under alpha_max, .* year 5:",
        ),
        (  # in order at both ends, and not between them
            {
                "alpha_min": {"start": 0, "years": 300, "to": 1},
                "alpha_max": {"start": 0, "growth": 0.01},
            },
            "under alpha_max, .* year 23.91",
        ),
        ({"r_l": STEP | {"until": 80}}, "must end after it starts"),
        ({"r_l": STEP | {"until": 85, "years": 10}}, "lasts to year 90, but until .* 85"),
        ({"r_l": STEP | {"by": 1}}, "it has to and by"),
        ({"r_l": {"to": 0.08}}, "needs a start"),
        ({"r_l": {"start": 80}}, "needs one of to, by"),
        ({"r_l": {"start": -1, "to": 0.08}}, "start = -1"),
        ({"r_l": {"start": 1, "to": float("nan")}}, "to = nan"),
        ({"r_l": {"start": True, "to": 0.08}}, "start must be a number"),
        ({"r_l": {"start": (40, 160), "to": 0.08}}, "put r_l_start in vary"),
        ({"r_l": {"strat": 80, "to": 0.08}}, "did you mean start"),
        ({"r_l": {"growth": 0.01, "years": 5}}, "growth takes no years"),
        ({"r_l": {"start": 5, "path": {0: 0.05}}}, "path .* takes no start"),
        ({"r_l": {"path": [(5, 0.05), (5, 0.06)]}}, "two values at year 5"),
        ({"r_l": {"path": {}}}, "no points"),
        ({"r_l": {"path": pd.Series(np.full(10_001, 0.05))}}, "limit is 10,000"),
        ({"r_l": {"path": pd.Series([0.05], pd.to_datetime(["1990"]))}}, "not by dates"),
        ({"r_l": {"path": "nothing.csv"}}, "nothing.csv: no such file"),
        ({"r_l": pd.Series({0: 0.05})}, 'under "path"'),
        ({"r_l": {0: 0.05, 9: 0.06}}, 'under "path"'),
        ({"r_l": [STEP, STEP]}, "one change; give each a name of its own"),
        ({"mu": STEP, "mu_e": STEP}, "mu_e is given twice"),
        ({"population": STEP}, "is a state"),
        ({"rl": STEP, "R_L": STEP}, "r_l is given twice"),
        ({"kapa_1": STEP}, "did you mean kappa_1"),
    ],
)
def test_a_wrong_change_is_refused_before_any_work(changes, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.simulate(changes=changes)
    scenario = {"as is": "FC-000", "mine": {"base": "FC-000", "changes": changes}}
    with pytest.raises(hf.InputError, match=f"scenario 'mine': .*{message}"):
        hf.run_ensemble({"nu_g": "5%"}, 8, scenario=scenario)


@pytest.mark.parametrize(
    ("vary", "changes", "message"),
    [
        ({"r_l_start": (40, 160)}, {}, "no scenario changes r_l"),
        ({"r_l_by": (0, 0.1)}, {"r_l": STEP}, "has no by"),
        ({"r_l_start": (40, 160)}, {"r_l": STEP | {"until": 100}}, "r_l_start = 160: .* must end"),
        ({"gamma": (0.001, 0.01)}, {"gamma": {"start": 9, "by": -0.005}}, "= 0.001: .* year 9"),
        ({"gamma_factor": (-1, 1)}, {"gamma": {"start": 9}}, "gamma_factor = -1: .* year 9"),
        ({"alpha_max": (0.03, 0.07)}, {"alpha_min": {"start": 9, "to": 0.04}}, "not in year 9"),
        ({"gamma": "10%"}, {"gamma": {"path": {0: 0.01}}}, "both varied and given a path"),
        ({"r_l_to": "10%"}, {"r_l": {"start": 9}}, "a percentage of r_l_to needs"),
        (
            pd.DataFrame({"gamma": [0.01, 0.001]}),
            {"gamma": {"start": 4, "by": -0.005}},
            "row 1: the change of gamma .* year 4",
        ),
    ],
)
def test_every_member_that_could_be_drawn_is_judged(vary, changes, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(vary, 2, changes=changes)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({}, "from 1 to"),
        ({"a": {"changes": {"r_l": STEP}}}, "needs a base"),
        ({"a": {"base": "MC-100", "chagnes": {}}}, "did you mean changes"),
        ({"base": "MC-100", "changes": {"r_l": STEP}}, "give each scenario a name"),
        ({"a\nb": "MC-100"}, "one line"),
        ({"a": {"base": "MC-100", "params": {"nu_g": 1.4}}}, "nu_g is both fixed and varied"),
    ],
)
def test_a_wrong_scenario(scenario, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble({"nu_g": "5%"}, 8, scenario=scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"r_l": {"start": 1980, "to": 0.08}}, "after the run ends"),
        ({"r_l": {"path": {1950: 0.05, 2000: 0.08}}}, "the model's years"),
        ({"r_m": {"start": 5, "factor": 2}}, "does nothing"),
    ],
)
def test_a_change_that_does_nothing_is_pointed_out(changes, message):
    with pytest.warns(UserWarning, match=message):
        hf.simulate(changes=changes, outputs=[])


years = st.integers(0, 40)
levels = st.integers(-1, 12).map(lambda k: k / 100 + 0.00137)  # never just on a limit
any_change = st.one_of(
    st.fixed_dictionaries(
        {"start": years, "to": levels},
        optional={"years": st.integers(1, 20), "until": st.integers(60, 100)},
    ),
    st.fixed_dictionaries(
        {"start": years, "growth": st.integers(-4, 4).map(lambda k: k / 100)},
        optional={"until": st.integers(41, 100)},
    ),
    st.fixed_dictionaries(
        {"path": st.dictionaries(years, levels, min_size=1).map(lambda p: dict(sorted(p.items())))}
    ),
)


@pytest.mark.slow
@settings(max_examples=150)
@given(any_change, any_change)
def test_a_pair_is_refused_just_when_a_fine_grid_finds_it_out_of_order(lower, upper):
    times = [t + shift for t in np.arange(1, 401) / 4 for shift in (-1e-9, 0)] + [0]
    low = np.array([piecewise.value_at(t, 0.01, lower) for t in times])
    high = np.array([piecewise.value_at(t, 0.07, upper) for t in times])
    try:
        with warnings.catch_warnings(action="ignore"):
            check_study(ONE_MEMBER, changes={"alpha_min": lower, "alpha_max": upper}, t_end=100)
        is_refused = False
    except hf.InputError:
        is_refused = True
    assert is_refused == ((low < 0) | (low > high + 1e-15)).any()


def test_a_scenario_whose_setting_a_path_hides_is_pointed_out():
    scenario = {"as is": "MC-100", "cheap": {"base": "MC-100", "params": {"r_l": 0.02}}}
    with pytest.warns(UserWarning, match="'cheap' sets r_l, but the path"):
        hf.simulate(scenario, changes={"r_l": {"path": {0: 0.05, 9: 0.06}}}, t_end=9)


@pytest.mark.parametrize(("text", "cause"), [("t", "is time"), ("r_l_start", "write the number")])
def test_a_formula_on_the_time_of_a_change_is_put_right(text, cause):
    with pytest.raises(hf.InputError, match=cause):
        hf.simulate(changes={"r_l": {"start": 80, "to": 0.08}}, formulas={"x": text})
