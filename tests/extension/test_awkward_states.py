"""Equations that economists write, and that are hard on a solver or on the unit of money."""

import numpy as np
import pytest

import harmoney_fast as hf


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("feeds_back", [False, True])
def test_a_stock_may_run_out_and_another_start_late(precision, feeds_back):
    model = hf.Model()
    model.state("reserve", 100)
    model.state("fund", 0)
    model.rate("reserve")(lambda t, s, p: np.where(s.reserve > 0, -1, 0))
    model.rate("fund")(lambda t, s, p: np.where(t > 150, 2, 0))
    model.adds("population")(lambda t, s, p: 1e-9 * (s.reserve + s.fund) if feeds_back else 0)
    ds = hf.run_ensemble({"mu": "1%"}, 8, seed=1, model=model, precision=precision)
    assert not ds.status.any()
    assert abs(ds.reserve - np.maximum(100 - ds.time, 0)).values.max() < 2e-3
    assert abs(ds.fund - 2 * np.maximum(ds.time - 150, 0)).values.max() < 2e-3


def test_money_over_a_price_index_is_real():
    model = hf.Model()
    model.output("by_cpi")(lambda t, s, p: s.wage / s.cpi)
    model.output("by_deflator")(lambda t, s, p, f: s.wage / f.deflator)
    run = hf.simulate("MC-100", model=model)
    np.testing.assert_allclose(run.by_cpi, run.wage / run.cpi, rtol=1e-6)
    np.testing.assert_allclose(run.by_deflator, run.real_wage, rtol=1e-6)


def too_fast(**options):
    model = hf.Model()
    model.state("x", 0, **options)
    model.rate("x")(lambda t, s, p, f: np.where(t > 20, 5000, 1) * (f.extraction - s.x))
    return model


@pytest.mark.parametrize("money", [False, True])
def test_a_state_that_was_given_up_has_no_summary_by_any_way(money):
    names = [f"{series}_{kind}" for series in "xy" for kind in ("max", "min", "last", "peak_time")]
    study = {"vary": {"mu": "1%"}, "n": 3, "model": too_fast(money=money), "formulas": {"y": "x"}}
    with pytest.warns(hf.ResultWarning, match="y_max in 3 of 3"):
        ds = hf.run_ensemble(**study, outputs=[*names[::-1], "x", "y", "y_at_10"])
    assert not ds.status.any()
    assert ds[names].to_dataarray().isnull().all()
    assert ds.y_at_10.notnull().all()
    for name in names:
        with pytest.warns(hf.ResultWarning, match="no value in 3 runs"):
            assert hf.summary(ds.drop_vars(names), name).isnull().all()


def test_an_output_that_is_left_empty_on_purpose_keeps_its_summaries():
    model = hf.Model()
    model.state("x", 0)
    model.rate("x")(lambda t, s, p: 1)
    model.output("early")(lambda t, s, p: np.where(t <= 100, s.x, np.nan))
    with pytest.warns(hf.ResultWarning, match="early in 1 of 1"):
        run = hf.simulate(model=model)
    assert hf.summary(run, "early_max") == pytest.approx(100)


def test_gaps_are_found_among_the_last_members_too():
    model = hf.Model()
    model.parameter("k", 1)
    model.output("root")(lambda t, s, p: np.sqrt(-p.k))
    vary = {"k": {"values": np.linspace(-33, 16.99, 2500).tolist()}}
    with pytest.warns(hf.ResultWarning, match="root in 850 of 2,500"):
        hf.run_ensemble(vary, design="grid", model=model, outputs=["root"], t_end=3, dt=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("feeds_back", [False, True])
def test_a_tiny_state_is_as_right_as_a_large_one(feeds_back):
    model = hf.Model()
    model.parameter("size", 1)
    model.state("x", 1)
    model.state("y", 0)
    model.state("residue", 0)
    model.rate("x")(lambda t, s, p: 9 * np.cos(9 * t) * s.x)
    model.rate("y")(lambda t, s, p: p.size * 9 * np.cos(9 * t))
    model.rate("residue")(lambda t, s, p, f: (f.extraction + 0.1) - 0.1 - f.extraction)
    both = (lambda t, s, p: 1e-30 * (s.x + s.y + s.residue)) if feeds_back else (lambda t, s, p: 0)
    model.adds("population")(both)
    for size in (1, 1e-15, 1e-60):
        run = hf.simulate(params={"size": size}, initial={"x": size}, model=model, t_end=20)
        assert run.status == 0
        np.testing.assert_allclose(run.x / size, np.exp(np.sin(9 * run.time)), rtol=3e-3)
        np.testing.assert_allclose(run.y / size, np.sin(9 * run.time), atol=3e-3)
        assert abs(run.residue).max() < 1e-12


def test_a_python_flag_joins_a_condition_as_in_numpy():
    model = hf.Model()
    flags = {"off": -2, "on": -1}  # ~True and ~False
    for name, flag in flags.items():
        model.output(name)(lambda t, s, p, flag=flag: np.where((t > 1) & flag, 1, 0))
        model.output(f"{name}2")(lambda t, s, p, flag=flag: np.bitwise_and(flag, t > 1))
    run = hf.simulate(model=model, t_end=3)
    for name, flag in flags.items():
        expected = (run.time.values > 1) & flag
        assert run[name].values.tolist() == run[f"{name}2"].values.tolist() == expected.tolist()
    model.output("either")(lambda t, s, p: (t > 1) | -2)
    with pytest.raises(hf.InputError, match="not FLAG"):
        hf.simulate(model=model)


@pytest.mark.parametrize(
    "draw",
    [
        lambda t, s, p: np.random.randn(),  # noqa: NPY002
        lambda t, s, p, rng=np.random.default_rng(1): t * rng.normal(),  # noqa: B008
        lambda t, s, p: np.random.default_rng(1).normal(),
    ],
)
def test_a_random_number_in_an_equation_is_warned_of(draw):
    model = hf.Model()
    model.output("luck")(draw)
    with pytest.warns(hf.InputWarning, match="awkward_states.py, line .* one draw .*noise"):
        hf.outputs(model)


@pytest.mark.slow
def test_sums_up_to_the_limit_work():
    model, powers = hf.Model(), np.linspace(0.1, 0.9, 2000)
    model.drives("r_l")(lambda t, s, p: sum(1e-12 * (k + 2) * s.population for k in range(1000)))
    model.output("powers")(lambda t, s, p: sum(t**power for power in powers))
    run = hf.simulate(model=model, t_end=5)
    np.testing.assert_allclose(run.r_l_path, 1e-12 * 501_500 * run.population)
    np.testing.assert_allclose(run.powers, (run.time.values[:, None] ** powers).sum(1))


def test_one_sectors_original_rule_serves_in_any_equation():
    model = hf.Model()
    aim = model.original("utilization_e")
    model.replaces("utilization_e")(lambda t, s, p, f: aim(t, s, p, f))
    model.output("aim_e")(lambda t, s, p, f: aim(t, s, p, f))
    run = hf.simulate(model=model, t_end=20, dt=0.01)
    np.testing.assert_allclose(run.real_gdp, hf.simulate(t_end=20, dt=0.01).real_gdp, rtol=1e-6)
    lag = hf.parameters().default["tau_cu_e"]
    followed = run.cu_planned_e + lag * run.cu_planned_e.differentiate("time")
    np.testing.assert_allclose(run.aim_e[1:-1], followed[1:-1], atol=2e-3)


def test_a_state_that_dwindles_and_grows_again_keeps_its_digits():
    model = hf.Model()
    model.state("x", 1.0)
    model.rate("x")(lambda t, s, p: np.where(t < 5, -10, 1) * s.x)
    run = hf.simulate(model=model, t_end=55)
    np.testing.assert_allclose(run.x[-1], 1, rtol=1e-2)


@pytest.mark.slow
def test_a_rate_that_switches_back_and_forth_is_named():
    model = hf.Model()
    model.state("x", 0.0)
    model.rate("x")(lambda t, s, p: 1 - np.where(s.x > 1, 2, 0))
    model.drives("delta")(lambda t, s, p: p.delta * (1 + 0.1 * s.x))
    with pytest.warns(hf.ResultWarning, match="the rate of x switches.*smooth"):
        assert hf.simulate(model=model).status == 3
    capped = hf.Model()
    capped.adds("debt")(lambda t, s, p, f: -np.where(f.debt_ratio > 1, 5 * s.debt, 0))
    with pytest.warns(hf.ResultWarning, match="the rate of debt_e and debt_g switches"):
        hf.run_ensemble({"mu": "1%"}, 2, scenario="FC-111", model=capped)
