"""A policy that a search judged is the policy that then runs."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._results.front import reading_front
from harmoney_fast._run.resolve import resolve
from harmoney_fast._search.problem import check_problem

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.SearchWarning")

SHORT = {"t_end": 60, "dt": 5}
GOAL = {"maximize": {"gdp": "mean(real_gdp_mean)"}, "evaluations": 32, "seed": 1}
DROUGHT = {"of": "gamma", "start": 10, "factor": 0.7}


def members_with(changes, vary=None, **keywords):
    vary = vary or {"kappa_1": "5%"}
    keywords = {"scenario": "MC-100", "changes": changes, **SHORT} | keywords
    return hf.run_ensemble(vary, 11, seed=1, outputs=["real_gdp_mean"], **keywords)


def assert_runs_as_judged(members, levers, **keywords):
    """With one future searched, the other ten are the fresh ones."""
    search = {"vary": members, "n": 1, "levers": levers} | GOAL | keywords
    fresh = check_problem(resolve(search)).fresh.numbers
    found = hf.optimize(**search)
    with warnings.catch_warnings():
        warnings.simplefilter("error", hf.InputWarning)
        ran = hf.run_ensemble(members, scenario=found)
    means = ran.real_gdp_mean.sel(member=fresh).mean("member").values
    np.testing.assert_allclose(means, [found.gdp_no_policy, *found.gdp.values], rtol=1e-12)
    return found


def test_no_policy_lacks_the_members_own_change_in_both():
    found = assert_runs_as_judged(members_with({"c": DROUGHT}), {"c_factor": (0.5, 0.9)})
    assert found.gdp_no_policy > found.gdp.max()


def test_the_members_keep_a_varied_number_of_the_change_that_holds_the_lever():
    members = members_with({"c": DROUGHT}, {"c_start": (5, 40)})
    assert_runs_as_judged(members, {"c_factor": (0.5, 0.9)})


def test_a_change_may_go_with_one_of_both_sectors():
    changes = {"kappa_1": {"start": 10, "to": 1.3}, "mu": {"with": "kappa_1", "by": 0.01}}
    found = assert_runs_as_judged(members_with(changes), {"kappa_1_e_to": (1.1, 1.6)})
    assert hf.simulate(found, **SHORT).sizes["scenario"] == 2


def test_noise_that_a_search_adds_gives_each_member_the_path_that_a_run_does():
    changes = {"c": DROUGHT, "weather": {"of": "gamma", "noise": 0.2}}
    assert_runs_as_judged(members_with({}), {"c_factor": (0.5, 0.9)}, changes=changes, seed=7)


SIZES = {"factor": (0.8, 1.1), "by": (-0.001, 0.001), "to": (0.008, 0.011), "growth": (-0.004, 0)}


@pytest.mark.slow
@settings(max_examples=25)
@given(
    kinds=st.lists(st.sampled_from(sorted(SIZES)), min_size=1, max_size=3),
    lever=st.integers(0, 2),
    home=st.sampled_from(["members", "scenario", "search"]),
    follows=st.booleans(),
    varies_start=st.booleans(),
)
def test_any_policy_runs_as_it_was_judged(kinds, lever, home, follows, varies_start):
    changes = {}
    for place, kind in enumerate(kinds):
        changes[f"c{place}"] = {"of": "gamma", "start": 10 + 7 * place, kind: SIZES[kind][0]}
    if follows:
        changes["markup"] = {"of": "mu", "with": "c0", "by": 0.01}
    lever %= len(kinds)
    levers = {f"c{lever}_{kinds[lever]}": SIZES[kinds[lever]]}
    vary = {"c0_start": (5, 30)} if varies_start else None
    if home == "members":
        assert_runs_as_judged(members_with(changes, vary), levers)
    elif home == "scenario":
        own = {"own": {"base": "MC-100", "params": {"r_l": 0.04}, "changes": changes}}
        assert_runs_as_judged(members_with({}, vary, scenario=own), levers)
    else:
        assert_runs_as_judged(members_with({}), levers, changes=changes)


@pytest.fixture(scope="module")
def found():
    changes = {"c": {"of": "kappa_1", "start": 10, "to": 1.3}}
    keywords = {"scenario": "MC-100", "changes": changes, "params": {"r_l": 0.04}}
    return hf.optimize({"c_to": (1.2, 2)}, **keywords, **GOAL, **SHORT)


def test_a_varied_number_may_not_overrule_a_lever(found, no_solving):
    with pytest.raises(hf.InputError, match="c_to is both set by the policies and varied"):
        hf.run_ensemble({"c_to": (1, 1.1)}, 4, scenario=found)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"params": {"r_l": 0.06}}, "the search has its own r_l"),
        ({"changes": {"c": {"of": "kappa_1", "start": 30, "to": 1.3}}}, "its own change c"),
        ({"spin_up": 5}, "judged its policies with spin_up = 0"),
    ],
)
def test_other_settings_than_the_searchs_are_warned_of(found, keywords, words):
    with pytest.warns(hf.InputWarning) as caught:
        hf.run_ensemble({"gamma": "5%"}, 2, scenario=found, **keywords, **SHORT)
    assert any(words in str(one.message) for one in caught)


def test_a_change_of_the_call_goes_on_top_of_the_members_own():
    members = members_with({"c": DROUGHT})
    found = hf.optimize({"c_factor": (0.5, 0.9)}, vary=members, n=1, **GOAL)
    relief = {"relief": {"of": "gamma", "start": 30, "to": 0.02}}
    ran = hf.run_ensemble(members, scenario=found, changes=relief, outputs=["gamma_path"])
    assert (ran.gamma_path.sel(time=40) == 0.02).all()
    with reading_front(found) as front:
        assert "relief" not in front.study.changes


@pytest.mark.parametrize(
    ("changes", "lever", "words"),
    [
        ({"c": DROUGHT | {"fixed": "factor"}}, "c_factor", "holds its factor fixed"),
        ({"mu": {"noise": 0.1}}, "mu_e_noise", "both share the noise of mu"),
    ],
)
def test_a_lever_that_a_policy_could_not_state_is_refused(changes, lever, words, no_solving):
    with pytest.raises(hf.InputError, match=words):
        hf.optimize({lever: (0.05, 0.1)}, changes=changes, **GOAL)


def test_a_fixed_number_is_not_followed_nor_varied_in_silence():
    changes = {"c": DROUGHT | {"fixed": "factor"}}
    with pytest.raises(hf.InputError, match="holds its factor fixed"):
        hf.continuation("c_factor", (0.5, 1), "MC-100", changes=changes)
    with pytest.warns(hf.InputWarning, match="c_factor is varied, but .* holds its factor fixed"):
        members_with(changes, {"c_factor": (0.5, 1)})


def test_a_search_warns_of_noise_in_fitted_years_and_of_years_between_outputs():
    fit = hf.run_ensemble({"kappa_1": "5%"}, 11, seed=1, year_zero=1900.5, **SHORT).assign_coords(
        year=[1910.0, 1920.0], scale_real_gdp=("member", np.ones(11))
    )
    fit = fit.assign_coords(observed_real_gdp=("year", [1.0, 2.0]))
    keywords = GOAL | {"maximize": {"gdp": "mean(real_gdp_at_1950)"}, "vary": fit, "n": 1}
    changes = {"c": DROUGHT, "mu": {"noise": 0.05}}
    with pytest.warns(hf.HarmoneyWarning) as caught:
        hf.optimize({"c_factor": (0.5, 0.9)}, changes=changes, **keywords)
    texts = " ".join(str(one.message) for one in caught)
    assert "shakes the years that were fitted" in texts
    assert "a value every 5 years" in texts


@pytest.mark.parametrize("compare", [hf.difference, lambda ds, name: hf.regret(ds, name, "min")])
def test_a_scenario_that_ends_early_does_not_win_in_silence(compare):
    ruin = {"base": "MC-100", "changes": {"c": {"of": "resources", "start": 50, "factor": 1e-9}}}
    ruin["changes"]["gamma"] = {"start": 50, "to": 0}
    scenarios = {"as is": "MC-100", "ruin": ruin}
    outputs = ["debt_ratio", "real_gdp_at_10"]
    ds = hf.run_ensemble({"kappa_1": "5%"}, 4, scenario=scenarios, outputs=outputs, seed=1)
    assert (ds.status.sel(scenario="ruin") > 0).all()
    with pytest.warns(hf.SearchWarning, match="4 runs of ruin ended sooner.*debt_ratio_max"):
        compare(ds, "debt_ratio_max")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compare(ds, "real_gdp_at_10")
        compare(ds.sel(time=slice(40)), "debt_ratio_max")


def test_a_change_of_the_members_own_scenario_comes_before_the_policy(found):
    earlier = {"z": {"of": "kappa_1", "start": 5, "to": 1.1}}
    own = {"own": {"base": "MC-100", "changes": earlier}}
    members = members_with({}, {"gamma": "5%"}, scenario=own)
    ran = hf.run_ensemble(members, scenario=found, outputs=["kappa_1_path"])
    np.testing.assert_allclose(ran.kappa_1_path[:, 0, -1], [1.1, found.c_to.item()])


def test_a_change_of_the_call_that_goes_with_the_policy_is_not_in_no_policy(found):
    follower = {"d": {"of": "delta", "with": "c", "to": 0.04}}
    ran = hf.simulate(found, changes=follower, outputs=["delta_path"], **SHORT)
    np.testing.assert_allclose(ran.delta_path[:, -1], [0.03, 0.04])


def test_no_policy_lacks_both_sectors_of_a_change_that_holds_a_lever_in_one():
    keywords = {"scenario": "MC-100", "changes": {"mu": {"start": 10, "by": 0.01}}}
    found = hf.optimize({"mu_e_by": (0.01, 0.02)}, **keywords, **GOAL, **SHORT)
    np.testing.assert_allclose(found.gdp_no_policy, hf.simulate("MC-100", **SHORT).real_gdp.mean())


def test_another_scenario_year_zero_or_value_of_a_lever_is_warned_of():
    dated = {"c": DROUGHT | {"start": 1970, "calendar": True}}
    keywords = {"scenario": "MC-100", "changes": dated, "year_zero": 1950} | GOAL | SHORT
    found = hf.optimize({"r_l": (0.02, 0.06)}, **keywords)
    with pytest.warns(hf.InputWarning, match="with year_zero = 1950.* has 1930"):
        hf.simulate(found, year_zero=1930, **SHORT)
    with pytest.warns(hf.InputWarning, match="the search has its own r_l"):
        hf.simulate(found, {"r_l": 0.09}, **SHORT)
    with pytest.warns(hf.InputWarning, match="these members ran FC-000, and now run MC-100"):
        hf.run_ensemble(members_with({}, scenario="FC-000", year_zero=1950), scenario=found)


def test_the_command_simulates_each_policy(found, capsys):
    found.to_netcdf("found.nc")
    assert main(["simulate", "found.nc", "--t-end", "20", "--plot", "a.png", "-o", "a.csv"]) == 0
    printed = capsys.readouterr().out
    assert "no policy:" in printed and "policy 0:" in printed
