"""Where noise and correlations meet overrides, fits and the calendar."""

import numpy as np
import pytest
from scipy.stats import binomtest, spearmanr

import harmoney_fast as hf

WEATHER = {"weather": {"of": "gamma", "noise": 0.2}}


def test_a_new_vary_keeps_the_correlations_that_still_apply(tmp_path):
    path = tmp_path / "study.toml"
    text = 'n = 300\nseed = 1\nt_end = 1\ncorrelations = [["mu", "delta", 0.8]]\n'
    path.write_text(text + '[vary]\nmu = "5%"\ndelta = "5%"\n', encoding="utf-8")
    ds = hf.run_study(path, vary={"mu": "9%", "delta": "9%"})
    assert spearmanr(ds.mu, ds.delta).statistic == pytest.approx(0.8, abs=0.05)
    with pytest.warns(hf.InputWarning, match="ends the correlation of mu and delta"):
        hf.run_study(path, vary={"mu": "9%"})


def test_noise_alone():
    ds = hf.run_ensemble({}, 200, changes=WEATHER, seed=1, t_end=20, year_zero=1900.5)
    with pytest.warns(hf.ResultWarning, match="single years are smoothed"):
        hf.calendar(ds)
    with pytest.warns(hf.InputWarning, match="keep their paths"):
        hf.run_ensemble(ds, seed=5)
    final = ds.real_gdp.isel(time=-1)
    assert hf.convergence(ds, "real_gdp_final")["median"][-1] == np.median(final)
    found = hf.convergence(ds, final > final.quantile(0.7))
    exact = binomtest(60, 200).proportion_ci(method="wilson")
    assert found.rate[-1] == 0.3
    assert found.rate_conf[-1] == pytest.approx((exact.high - exact.low) / 2, rel=0.02)
    assert [line.get_label() for line in hf.plot.convergence(found).axes[0].lines] == [
        "share of members"
    ]


def test_a_lever_has_no_weights():
    with pytest.raises(hf.InputError, match="mu can have no weights"):
        hf.optimize({"mu": {"values": [0.1, 0.2], "weights": [1, 2]}}, minimize={"a": "t_stop"})
