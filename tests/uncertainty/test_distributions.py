"""Stated quantiles, PERT, weights and correlations, against SciPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import harmoney_fast as hf

QUICK = {"t_end": 1e-3, "outputs": ["population_final"], "seed": 1}
N = 4000
Z = stats.norm.ppf(0.95)


@pytest.mark.parametrize(
    ("name", "given", "theirs"),
    [
        ("r_l", {"dist": "normal", "q05": 0.03, "q95": 0.07}, stats.norm(0.05, 0.02 / Z)),
        (
            "gamma",
            {"dist": "lognormal", "q05": 0.004, "q95": 0.016},
            stats.lognorm(np.log(2) / Z, scale=0.008),
        ),
        ("kappa_1", {"dist": "pert", "low": 1, "mode": 1.25, "high": 2}, stats.beta(2, 4, 1, 1)),
        ("kappa_1", {"dist": "pert", "low": 1, "mode": 2, "high": 2}, stats.beta(5, 1, 1, 1)),
        (
            "a_ponzi",
            {"values": [3, 9, 0], "weights": [2, 0, 8]},
            stats.rv_discrete(values=([0, 3], [0.8, 0.2])),
        ),
    ],
)
def test_quantiles(name, given, theirs):
    shares = hf.run_ensemble({"r_m": (0, 1)}, N, **QUICK).r_m
    ds = hf.run_ensemble({name: given}, N, out="a.nc", **QUICK)
    np.testing.assert_allclose(ds[name], theirs.ppf(shares), rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(hf.run_study("a.nc", n=N)[name], ds[name])


@pytest.mark.parametrize("dist", ["normal", "lognormal"])
def test_stated_quantiles_hold_after_truncation(dist):
    given = {"dist": dist, "q05": 0.01, "q95": 0.05, "low": 0.005, "high": 0.06}
    drawn = hf.run_ensemble({"delta": given}, N, **QUICK).delta
    np.testing.assert_allclose(np.quantile(drawn, [0.05, 0.95]), [0.01, 0.05], rtol=5e-3)


VARY = {
    "gamma": {"dist": "lognormal", "q05": 0.007, "q95": 0.013},
    "r_m": (0, 1),
    "kappa_1": {"dist": "pert", "low": 1.1, "mode": 1.5, "high": 2},
    "delta": "20%",
    "a_ponzi": {"values": [0, 3], "weights": [0.8, 0.2]},
}
PAIRS = [("kappa_1", "delta", 0.6), ("gamma", "delta", -0.4), ("a_ponzi", "Kappa_1", 0.3)]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["lhs", "random"])
def test_correlations_leave_every_margin_as_it_is(design):
    plain = hf.run_ensemble(VARY, N, design=design, **QUICK)
    ds = hf.run_ensemble(VARY, N, design=design, correlations=PAIRS, out="a.nc", **QUICK)
    wanted = pd.DataFrame(np.eye(5), list(VARY), list(VARY))
    for first, second, value in PAIRS:
        wanted.loc[first, second.lower()] = wanted.loc[second.lower(), first] = value
    tied = [name for name in VARY if name != "r_m"]
    found = stats.spearmanr(np.column_stack([ds[name] for name in tied])).statistic
    np.testing.assert_allclose(found, wanted.loc[tied, tied], atol=0.02)
    for name in VARY:
        np.testing.assert_array_equal(np.sort(ds[name]), np.sort(plain[name]))
    np.testing.assert_array_equal(ds.r_m, plain.r_m)
    xr.testing.assert_identical(hf.run_study("a.nc", n=N), ds)


def test_a_ranking_says_that_even_weak_correlations_share_credit():
    ds = hf.run_ensemble(
        {"mu": "5%", "s": "5%"}, 200, correlations=[("mu", "s", 0.1)], t_end=20, seed=1
    )
    with pytest.warns(hf.RankingWarning, match="mu and s .* gets credit for the other"):
        hf.sensitivity(ds, "real_gdp_final")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.FitWarning")
def test_priors_are_correlated_too():
    """The data know gamma, and only the prior ties the inert r_m to it."""
    twin = hf.simulate(params={"gamma": 0.0118}, t_end=40).resources.to_series()[10:]
    vary, pairs = {"gamma": (0.008, 0.012), "r_m": (0, 1)}, [("gamma", "r_m", 0.8)]
    fit = hf.calibrate(
        {"resources": twin},
        vary,
        400,
        correlations=pairs,
        scale=1,
        error=1e-3,
        t_end=40,
        seed=1,
        out="fit.nc",
    )
    latent = 2 * np.sin(np.pi * 0.8 / 6)
    scores = stats.norm.ppf(fit.r_m)
    assert scores.mean() == pytest.approx(latent * stats.norm.ppf(0.95), abs=0.12)
    assert scores.std() == pytest.approx(np.sqrt(1 - latent**2), abs=0.08)
    assert hf.run_study("fit.nc", n=50).r_m.median() > 0.8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"r_l": {"dist": "normal", "q05": 2, "q95": 1}}}, "must lie under q95"),
        ({"vary": {"r_l": {"dist": "normal", "q05": 2, "sd": 1}}}, "both q05 and q95"),
        ({"vary": {"r_l": {"q05": 1, "q95": 2}}}, "need dist"),
        ({"vary": {"s": {"dist": "lognormal", "q05": -1, "q95": 2}}}, "both between 0"),
        ({"vary": {"s": {"dist": "normal", "q05": 1, "q95": 2}}}, "truncate it"),
        (
            {"vary": {"s": {"dist": "normal", "q05": 1.01, "q95": 1.99, "low": 1, "high": 2}}},
            "no normal between",
        ),
        ({"vary": {"s": {"dist": "pert", "low": 1, "mode": 3, "high": 2}}}, "mode 3 must lie"),
        ({"vary": {"s": {"values": [1, 2], "weights": [1]}}}, "2 values, and 1 weights"),
        ({"vary": {"s": {"values": [1, 2], "weights": [2, -1]}}}, "a weight of s"),
        ({"vary": {"s": {"values": [1, 2], "weights": [0, 0]}}}, "add up to"),
        ({"design": "grid"}, "can have no weights"),
        ({"correlations": [("mu", "delta", 0.5)]}, "varied parameter in correlations 'mu'"),
        ({"correlations": [("gamma", "delta", 0.5), ("delta", "gamma", 0.5)]}, "given twice"),
        ({"correlations": [("gamma", "gamma", 0.5)]}, "with itself"),
        ({"correlations": [("gamma", "delta", 1.5)]}, "outside its valid range"),
        ({"correlations": ("gamma", "delta", 0.5)}, "two names and a number"),
        ({"correlations": [("gamma", "a_ponzi", 0.9)]}, "share a value"),
        (
            {
                "correlations": [
                    ("gamma", "delta", 0.9),
                    ("delta", "r_m", 0.9),
                    ("a_ponzi", "kappa_1", 0.1),
                ]
            },
            r"of gamma and delta \(0.9\) and delta and r_m \(0.9\) together",
        ),
        ({"correlations": PAIRS, "design": "sobol"}, "sobol design cannot take"),
        ({"correlations": PAIRS, "design": "morris"}, "morris design cannot take"),
    ],
)
def test_mistakes(no_solving, keywords, message):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**{"vary": VARY, "n": 8} | keywords)
