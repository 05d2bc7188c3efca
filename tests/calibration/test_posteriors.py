"""calibrate as a whole, against posteriors that are worked out some other way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import harmoney_fast as hf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
YEARS = np.arange(2, 42, 2)


def noisy(values, sd, seed=1, years=YEARS):
    return pd.Series(values * np.exp(np.random.default_rng(seed).normal(0, sd, len(years))), years)


def test_a_straight_line_has_the_posterior_of_linear_regression():
    design = np.column_stack([np.ones(len(YEARS)), YEARS])
    data = design @ [0.01, 0.002] + np.random.default_rng(1).normal(0, 0.01, len(YEARS))
    priors = {"r_m": {"dist": "normal", "mean": 0, "sd": 0.02}, "tau_v": (0.5, 1.5)}
    fit = hf.calibrate(
        {"r_m + (tau_v - 1) * time / 100": pd.Series(data, YEARS)},
        priors,
        error=0.01,
        outputs=[],
        t_end=50,
        seed=1,
    )
    precision = design.T @ design / 0.01**2 + np.diag([0.02**-2, 0])
    covariance = np.linalg.inv(precision)
    mean, width = covariance @ design.T @ data / 0.01**2, np.sqrt(np.diag(covariance))
    found = np.column_stack([fit.r_m, (fit.tau_v - 1) / 100])
    assert np.abs((found.mean(0) - mean) / width).max() < 0.1
    np.testing.assert_allclose(found.std(0), width, rtol=0.06)
    at_mean = stats.norm(design @ mean, 0.01).logpdf(data).sum()
    at_mean += stats.norm(0, 0.02).logpdf(mean[0]) + np.log(100)
    evidence = at_mean - stats.multivariate_normal(mean, covariance).logpdf(mean)
    assert fit.log_evidence == pytest.approx(evidence, abs=0.1)
    expected = stats.norm(found @ design.T, 0.01).logpdf(data).sum(1)
    np.testing.assert_allclose(fit.log_likelihood, expected, atol=1e-6)


def test_two_modes():
    formula = {"v": "where(r_m > 0, r_m, -3 * r_m)"}  # 0.03 is met at 0.03, and at -0.01
    fit = hf.calibrate(
        {"v": {1: 0.03}},
        {"r_m": (-0.05, 0.05)},
        formulas=formula,
        error=0.002,
        log=False,
        t_end=5,
        seed=1,
    )
    assert float((fit.r_m > 0).mean()) == pytest.approx(0.75, abs=0.04)
    for values, centre, width in ((fit.r_m, 0.03, 0.002), (-fit.r_m, 0.01, 0.002 / 3)):
        mode = values.values[values > 0]
        assert mode.mean() == pytest.approx(centre, abs=0.15 * width)
        assert mode.std() == pytest.approx(width, rel=0.12)
    assert fit.log_evidence == pytest.approx(np.log((1 + 1 / 3) / 0.1), abs=0.1)


def test_a_grid_over_two_of_the_models_parameters():
    vary, names = {"delta_y": (0.0065, 0.008), "beta_n": (0.02, 0.04)}, ["extraction", "population"]
    truth = hf.simulate("FC-100", t_end=40).sel(time=YEARS)
    observed = {name: noisy(truth[name].values, 0.04, seed) for seed, name in enumerate(names)}
    middles = (np.arange(90) + 0.5) / 90
    axes = [low + middles * (high - low) for low, high in vary.values()]
    cells = pd.MultiIndex.from_product(axes, names=list(vary)).to_frame(index=False)
    grid = hf.run_ensemble(cells, scenario="FC-100", outputs=names, t_end=40, dt=2).sel(time=YEARS)
    logs = sum(stats.norm(np.log(grid[n]), 0.04).logpdf(np.log(observed[n])).sum(1) for n in names)
    logs = np.nan_to_num(logs, nan=-np.inf)
    weights = np.exp(logs - logsumexp(logs))
    mean, covariance = weights @ cells.values, np.cov(cells.T, aweights=weights, bias=True)
    width = np.sqrt(np.diag(covariance))

    fit = hf.calibrate(observed, vary, scenario="FC-100", scale=1, error=0.04, t_end=40, seed=1)
    found = np.column_stack([fit.delta_y, fit.beta_n])
    assert np.abs((found.mean(0) - mean) / width).max() < 0.1
    np.testing.assert_allclose(found.std(0), width, rtol=0.06)
    assert np.corrcoef(found.T)[0, 1] == pytest.approx(covariance[0, 1] / width.prod(), abs=0.06)
    assert fit.log_evidence == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.1)


def covered(correlation, twins, **keywords):
    """The share of the 90% intervals that hold the truth."""
    ranges = {"delta_y_rise": (0.15, 0.6), "beta_n": (0.025, 0.04)}
    names, years = ["extraction", "population"], np.arange(1, 41)
    truths = hf.run_ensemble(ranges, twins, outputs=names, t_end=40, seed=7).sel(time=years)
    covariance = 0.02**2 * correlation ** np.abs(np.subtract.outer(years, years))
    rng, held = np.random.default_rng(1), []
    for member in range(twins):
        truth = truths.isel(member=member)
        noise = rng.multivariate_normal(0 * years, covariance, 2, method="cholesky")
        observed = 7 * truth[names].to_pandas()[names] * np.exp(noise.T)
        fit = hf.calibrate(observed, ranges, 400, outputs=[], t_end=40, seed=member, **keywords)
        table = hf.posterior(fit)
        held += [table.low[name] <= truth[name] <= table.high[name] for name in ranges]
    return np.mean(held)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_intervals_hold_the_truth_nine_times_in_ten(correlation):
    assert 0.78 <= covered(correlation, 25) <= 0.98  # benchmarks/ has the larger trial


@pytest.mark.slow
def test_correlated_errors_that_are_declared_independent_give_intervals_too_narrow():
    assert covered(0.8, 12, error=0.02) < 0.7


@pytest.mark.slow
def test_year_zero_scales_errors_and_correlation_are_recovered():
    run, rng = hf.simulate("FC-100", dt=0.25, t_end=130), np.random.default_rng(3)
    years = np.setdiff1d(np.arange(1915, 2030), [1940, 1941, 1942, 1977])
    truth = run.sel(time=years - 1903.25)
    covariance = 0.03**2 * 0.7 ** np.abs(np.subtract.outer(years, years))
    swings = rng.multivariate_normal(0 * years, covariance, method="cholesky")
    observed = {
        "extraction": pd.Series(12 * truth.extraction.values * np.exp(swings), years),
        "wage_share": noisy(truth.wage_share.values, 0.004, years=years),
        "net_investment": pd.Series(
            500 * truth.net_investment.values + rng.normal(0, 5, len(years)), years
        ),
    }
    fit = hf.calibrate(
        observed, {"gamma": "20%"}, 500, scenario="FC-100", year_zero=(1880, 1915), seed=1
    )
    expected = {"year_zero": 1903.25, "gamma": 0.01, "scale_extraction": 12}
    expected |= {"error_extraction": 0.03, "correlation_extraction": 0.7}
    expected |= {"scale_net_investment": 500, "error_net_investment": 5, "error_wage_share": 0.004}
    for name, value in expected.items():
        assert abs(fit[name].mean() - value) < 3 * fit[name].std() < 0.6 * value, name
    assert fit.year_zero.std() < 1
    assert (fit.scale_wage_share == 1).all()
    assert fit.correlation_wage_share.median() == 0
    assert hf.misfit(fit)[["log", "follows"]].values.tolist() == [[1, 1], [1, 1], [0, 1]]

    member = fit.isel(member=0)  # its values between the solver's times are the model's
    again = hf.simulate("FC-100", {"gamma": float(member.gamma)}, dt=0.01, t_end=150)
    exact = again.extraction.interp(time=years - float(member.year_zero))
    fitted = member.fitted_extraction.sel(year=years) / member.scale_extraction
    np.testing.assert_allclose(fitted, exact, rtol=1e-4)


@pytest.mark.slow
def test_the_numbers_of_a_change_and_a_users_parameter_are_unknowns():
    model = hf.Model("with migration")
    model.parameter("migration", 0.0, unit="people/year", meaning="arrivals")
    model.adds("population")(lambda t, s, p, f: p.migration)
    changes = {"beta_n": {"start": 17.5, "to": 0.015}}
    truth = hf.simulate(params={"migration": 0.05}, changes=changes, model=model, t_end=40)
    vary = {"migration": (0, 0.2), "beta_n_start": (5, 35), "beta_n_to": (0.005, 0.03)}
    fit = hf.calibrate(
        {"population": truth.population.sel(time=YEARS)},
        vary,
        300,
        changes={"beta_n": {"start": 10, "to": 0.02}},
        model=model,
        scale=1,
        error=0.001,
        t_end=40,
        seed=1,
        out="fit.nc",
    )
    table = hf.posterior("fit.nc")  # the file alone is enough
    np.testing.assert_allclose(table["median"], [0.05, 17.5, 0.015], rtol=0.03)
    with pytest.raises(hf.InputError, match="model="):
        hf.run_study("fit.nc", seed=1)
    assert hf.run_study("fit.nc", seed=1, model=model).identical(fit)


@pytest.mark.slow
def test_a_member_that_ends_before_the_last_fitted_year_has_no_weight():
    vary = {"gamma": {"dist": "loguniform", "low": 1e-6, "high": 1e-2}}
    prior = hf.run_ensemble(vary, 400, outputs=[], seed=1)
    last = float(prior.t_stop.quantile(0.3).round())
    data = {"r_m_path": {1: 0.0, last: 0.0, 299: 0.0}}  # every member fits equally well
    with pytest.warns(UserWarning, match="members have no value of r_m_path"):
        fit = hf.calibrate(data, vary, 400, error=1, until=last, outputs=[], seed=1)
    assert last <= fit.t_stop.min() < 299
    survivors = fit.log_evidence - 2 * stats.norm.logpdf(0)
    assert np.exp(survivors) == pytest.approx(np.mean(prior.t_stop.values >= last), abs=0.05)
