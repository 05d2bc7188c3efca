"""Changes that stack, share their times, make states jump, or go by the calendar."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests import reference_model
from tests.policy import piecewise

TIMES = np.arange(0, 31, 2.0)
FC = hf.parameters(scenario="FC-100").default.to_dict()
START = hf.states().FC.to_dict()
run = partial(hf.simulate, "FC-100", t_end=30, dt=2)

UNDER = {
    "to": {"start": 3.3, "years": 14, "to": 0.036},
    "by": {"start": 4, "until": 21.5, "by": 0.004},
    "factor": {"start": 2, "years": 9, "lasts": 20, "factor": 1.2},
    "growth": {"start": 1, "until": 25, "growth": 0.01},
    "path": {"path": {2: 0.03, 12.5: 0.036, 26: 0.028}},
}
OVER = {
    "to": {"start": 8, "years": 6.5, "lasts": 12, "to": 0.025},
    "by": {"start": 6.1, "years": 10, "by": -0.005},
    "factor": {"start": 10, "lasts": 8, "factor": 0.8},
    "growth": {"start": 7.7, "lasts": 15, "growth": -0.02},
    "path": {"path": {5: 0.031, 20: 0.024}},
}


def agrees(changes):
    ds, expected = run(changes=changes), piecewise.solve(FC, START, changes, TIMES)
    states = {name: expected[name] for name in (*reference_model.STATES, "real_gdp", "debt_ratio")}
    # Profit is a small difference of large flows, and needs one more digit.
    assert piecewise.distance(ds, {k: v for k, v in states.items() if "profit" not in k}) < 1e-4
    assert piecewise.distance(run(changes=changes, rtol=1e-7), states) < 1e-4
    assert piecewise.distance(run(), states) > 1e-2
    return ds


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a later path")
@pytest.mark.parametrize(("under", "over"), list(product(UNDER, OVER)))
def test_every_pair_of_kinds(under, over):
    changes = {"delta": UNDER[under], "later": {"of": "delta"} | OVER[over]}
    path = [piecewise.parameters_at(t, FC, changes)["delta"] for t in TIMES]
    np.testing.assert_allclose(agrees(changes).delta_path, path, rtol=1e-12)


@pytest.mark.parametrize(
    "jump",
    [
        {"of": "capital_g", "start": 10.3, "factor": 0.8},
        {"of": "resources", "start": 12, "by": -10},
        {"of": "population", "start": 0, "to": 17},
        {"of": "debt", "start": 20, "factor": 0.5},
        {"of": "debt_e", "start": 14.5, "by": 1},
        {"of": "wage", "start": 30, "to": 0.4},
        {"of": "price_g", "start": 16, "factor": 1.05},
        {"of": "cpi", "start": 16, "factor": 2},
    ],
    ids=lambda jump: jump["of"],
)
def test_jumps(jump):
    agrees({"shock": jump})


def test_changes_that_share_their_times():
    agrees(
        {
            "markup": {"of": "mu", "with": "thrift", "by": 0.01},
            "thrift": {"of": "kappa_1", "start": 8, "years": 6, "lasts": 12, "to": 1.2},
            "a_g": {"with": "markup", "growth": 0.01},
            "jubilee": {"of": "debt", "with": "thrift", "factor": 0.5},
            "levy": {"of": "debt_g", "with": "thrift", "by": 0.5},
        }
    )


CHANGES = {
    "a": {"start": 0, "growth": 0.01},
    "slump": {"of": "a", "start": 9, "lasts": 10, "factor": 0.9},
    "markup": {"of": "mu", "with": "slump", "by": 0.01},
    "jubilee": {"of": "debt", "start": 15, "factor": 0.5},
}
VARY = {"slump_start": (2, 12), "jubilee_start": (10, 25), "jubilee_factor": (0, 1)}
SMALL = {"t_end": 30, "dt": 2, "outputs": ["real_gdp", "debt_ratio", "cpi", "mu_path"]}


@pytest.mark.parametrize("precision", ["double", "single"])
def test_each_member_has_its_own_numbers(precision):
    ds = hf.run_ensemble(VARY, 21, changes=CHANGES, seed=1, precision=precision, **SMALL)
    for number in (0, 9, 20):
        member = ds.isel(member=number)
        own = {name: dict(change) for name, change in CHANGES.items()}
        for name in VARY:
            own[name.split("_")[0]][name.split("_")[1]] = float(member[name])
        alone = hf.simulate(changes=own, **SMALL)
        again = hf.simulate(member)
        assert again.real_wage.dims == ("time",) and again.member == number
        np.testing.assert_array_equal(again.debt_ratio, member.debt_ratio)
        for name in SMALL["outputs"]:
            rtol = 0 if precision == "double" else 2e-3
            np.testing.assert_allclose(member[name], alone[name], rtol=rtol, atol=rtol / 100)
    with pytest.raises(hf.InputError, match="solves one member"):
        hf.simulate(ds)


def test_a_jump_of_a_state_that_no_output_needs_takes_the_same_steps():
    changes = {"rebase": {"of": "cpi", "start": 7.3, "factor": 2}}
    few = hf.run_ensemble({"mu": "5%"}, 2100, changes=changes, seed=1, outputs=["real_gdp_final"])
    assert hf.simulate(few.isel(member=3)).real_gdp[-1] == few.real_gdp_final[3]


def test_a_jump_out_of_range_ends_the_member_there():
    table = pd.DataFrame({"loss_by": [-1.0, -1000.0]})
    ds = hf.run_ensemble(table, changes={"loss": {"of": "capital_g", "start": 12}}, **SMALL)
    assert ds.status.values.tolist() == [0, 2] and ds.t_stop[1] == 12
    assert ds.real_gdp[1].notnull().sum() == 6


def test_a_users_state_jumps_and_its_names_win():
    model = hf.Model("a fund")
    model.state("fund", 1.0)
    model.parameter("real_gdp_drawdown", 3.0)
    model.rate("fund")(lambda t, s, p: 0 * s.fund)
    changes = {"gift": {"of": "fund", "start": 4, "by": 2}}
    ds = run(
        model=model,
        changes=changes,
        initial={"fund": 5},
        formulas={"x": "real_gdp_drawdown * time"},
    )
    assert ds.fund.values[[0, 1, 2, -1]].tolist() == [5, 5, 7, 7]
    np.testing.assert_allclose(ds.debt_e, run().debt_e, rtol=1e-4)
    np.testing.assert_array_equal(ds.x, 3 * TIMES)
    assert hf.summary(ds, "real_gdp_drawdown") == 3


def test_the_accounts_see_a_jubilee():
    before, after = (
        hf.accounts(run(changes=c), 20)
        for c in ({}, {"j": {"of": "debt", "start": 20, "factor": 0.5}})
    )
    loans = (one.balance_sheet.loc["Loans", "Banks"] for one in (after, before))
    assert next(loans) / next(loans) == pytest.approx(0.5, 1e-4)
    assert not after.imbalances.any()


def path_of(ds, **which):
    return ds.r_l_path.isel(time=-1, member=0, missing_dims="ignore").sel(which).item()


def test_the_order_is_a_results_then_the_calls_then_the_scenarios():
    brought = {"base": "FC-100", "changes": {"r_l": {"start": 1, "to": 0.04}}}
    double = {"double": {"of": "r_l", "start": 2, "factor": 2}}
    more = {"changes": {"more": {"of": "r_l", "start": 3, "by": 0.01}}}
    small = {"t_end": 4, "outputs": ["r_l_path"]}
    ds = hf.run_ensemble({"mu": "5%"}, 2, scenario={"own": brought, "plain": "FC-100"}, **small)
    both = hf.run_ensemble(ds, changes=double)
    assert [path_of(both, scenario=name) for name in ("own", "plain")] == [0.08, 0.1]
    one = ds.sel(scenario="own")
    assert path_of(hf.run_ensemble(one, changes=double)) == 0.08
    tried = hf.run_ensemble(one, changes=double, scenario={"a": more, "b": "FC-100"}, out="a.nc")
    for result in (tried, hf.run_study("a.nc")):
        assert [path_of(result, scenario=name) for name in "ab"] == pytest.approx([0.09, 0.1])


def test_a_change_takes_the_place_of_the_one_that_it_replaces():
    changes = {
        "first": {"of": "r_l", "start": 1, "to": 0.04},
        "then": {"of": "r_l", "start": 2, "by": 0.01},
    }
    other = {"first": {"of": "r_l", "start": 1, "to": 0.06}}
    small = {"t_end": 4, "outputs": ["r_l_path"], "changes": changes}
    ds = hf.run_ensemble({"mu": "5%"}, 2, **small)
    own = hf.simulate({"own": {"base": "FC-000", "changes": other}}, **small)
    assert path_of(hf.run_ensemble(ds, changes=other)) == path_of(own) == pytest.approx(0.07)
    turned = hf.run_ensemble(
        {"mu": "5%"}, 2, **small | {"changes": dict(reversed(changes.items()))}
    )
    assert path_of(turned) == 0.04 and turned.origin[0] != ds.origin[0]


def test_members_keep_the_numbers_of_a_change_that_is_left_out():
    scenario = {"as is": "FC-000", "slump": {"base": "FC-000", "changes": CHANGES}}
    ds = hf.run_ensemble(
        VARY | {"mu_g": "1%"}, 5, scenario=scenario, **SMALL | {"outputs": ["real_gdp"]}
    )
    hf.run_ensemble(ds, scenario="as is", out="alone.nc")
    again = hf.run_study("alone.nc")
    np.testing.assert_array_equal(again.real_gdp, ds.real_gdp.sel(scenario="as is"))
    np.testing.assert_array_equal(again.slump_start, ds.slump_start)


def test_calendar_years_count_from_each_members_own_zero():
    table = pd.DataFrame({"push_start": [2000.0, 2005.5, 2010], "year_zero": [1990, 1995.25, 1988]})
    path = {1980: 0.03, 2000: 0.02, 2015: 0.025}
    changes = {
        "push": {"of": "eta", "calendar": True, "years": 5, "until": 2017, "factor": 0.9},
        "jubilee": {"of": "debt", "with": "push", "factor": 0.5},
        "beta_n": {"calendar": True, "path": path},
    }
    ds = hf.run_ensemble(table, changes=changes, out="a.nc", **SMALL)
    for number, (start, zero) in table.iterrows():
        plain = changes | {
            "push": {
                "of": "eta",
                "start": start - zero,
                "years": 5,
                "until": 2017 - zero,
                "factor": 0.9,
            },
            "beta_n": {"path": {year - zero: value for year, value in path.items()}},
        }
        expected = hf.simulate(changes=plain, **SMALL).debt_ratio
        dated = changes | {"push": changes["push"] | {"start": start}}
        alone = hf.simulate(changes=dated, year_zero=zero, **SMALL)
        assert alone.year_zero == zero
        for ours in (
            ds.isel(member=number),
            alone,
            hf.simulate(ds.isel(member=number)),
            hf.simulate(alone),
        ):
            np.testing.assert_allclose(ours.debt_ratio, expected, rtol=1e-7)


def test_a_stated_year_zero_is_stored_and_can_be_replaced():
    changes = {"r_l": {"calendar": True, "start": 1910, "to": 0.08}}
    ds = hf.run_ensemble(
        {"mu": "5%"}, 2, changes=changes, year_zero=1900, t_end=20, outputs="r_l_path"
    )
    for other, first in (
        (ds, 10),
        (hf.run_ensemble(ds, year_zero=1895), 15),
        (hf.run_ensemble(ds.assign_coords(year_zero=ds.year_zero + 4)), 6),
    ):
        assert hf.summary(other.assign(dear=other.r_l_path > 0.06), "dear_first_time")[0] == first


def test_a_calibration_finds_a_calendar_shock():
    shock = {"of": "capital", "calendar": True, "start": 1925, "factor": 0.85}
    twin = hf.simulate(changes={"war": shock}, year_zero=1900.5, t_end=50, dt=0.5).real_gdp[21::2]
    data = pd.Series(twin.values, twin.time.values + 1900.5)
    fit = hf.calibrate(
        {"real_gdp": data},
        {"war_factor": (0.7, 1)},
        50,
        changes={"war": shock},
        year_zero=(1898, 1903),
        since=1911,
        t_end=55,
        scale=1,
        error=0.003,
        seed=1,
    )
    assert fit.war_factor.median() == pytest.approx(0.85, abs=0.01)
    assert fit.year_zero.median() == pytest.approx(1900.5, abs=0.3)


def test_the_command_line_and_a_study_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        "n = 3\nt_end = 30\nyear_zero = 1900\n[vary]\nslump_start = [1905, 1910]\n"
        '[changes]\nslump = { of = "a", calendar = true, lasts = 5, factor = 0.9 }\n'
    )
    flag = "jubilee:of=debt,with=slump,factor=0.5"
    assert not main(
        ["run", str(tmp_path / "s.toml"), "--change", flag, "--seed", "1", "-o", "s.nc"]
    )
    changes = {
        "slump": {"of": "a", "lasts": 5, "factor": 0.9},
        "jubilee": {"of": "debt", "with": "slump", "factor": 0.5},
    }
    ds = hf.run_ensemble({"slump_start": (5, 10)}, 3, changes=changes, t_end=30, seed=1)
    np.testing.assert_allclose(hf.summary("s.nc", "debt_ratio_final"), ds.debt_ratio[:, -1], 1e-6)


def test_a_bare_start_state_means_both_sectors():
    both = run(initial={"debt_e": 0.5, "debt_g": 0.5})
    ds = hf.run_ensemble({"initial_debt": {"values": [0.5]}}, 1, scenario="FC-100", t_end=30, dt=2)
    again = hf.simulate(run(initial={"debt_e": 2}), initial={"debt": 0.5})
    for ours in (run(initial={"debt": 0.5}), run({"initial_debt": 0.5}), ds.isel(member=0), again):
        np.testing.assert_array_equal(ours.debt_ratio, both.debt_ratio)
    with pytest.raises(hf.InputError, match="both fixed and varied"):
        hf.run_ensemble({"initial_debt": (0, 1)}, 2, initial={"debt_e": 1})


def shock(**keys):
    return {"of": "delta", "start": 90, "lasts": 10, "by": -0.02} | keys


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"changes": {"debt": {"start": 1, "factor": 0.5}}}, '"of": "debt"'),
        ({"changes": {"slump": {"start": 1, "factor": 0.5}}}, 'needs "of"'),
        ({"changes": {"cut": shock()}, "vary": {"start": (1, 2)}}, "as in cut_start"),
        ({"changes": {"cut": shock()}, "vary": {"delta_start": (1, 2)}}, "vary cut_start"),
        (
            {
                "changes": {"cut": shock(), "mu": {"with": "cut", "by": 0.1}},
                "vary": {"mu_start": (1, 2)},
            },
            "vary cut_start",
        ),
        ({"changes": {"mu": {"with": "s", "by": 0.1}, "s": {"with": "mu", "by": 0.1}}}, "circle"),
        ({"changes": {"cut": shock(), "mu": {"with": "cutt", "by": 0.1}}}, "did you mean cut"),
        (
            {"changes": {"cut": shock(), "mu": {"with": "cut", "start": 3, "by": 0.1}}},
            "takes no start",
        ),
        (
            {"changes": {"cut": shock(), "mu": {"with": "cut", "calendar": True, "by": 0.1}}},
            "model's years",
        ),
        ({"changes": {"cut": shock(calendar=True)}}, "give year_zero"),
        ({"changes": {"cut": shock(calendar=True)}, "year_zero": 1900}, "90, before .* zero, 1900"),
        ({"changes": {"cut": shock(calendar="no")}}, "true or false"),
        ({"changes": {"one": shock(), "two": shock(start=95)}}, "one and two together .* year 95"),
        (
            {"changes": {"one": shock(), "two": shock()}, "vary": {"two_start": (20, 200)}},
            "two_start at some .* year 90",
        ),
        (
            {
                "changes": {"one": shock(), "two": shock()},
                "vary": pd.DataFrame({"two_start": [20, 200, 92]}),
                "n": None,
            },
            "2: .* year 92",
        ),
        (
            {
                "changes": {
                    "a_gg": {"start": 0, "years": 100, "to": 0.9},
                    "x": {"of": "a_gg", "start": 0, "years": 100, "factor": 1.0},
                    "boom": {"of": "a_gg", "start": 0, "factor": 4.5},
                    "bust": {"of": "a_gg", "start": 0, "years": 100, "factor": 0.01},
                }
            },
            "together take a_gg",
        ),
        ({"changes": {"plague": {"of": "alpha_min", "start": 7, "by": 0.2}}}, "year 7.*plague"),
        ({"changes": {"mu": shock()}}, "cannot be named mu"),
        ({"changes": {"bargaining": shock()}}, "bargaining_start, which is taken"),
        ({"changes": {"a/b": shock()}}, "cannot name a change"),
        ({"changes": {"j": shock(of="debt")}}, "jumps at once"),
        ({"changes": {"j": {"of": "capital", "start": 5, "factor": 0}}}, "factor must be > 0"),
        ({"changes": {"j": {"of": "wage", "start": 5, "to": -1}}}, "to must be > 0"),
        ({"changes": {"j": {"of": "price_g", "start": 5, "to": 3}}}, "only by a factor"),
        ({"changes": {"j": {"of": "dept", "start": 5, "to": 3}}}, "did you mean debt"),
    ],
)
def test_mistakes(keywords, message):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**{"vary": {"gamma": "5%"}, "n": 2} | keywords)


def test_shocks_that_cannot_meet_are_allowed():
    changes = {"one": shock(), "two": shock()}
    for vary, n in (({"two_start": (100, 200)}, 2), (pd.DataFrame({"two_start": [20, 200]}), None)):
        assert hf.run_ensemble(vary, n, changes=changes, outputs="delta_path").delta_path.min() > 0


def test_what_has_no_effect_is_warned_of():
    with pytest.warns(hf.HarmoneyWarning, match="the change cut does nothing"):
        run(changes={"cut": shock(start=9), "delta": {"path": {0: 0.03, 9: 0.04}}})
    with pytest.warns(hf.HarmoneyWarning, match="raise t_end to more than 130"):
        run(changes={"cut": shock(start=2030, calendar=True)}, year_zero=1900)
    with pytest.raises(hf.InputError, match="cannot make a state jump"):
        hf.system(changes=CHANGES)
