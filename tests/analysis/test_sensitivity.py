import warnings

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import morris, pawn, sobol
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._results import arrays

NAMES = ["kappa_0", "kappa_1", "mu", "a_ponzi"]
VARY = {"kappa_1": (1.3, 1.7), "gamma": (0.009, 0.011), "mu": (0.12, 0.14), "r_m": (0, 0.02)}
PROBLEM = {"num_vars": 4, "names": list(VARY), "bounds": list(VARY.values())}
OPTIONS = {"seed": 1, "dt": 50, "outputs": ["real_gdp", "population", "debt_ratio_max"]}


def ishigami(x):
    a, b, c = (2 * np.pi * column - np.pi for column in x[:3])
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def ishigami_indices():
    first, second, mixed = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    alone = np.array([first, second, 0, 0])
    return np.array([alone, alone + [mixed, 0, mixed, 0]]) / (first + second + mixed)


G = np.array([0, 1, 4.5, 99])


def sobol_g(x):
    return np.prod((np.abs(4 * x - 2) + G[:, None]) / (1 + G[:, None]), axis=0)


def sobol_g_indices():
    alone = 1 / (3 * (1 + G) ** 2)
    whole = np.prod(1 + alone)
    return np.array([alone, alone * whole / (1 + alone)]) / (whole - 1)


def planted(function, n, seed=1, **design):
    """A real design on the unit cube, whose output y is a known function."""
    ds = hf.run_ensemble(
        dict.fromkeys(NAMES, (0, 1)), n, seed=seed, outputs=[], t_end=0.001, **design
    )
    return ds.assign(y=("member", function(np.array([ds[name] for name in NAMES]))))


def sample_of(ds):
    return np.column_stack([ds[name] for name in VARY])


@pytest.fixture(scope="module")
def saltelli():
    return hf.run_ensemble(VARY, 512, design="sobol", second_order=True, **OPTIONS)


@pytest.fixture(scope="module")
def hypercube():
    return hf.run_ensemble(VARY, 600, **OPTIONS)


@pytest.mark.parametrize(
    ("function", "exact"), [(ishigami, ishigami_indices()), (sobol_g, sobol_g_indices())]
)
def test_analytic_indices(function, exact):
    found = hf.sensitivity(planted(function, 8192, design="sobol"), "y")
    np.testing.assert_allclose([found.S1, found.ST], exact, atol=0.005)
    np.testing.assert_allclose(
        hf.sensitivity(planted(function, 30_000), "y").S1, exact[0], atol=0.015
    )


def test_analytic_second_order_and_groups():
    first, total = ishigami_indices()
    pairs = hf.sensitivity(planted(ishigami, 8192, design="sobol", second_order=True), "y").S2
    np.testing.assert_allclose(pairs.sel(parameter="kappa_0")[1:], [0, total[2], 0], atol=0.01)
    groups = {"kappa_0": "pair", "mu": "pair"}
    grouped = hf.sensitivity(planted(ishigami, 8192, design="sobol", groups=groups), "y")
    assert grouped.parameter.values.tolist() == ["pair", "kappa_1", "a_ponzi"]
    np.testing.assert_allclose(grouped.S1, [total[0], first[1], 0], atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:n is too small")
def test_given_data_intervals_cover_the_truth():
    found = [
        hf.sensitivity(planted(sobol_g, 4000, seed, design="random"), "y") for seed in range(40)
    ]
    for index in ("S1", "share"):
        errors = [abs(one[index] - sobol_g_indices()[0]) / one[f"{index}_conf"] for one in found]
        assert 0.88 < np.mean(np.less_equal(errors, 1)) < 1


def test_the_share_of_a_weak_parameter_is_not_lost_beside_a_strong_one():
    weights = np.array([30, 1, 0.3, 0])
    found = hf.sensitivity(planted(lambda x: weights @ x, 300), "y")
    np.testing.assert_allclose(found.share, weights**2 / (weights @ weights), 0.1, 1e-12)


def test_sobol_agrees_with_salib_at_every_time(saltelli):
    found = hf.sensitivity(saltelli, "real_gdp")
    assert found.ST.dims == ("parameter", "time")
    for time in (50, 150, 300):
        theirs = sobol.analyze(dict(PROBLEM), saltelli.real_gdp.sel(time=time).values, seed=1)
        ours = found.sel(time=time)
        for name in ("S1", "ST"):
            np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)
            np.testing.assert_allclose(
                ours[f"{name}_conf"], theirs[f"{name}_conf"], rtol=0.35, atol=1e-12
            )
        upper = np.triu_indices(4, 1)
        np.testing.assert_allclose(ours.S2.values[upper], theirs["S2"][upper], atol=1e-9)
    assert (found.ST.sel(parameter="r_m", time=slice(50, None)) == 0).all()


@pytest.mark.parametrize("groups", [None, ["firms", "gamma", "firms", "r_m"]])
def test_morris_agrees_with_salib(groups):
    problem = PROBLEM | {"groups": groups}
    ds = hf.run_ensemble(problem, 60, design="morris", **OPTIONS)
    ours = hf.sensitivity(ds, "debt_ratio_max")
    theirs = morris.analyze(problem, sample_of(ds), ds.debt_ratio_max.values, seed=1)
    np.testing.assert_allclose(ours.mu_star, theirs["mu_star"], atol=1e-12)
    has_direction = ours.parameter.values != "firms"
    for name in ("mu", "sigma"):
        np.testing.assert_allclose(ours[name], np.where(has_direction, theirs[name], np.nan))
    np.testing.assert_allclose(ours.mu_star_conf, theirs["mu_star_conf"], rtol=0.35)


def test_prcc_is_the_correlation_of_rank_residuals(hypercube):
    found = hf.sensitivity(hypercube, "real_gdp_final")
    x, y = stats.rankdata(sample_of(hypercube), axis=0), stats.rankdata(hypercube.real_gdp[:, -1])
    for column in range(4):
        others = np.column_stack([np.delete(x, column, axis=1), np.ones(len(y))])
        residuals = [v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, column], y)]
        assert found.prcc[column] == pytest.approx(stats.pearsonr(*residuals).statistic, abs=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_pawn_is_salibs_and_both_it_and_delta_leave_global_state_alone(hypercube):
    before = np.random.get_state()[1].copy(), warnings.formatwarning  # noqa: NPY002
    ours = {
        name: hf.sensitivity(hypercube, "debt_ratio_max", name)[name] for name in ("pawn", "delta")
    }
    np.testing.assert_array_equal(np.random.get_state()[1], before[0])  # noqa: NPY002
    assert warnings.formatwarning is before[1]
    x, y = sample_of(hypercube), hypercube.debt_ratio_max.values
    np.testing.assert_allclose(ours["pawn"], pawn.analyze(dict(PROBLEM), x, y)["median"])
    assert [str(index.idxmax().values) for index in ours.values()] == ["kappa_1"] * 2


def test_delta_of_a_sum_of_normals_is_the_analytic_one():
    weights, y = np.array([3, 1, 0.4, 0]), np.linspace(-20, 20, 4001)
    variance, places = weights @ weights, stats.norm.ppf((np.arange(200) + 0.5) / 200)[:, None]
    exact = [
        abs(
            stats.norm.pdf(y, w * places, np.sqrt(variance - w**2))
            - stats.norm.pdf(y, 0, np.sqrt(variance))
        )
        .sum(axis=1)
        .mean()
        * 0.005
        for w in weights
    ]
    ds = planted(lambda x: weights @ stats.norm.ppf(x), 8000)
    found = hf.sensitivity(ds, "y", "delta").delta
    np.testing.assert_allclose(found, exact, atol=0.03)
    np.testing.assert_array_equal(hf.sensitivity(ds, "exp(10 * y)", "delta").delta, found)


def test_each_scenario_and_a_file_read_in_slabs_give_the_same(monkeypatch):
    options = OPTIONS | {"design": "sobol", "n": 256}
    hf.run_ensemble(VARY, scenario=["FC-000", "FC-100"], out="a.nc", **options).close()
    alone = hf.run_ensemble(VARY, scenario="FC-100", **options)
    expected = {name: hf.sensitivity(alone, name) for name in ("population", "population_mean")}
    monkeypatch.setattr(arrays, "SLAB_BYTES", 25_000)
    for name, indices in expected.items():
        xr.testing.assert_allclose(
            hf.sensitivity("a.nc", name).sel(scenario="FC-100", drop=True), indices
        )


def test_nan_in_a_sobol_design_is_refused_or_its_group_dropped(saltelli):
    spoilt = saltelli.assign(y=saltelli.debt_ratio_max.where(saltelli.member != 13))
    with pytest.raises(hf.InputError, match="1 of 5,120 members.*drop_failed=True"):
        hf.sensitivity(spoilt, "y")
    with pytest.warns(UserWarning, match="1 of 512 whole groups of 10 were dropped"):
        found = hf.sensitivity(spoilt, "y", drop_failed=True)
    theirs = sobol.analyze(dict(PROBLEM), np.delete(spoilt.y.values, range(10, 20)))
    np.testing.assert_allclose(found.ST, theirs["ST"], atol=1e-9)


@pytest.mark.filterwarnings("ignore:n is too small")
@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_a_constant_output_has_no_variance(design):
    ds = hf.run_ensemble(VARY, 32, design=design, seed=1, dt=100, outputs=list(hf.states().name))
    for name in hf.states().name:
        start = hf.sensitivity(ds, name).sel(time=0)
        assert start.no_variance
        assert all(index.isnull().all() for index in start.values() if "parameter" in index.dims)
    rounded = ds.assign(y=(ds.gamma * 1e4 + 0.1) * 3 - ds.gamma * 3e4)
    assert rounded.y.std() > 0
    with pytest.warns(UserWarning, match="y has no variance"):
        assert hf.sensitivity(rounded, "y").no_variance


def test_methods_that_do_not_fit_the_design_are_refused(saltelli, hypercube):
    swapped = saltelli.isel(member=[1, 0, *range(2, 5120)])
    for ds, method, message in (
        (hypercube, "sobol", "Latin hypercube"),
        (hypercube, "morris", "Latin hypercube"),
        (hypercube, "sobl", "did you mean sobol"),
        (saltelli.isel(member=slice(101)), None, "a slice: 101 of 5,120"),
        (saltelli.isel(member=slice(100, 200)), None, "a slice: 100 of 5,120"),
        (saltelli.sortby("kappa_1"), None, "reordered"),
        (swapped.assign_coords(member=saltelli.member.values), None, "reordered"),
        (hf.simulate(), None, "not a single run"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.sensitivity(ds, "debt_ratio_max", method)
    with pytest.raises(hf.InputError, match="entropy_max was not kept"):
        hf.sensitivity(hypercube, "entropy_max")


def test_morris_with_a_normal_distribution_is_finite():
    vary = {"r_l": {"dist": "normal", "mean": 0.05, "sd": 0.005}, "r_m": stats.norm(0, 0.01)}
    ds = hf.run_ensemble(vary, 30, design="morris", **OPTIONS)
    assert np.isfinite([ds.r_l, ds.r_m]).all()
    assert (hf.sensitivity(ds, "debt_ratio_max").mu_star > 0).values.tolist() == [True, False]


def test_a_small_sample_is_warned_of_and_a_large_one_is_not():
    with pytest.warns(UserWarning, match="n is too small to rank"):
        hf.sensitivity(planted(ishigami, 16, design="sobol"), "y")
    with warnings.catch_warnings(action="error"):
        hf.sensitivity(planted(ishigami, 1024, design="sobol"), "y")
        hf.sensitivity(planted(sobol_g, 4000), "y")


def test_runaway_members_are_warned_of():
    with pytest.warns(UserWarning, match="runaway members"):
        hf.sensitivity(planted(lambda x: x[0] ** -3, 4000), "y")


def test_members_that_ended_early_are_counted(half_collapsed, all_failed):
    early = int((half_collapsed.status != 0).sum())
    with pytest.warns(UserWarning, match=f"{early} of 400 members have no finite.*biased"):
        assert hf.sensitivity(half_collapsed, "population_final").members_used == 400 - early
    with pytest.warns(UserWarning, match=f"{early} of 400 members ended early"):
        hf.sensitivity(half_collapsed, "real_gdp_max")
    for name in ("collapsed", "t_stop"):
        assert hf.sensitivity(half_collapsed, name).S1.idxmax() == "gamma"
    with pytest.raises(hf.InputError, match="40 of 40 members have no finite"):
        hf.sensitivity(all_failed, "real_gdp_max")
