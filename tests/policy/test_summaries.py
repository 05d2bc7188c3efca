"""`_first_time`, `_drawdown`, and formulas that are one number per member."""

import numpy as np
import pytest

import harmoney_fast as hf

FORMULAS = {
    "indebted": "debt_ratio > 0.1",
    "loss": "1 - population_final / population_max",
    "scaled": "loss * mu + real_gdp_at_10",
    "over_loss": "population * loss",
}


@pytest.fixture(scope="module")
def ds():
    outputs = ["population", "debt_ratio", "real_gdp", "indebted_first_time", "real_gdp_drawdown"]
    vary = {"mu": "10%", "kappa_1": (0.9, 1.8)}
    changes = {"mu": {"start": 50, "by": 0.001}}
    return hf.run_ensemble(
        vary, 12, seed=1, formulas=FORMULAS, changes=changes, outputs=[*outputs, *FORMULAS]
    )


def test_against_plain_loops(ds):
    for number in range(12):
        one = ds.isel(member=number)
        years = [t for t, ratio in enumerate(one.debt_ratio.values) if ratio > 0.1]
        np.testing.assert_equal(one.indebted_first_time.item(), years[0] if years else np.nan)
        gdp = one.real_gdp.values
        fall = max(1 - value / gdp[: t + 1].max() for t, value in enumerate(gdp))
        assert one.real_gdp_drawdown == pytest.approx(fall)
    assert 0 < ds.indebted_first_time.isnull().sum() < 12
    assert (ds.indebted_first_time.units, ds.real_gdp_drawdown.units) == ("year", "1")


def test_a_formula_of_summaries_is_one_number(ds):
    loss = 1 - ds.population[:, -1] / ds.population.max("time")
    np.testing.assert_allclose(ds.loss, loss)
    np.testing.assert_allclose(ds.scaled, loss * ds.mu + ds.real_gdp[:, 10])
    np.testing.assert_allclose(ds.over_loss, ds.population * loss)
    assert ds.loss.dims == ds.scaled.dims == ("member",)


@pytest.mark.slow
def test_they_are_derived_where_they_were_not_kept_or_the_times_are_cut(ds):
    names = ["loss", "scaled", "indebted_first_time", "real_gdp_drawdown"]
    for name in names:
        np.testing.assert_allclose(hf.summary(ds.drop_vars(names), name), ds[name])
    early = ds.sel(time=slice(120))
    loss = 1 - early.population[:, -1] / early.population.max("time")
    np.testing.assert_allclose(hf.summary(early, "loss"), loss)
    assert "loss" in hf.report(ds, "report.html").read_text()


def test_a_number_has_no_summary():
    with pytest.raises(hf.InputError, match="loss is one number per member"):
        hf.simulate(formulas=FORMULAS, outputs=["loss_max"])


def test_a_formula_may_have_the_name_of_a_new_summary():
    formulas = {"real_gdp_drawdown": "real_gdp * 2", "x": "time", "x_first_time": "time + 1"}
    run = hf.simulate(formulas=formulas, t_end=3)
    np.testing.assert_array_equal(hf.summary(run, "real_gdp_drawdown"), 2 * run.real_gdp)
    np.testing.assert_array_equal(run.x_first_time, [1, 2, 3, 4])
