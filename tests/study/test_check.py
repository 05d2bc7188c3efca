import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import harmoney_fast as hf

VALID = {"vary": {"kappa_1": (1.2, 1.8)}, "n": 10}
NORMAL = {"dist": "normal", "mean": 0.08, "sd": 0.008}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"kapa_1": (1, 2)}}, "did you mean kappa_1\\?"),
        ({"vary": {"population": (1, 2)}}, "initial_population"),
        ({"vary": {"kappa_1": (1.8, 1.2)}}, "kappa_1: low 1.8 must be under high 1.2.*>= 0"),
        ({"vary": {"s": {"dist": "loguniform", "low": -1, "high": 1}}}, "s: loguniform.*> 0"),
        ({"vary": {"kappa_1": (math.nan, 2)}}, "kappa_1: low must be a finite number.*>= 0"),
        ({"vary": {"kappa_1": (True, 2)}}, "kappa_1: low must be a finite number, not True.*>= 0"),
        ({"vary": {"kappa_1": 1.5}}, "kappa_1 must be varied by"),
        ({"vary": {"kappa_1": [1, 2, 3]}}, '"values"'),
        ({"vary": {"kappa_1": "ten"}}, "not a percentage"),
        ({"vary": {"a_ponzi": "10%"}}, "a_ponzi: 10% of 0 is no range.*>= 0"),
        ({"vary": {"w_1": "10%"}}, r"w_1.*0.9 to 1.1, outside its valid range: \[0, 1\]"),
        ({"vary": {"tau_p": (0, 1)}}, "tau_p.*outside its valid range: > 0"),
        ({"vary": {"tau_p": {"values": [0, 1]}}}, "tau_p = 0 is outside"),
        ({"vary": {"s": NORMAL}}, "s: the distribution reaches.*truncate"),
        ({"vary": {"s": stats.norm(0.08, 0.008)}}, "s: the distribution reaches.*truncate"),
        ({"vary": {"r_l": stats.norm}}, "freeze"),
        ({"vary": {"s": {"dist": "normal", "mean": 1}}}, "needs sd"),
        ({"vary": {"s": {"dist": "nromal"}}}, "did you mean normal"),
        ({"vary": {"s": NORMAL | {"sigma": 1}}}, "unknown key.*sigma"),
        ({"vary": {"mu": "10%", "mu_e": "10%"}}, "mu_e is given twice"),
        ({"vary": {"mu": "10%", "MU": "10%"}}, "given twice"),
        ({"vary": {"initial_wage": "10%"}, "scenario": ["FC-000", "MC-000"]}, "no single base"),
        ({"vary": {"alpha_min": (0, 0.1)}}, "alpha_min must stay at or under alpha_max"),
        ({"vary": {}}, "vary must say what to vary"),
        ({"params": {"phi_0": -0.05}}, "phi_min must stay under phi_0"),
        ({"params": {"tau_p": 0}}, "tau_p = 0 is outside its valid range: > 0"),
        ({"params": {"gamma": math.nan}}, "gamma = nan is outside its valid range: >= 0"),
        ({"params": {"gamma": True}}, "gamma must be a number.*>= 0"),
        ({"params": {"gamma": "0.01"}}, "gamma must be a number"),
        ({"params": {"kappa_1": 1}}, "both fixed and varied"),
        ({"params": {"kappa_1_e": 1}}, "both fixed and varied"),
        ({"params": {"mu": 0.1, "mu_g": 0.2}}, "mu_g is given twice"),
        ({"initial": {"population": -1}}, "initial_population = -1"),
        ({"initial": {"wage": 1}, "vary": {"initial_wage": (1, 2)}}, "both fixed and varied"),
        ({"scenario": "FC-001"}, "unknown scenario"),
        ({"scenario": ["FC-000", "fc000"]}, "each scenario once"),
        ({"outputs": ["debt_ratio_maximum"]}, "did you mean debt_ratio_max"),
        ({"n": None}, "n is missing"),
        ({"n": 0}, "at least 1"),
        ({"n": 2.5}, "whole number"),
        ({"n": True}, "whole number"),
        ({"n": 10**12}, "1,000,000,000,000 members.*limit is 100,000,000; lower n"),
        ({"n": 10**8, "outputs": "all"}, r"needs [\d.]+ TB of memory.*out="),
        (
            {"n": 10**7, "outputs": "all", "dt": 0.01, "out": "big.nc"},
            r"needs [\d.]+ TB of disk.*summaries",
        ),
        ({"dt": 1e-9}, r"3e\+11 output times.*raise dt"),
        ({"dt": 0}, "dt = 0"),
        ({"t_end": 1e9}, "t_end"),
        ({"rtol": 1e-20}, "rtol"),
        ({"rtol": 1e-8, "precision": "single"}, "rtol"),
        ({"dtype": "int32"}, "dtype"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"overwrite": "no"}, "true or false"),
        ({"second_order": True}, "sobol"),
        ({"vary": pd.DataFrame({"mu": [0.1]})}, "cannot be used with a table"),
    ],
)
def test_refusals_name_the_cause_before_any_work(changes, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**VALID | changes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["mu", "mu"]), "given twice"),
        (pd.DataFrame({"mu": [0.1, np.nan]}), "row 1, column mu: the cell is empty"),
        (pd.DataFrame({"mu": [0.1, "a"]}), "row 1, column mu must be a number"),
        (pd.DataFrame({"mu": [True]}), "must be a number"),
        (pd.DataFrame({"mu": [0.1, -1]}), "row 1, column mu = -1 is outside"),
        (pd.DataFrame({"alpha_min": [0.1, 0.3], "alpha_max": [0.2, 0.2]}), "row 1: alpha_min"),
        (pd.DataFrame({"mu": []}), "empty"),
    ],
)
def test_bad_member_tables(table, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(table)


@pytest.mark.parametrize("scenario", ["fc-000", "FC000", " fc_000 "])
def test_harmless_spellings_are_accepted(scenario):
    sloppy = hf.run_ensemble(
        {"Kappa_1": "± 10 %"}, 1e1, scenario=scenario, seed=np.int64(1), outputs="Real_GDP"
    )
    proper = hf.run_ensemble({"kappa_1": "10%"}, 10, seed=1, outputs=["real_gdp"])
    xr.testing.assert_identical(sloppy, proper)


def test_an_input_error_is_a_value_error():
    with pytest.raises(ValueError, match="kapa_1"):
        hf.simulate(params={"kapa_1": 1})


def test_a_seed_draws_the_very_numbers_of_scipy():
    from scipy import stats

    from harmoney_fast._model.definition import HARMONEY
    from harmoney_fast._study.distributions import parse_distribution
    from harmoney_fast._study.factors import factors_of

    known = factors_of(HARMONEY)

    shares = np.random.default_rng(0).random(2000)
    mean, sd = 0.08, 0.008
    for low, high in ((0.04, 1), (0.07, 0.1), (0.09, 0.1)):
        given = {"dist": "normal", "mean": mean, "sd": sd, "low": low, "high": high}
        theirs = stats.truncnorm.ppf(shares, (low - mean) / sd, (high - mean) / sd, mean, sd)
        np.testing.assert_array_equal(
            parse_distribution("s", given, None, known).quantile(shares), theirs
        )
    given = {"dist": "triangular", "low": 0.1, "mode": 0.2, "high": 0.4}
    theirs = stats.triang.ppf(shares, (0.2 - 0.1) / (0.4 - 0.1), 0.1, 0.4 - 0.1)
    np.testing.assert_array_equal(
        parse_distribution("s", given, None, known).quantile(shares), theirs
    )
