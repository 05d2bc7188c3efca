"""Does the search find the front, and does it tell the truth about it?"""

from functools import partial
from itertools import product

import moocore
import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._search.goals import Measure, Values

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.SearchWarning")
QUICK = {"t_end": 1, "seed": 1}


@pytest.fixture(scope="module")
def toy():
    """ZDT1 of Zitzler, Deb and Thiele, whose front is f2 = 1 - sqrt(f1); and luck."""
    model = hf.Model("toy")
    for name in ("x1", "x2", "x3", "x4", "luck"):
        model.parameter(name, 0.5)

    @model.output("f2")
    def f2(t, s, p):
        g = 1 + 3 * (p.x2 + p.x3 + p.x4)
        return g * (1 - np.sqrt(p.x1 / g))

    model.output("f1")(lambda t, s, p: p.x1)
    model.output("gain")(lambda t, s, p: p.x1 + p.x1 * p.luck)
    return model


@pytest.mark.parametrize("seed", range(5))
def test_a_known_front(toy, seed):
    levers = dict.fromkeys(("x1", "x2", "x3", "x4"), (0, 1))
    found = hf.optimize(levers, minimize=["f1_final", "f2_final"], model=toy, t_end=1, seed=seed)
    points = np.column_stack([found.f1_final, found.f2_final])
    assert moocore.hypervolume(points, ref=[1.1, 1.1]) > 0.99 * (1.21 - 1 / 3)
    assert found.stopped == "settled" and (np.diff(found.f1_final) > 0).all()
    assert (found.f1_final_conf == 0).all() and found.f1_final_no_policy == 0.5


LEVERS = {"thrift_to": (0.8, 1.8), "births_factor": (0.4, 1), "births_start": (20, 100)}
HARMONEY = {
    "scenario": "MC-100",
    "t_end": 150,
    "changes": {
        "thrift": {"of": "kappa_1", "start": 40, "years": 10, "to": 1.2},
        "births": {"of": "beta_n", "start": 40, "years": 20, "factor": 0.8},
    },
}


@pytest.fixture(scope="module")
def grid():
    outputs = ["real_gdp_mean", "extraction_total"]
    ds = hf.run_ensemble(LEVERS, 25, design="grid", outputs=outputs, **HARMONEY)
    points = np.column_stack([-ds.real_gdp_mean, ds.extraction_total])
    return moocore.filter_dominated(points[~np.isnan(points).any(axis=1)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_against_a_fine_grid(grid, seed):
    goals = {"maximize": {"output": "real_gdp_mean"}, "minimize": {"use": "extraction_total"}}
    found = hf.optimize(LEVERS, **goals, **HARMONEY, seed=seed)
    corner = grid.max(axis=0) + 0.1 * np.ptp(grid, axis=0)
    volume = partial(moocore.hypervolume, ref=corner)
    assert volume(np.column_stack([-found.output, found.use])) > 0.99 * volume(grid)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:some policies have no value")
def test_a_policy_cannot_win_by_ending_its_bad_futures():
    """A bold policy ends the futures with the least capital, and is the best in the others."""
    study = {"changes": {"levy": {"of": "capital_g", "start": 0, "by": 0}}, "t_end": 3, "seed": 1}
    study |= {"vary": {"initial_capital_g": (4, 12)}, "n": 32}
    levers, gain = {"levy_by": (-8, 0)}, "capital_e_final * 0 + initial_capital_g - levy_by"
    bold = hf.run_ensemble(**study | {"changes": {"levy": study["changes"]["levy"] | {"by": -8}}})
    assert 0.3 < (bold.status > 0).mean() < 0.7
    found = hf.optimize(levers, maximize={"gain": f"mean({gain})"}, **study)
    assert -4.3 < found.levy_by.item() < -3 and found.gain_searched.notnull()
    # A median can afford to lose some, and counts them at the bottom.
    found = hf.optimize(levers, maximize={"gain": f"median({gain})"}, **study)
    assert 0.2 < found.ended_early.item() < 0.6
    with pytest.raises(hf.InputError, match="_last, or a quantile"):
        hf.optimize({"levy_by": (-8, -7)}, maximize=f"mean({gain})", **study)


@pytest.mark.parametrize(
    ("text", "sign", "expected"),
    [
        ("mean(x)", 1, np.inf),
        ("mean(x)", -1, np.inf),
        ("median(x)", 1, 3),
        ("median(x)", -1, -2),
        ("-median(x)", 1, -2),
        ("quantile(x, 0.75) - quantile(x, 0.25)", 1, 4 - 1),
        ("quantile(x, 0.8)", 1, np.inf),
        ("lowest(x)", 1, 1),
        ("lowest(x)", -1, np.inf),
        ("highest(effect(x))", -1, -3),
        ("share(x > 2)", 1, 0.6),
        ("share(x > 2)", -1, -0.4),
        ("share(x > 2) <= 0.5", None, 0.1),
        ("0.3 <= share(x > 2) <= 0.6", None, 0),
        ("median(x) > 2.5 or lowest(x) >= 0", None, 0.5),
    ],
)
def test_a_future_with_no_value_is_the_worst(text, sign, expected):
    values = Values({"x": np.array([[1, 2, np.nan, 3, 4]])}, {"x": np.ones((1, 5))})
    assert Measure(text, sign)(values).item() == pytest.approx(expected)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_about_as_often_as_they_say(toy):
    goals = {
        "average": "mean(gain_final)",
        "tail": "quantile(gain_final, 0.8)",
        "often": "share(gain_final > 1.7)",
    }
    truths = {"average": 1.5, "tail": 1.8, "often": 0.3}  # of an endless sample
    study = {"vary": {"luck": (0, 1)}, "n": 20, "model": toy, "t_end": 1, "evaluations": 1}
    held = []
    for seed in range(80):
        found = hf.optimize({"x1": {"values": [1]}}, minimize=goals, seed=seed, **study)
        held.append([abs(found[k] - truths[k]).item() <= found[f"{k}_conf"].item() for k in goals])
    assert (np.mean(held, axis=0) > 0.87).all() and 0.91 < np.mean(held) < 0.98


def test_policies_that_cannot_be_told_apart_are_tied(toy):
    """The goals mirror each other, and the lever moves them only by the luck of the sample."""
    study = {"model": toy, "vary": {"luck": (-1, 1)}, "n": 50, "evaluations": 128} | QUICK
    chance, sure = (
        hf.optimize({"x1": (0, 1)}, maximize={"a": goal}, minimize={"b": goal}, **study)
        for goal in ("mean(f1_final * luck)", "mean(gain_final)")
    )
    assert chance.sizes["policy"] > 50 and chance.tie_group.max() == 0
    assert len(set(sure.tie_group.values)) == sure.sizes["policy"] > 50


def test_limits_values_and_warnings(toy):
    search = partial(hf.optimize, maximize={"most": "f1_final"}, model=toy, **QUICK)
    levels = {"x1": (0, 1), "x2": {"values": [0, 0.25, 1]}}
    found = search(levels, subject_to=["f1_final + x2 <= 0.9", "x2 > 0"])
    assert found.x2.item() == 0.25 and found.most.item() == pytest.approx(0.65, abs=2e-3)
    for keywords, message in (
        ({}, "x1 sits at its high bound"),
        ({"evaluations": 70}, "not settled after 70 policies"),
        ({"subject_to": "f1_final <= -1"}, "no policy that was tried meets"),
    ):
        with pytest.warns(hf.SearchWarning, match=message):
            found = search({"x1": (0, 1)}, **keywords)
    assert found.x1.item() == 0 and not found.meets_limits.item()


def test_regret():
    scenario = {
        k: {"base": "FC-000", "params": {"gamma": v}} for k, v in {"a": 0.009, "b": 0.011}.items()
    }
    end = {"base": "FC-000", "changes": {"end": {"of": "wage", "start": 5}}}
    table = pd.DataFrame(list(product([0.1, 0.2], [0, -99])), columns=["mu", "end_by"])
    ds = hf.run_ensemble(table, scenario=scenario | {"c": end}, t_end=50)
    values = ds.real_gdp.sel(time=50).values
    with pytest.warns(hf.ResultWarning, match="2 runs have no real_gdp_final"):
        most, least = (hf.regret(ds, "real_gdp_final", best) for best in ("max", "min"))
    np.testing.assert_allclose(most, np.nanmax(values, axis=0) - values)
    np.testing.assert_allclose(least, values - np.nanmin(values, axis=0))
    with pytest.raises(hf.InputError, match="regret needs several scenarios"):
        hf.regret(ds.sel(scenario="a"), "real_gdp_final", "max")
