import numpy as np
import pytest
import xarray as xr
from SALib.sample import sobol as salib_sobol
from SALib.util import scale_samples
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._study.check import check_study
from harmoney_fast._study.sampling import draw_sample

DESIGNS = ["lhs", "random", "sobol", "morris", "grid"]
FORMS = [
    ((1, 3), stats.uniform(1, 2)),
    ("20%", stats.uniform(0.04, 0.02)),
    ({"dist": "loguniform", "low": 0.1, "high": 10}, stats.loguniform(0.1, 10)),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "normal", "mean": 2, "sd": 3}, stats.norm(2, 3)),
    ({"dist": "normal", "mean": 2, "sd": 3, "low": -1}, stats.truncnorm(-1, np.inf, 2, 3)),
    ({"dist": "lognormal", "median": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2)),
    (stats.beta(2, 5, scale=3), stats.beta(2, 5, scale=3)),
    (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
]


def sample(vary, n, **options):
    return draw_sample(check_study(vary, n, **{"seed": 1} | options))


@pytest.mark.parametrize(("form", "expected"), FORMS)
def test_a_latin_hypercube_has_one_member_in_each_stratum(form, expected):
    strata = np.floor(expected.cdf(sample({"r_l": form}, 500)[:, 0]) * 500)
    assert sorted(strata) == list(range(500))


def test_the_columns_of_a_latin_hypercube_are_independent():
    x = sample({"mu": "10%", "s": "10%", "gamma": "10%"}, 10_000)
    assert np.abs(np.corrcoef(x.T) - np.eye(3)).max() < 0.04


def test_truncation_is_not_clipping():
    x = sample({"s": {"dist": "lognormal", "median": 1, "sigma": 1, "high": 1}}, 1000)[:, 0]
    assert np.median(x) == pytest.approx(stats.lognorm(1).ppf(0.25), rel=0.01)


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_takes_every_distribution(design):
    for form, expected in FORMS:
        x = sample({"r_l": form, "a_ponzi": {"values": [3, 0]}}, 16, design=design)
        assert np.isfinite(x).all()
        assert expected.cdf(x[:, 0].min()) < 0.3 < 0.7 < expected.cdf(x[:, 0].max())
        assert set(x[:, 1]) == {0, 3}


def test_a_grid_has_every_combination():
    x = sample({"mu": (0.1, 0.2), "a_ponzi": {"values": [0, 3]}}, 3, design="grid")
    np.testing.assert_allclose(x, [[mu, a] for mu in (0.1, 0.15, 0.2) for a in (0, 3)])


@pytest.mark.parametrize("second_order", [False, True])
def test_a_sobol_design_is_laid_out_as_salibs(second_order):
    problem = {"num_vars": 3, "names": ["mu", "s", "gamma"], "bounds": [[0.1, 0.2]] * 3}
    ours = sample(problem, 4, design="sobol", second_order=second_order).reshape(4, -1, 3)
    theirs = salib_sobol.sample(problem, 4, calc_second_order=second_order).reshape(4, -1, 3)
    np.testing.assert_array_equal(ours == ours[:, :1], theirs == theirs[:, :1])


@pytest.mark.parametrize(
    ("dist", "bounds"),
    [
        ("unif", [1, 2]),
        ("logunif", [1, 20]),
        ("triang", [1, 3, 0.25]),
        ("norm", [1, 2]),
        ("truncnorm", [0, 2, 1.5, 1]),
        ("lognorm", [-2, 0.5]),
    ],
)
def test_salib_input_keeps_salibs_meaning(dist, bounds):
    problem = {"num_vars": 1, "names": ["r_l"], "bounds": [bounds], "dists": [dist]}
    shares = sample({"r_l": (0, 1)}, 50)
    np.testing.assert_allclose(sample(problem, 50), scale_samples(shares, dict(problem)), rtol=1e-9)


def test_n_that_is_no_power_of_two_gives_one_warning():
    with pytest.warns(UserWarning, match="n = 100 is not a power of two.*64 or 128") as caught:
        ds = hf.run_ensemble({"mu": "5%", "s": "5%"}, 100, design="sobol", t_end=1)
    assert (len(caught), ds.sizes["member"]) == (1, 400)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("seed", [0, 1, None, 2**63, 2**100])
def test_each_seed_saves_loads_saves_again_and_reproduces(design, seed):
    options = {"vary": {"mu": "5%", "s": "5%"}, "n": 4, "design": design, "t_end": 3}
    first = hf.run_ensemble(**options, seed=seed, out="first.nc").load()
    first.to_netcdf("second.nc")
    xr.testing.assert_identical(hf.run_study("second.nc"), first)
    used = int(first.attrs["seed"]) if "seed" in first.attrs else None  # a grid needs none
    assert seed is None or used == seed
    xr.testing.assert_identical(hf.run_ensemble(**options, seed=used), first)


@pytest.mark.parametrize("design", DESIGNS[:-1])
def test_seeds_differ(design):
    options = {"vary": {"mu": "5%", "s": "5%"}, "n": 16, "design": design, "t_end": 1}
    draws = {
        hf.run_ensemble(**options, seed=s).mu.values.tobytes() for s in (0, 1, None, None, 2**64)
    }
    assert len(draws) == 5
