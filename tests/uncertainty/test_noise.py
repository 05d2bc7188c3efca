"""Random shocks."""

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._run import evaluator
from harmoney_fast._storage.stream import FileStore
from tests import reference_model
from tests.policy import piecewise

WEATHER = {"weather": {"of": "gamma", "noise": 0.2, "memory": 5}}
SMALL = {"t_end": 40, "outputs": ["real_gdp", "gamma_path"], "seed": 1}


def z_of(path, own, size):
    return (np.log(path.values / own) + size**2 / 2) / size


@pytest.mark.parametrize("memory", [0, 5])
def test_its_mean_variance_and_memory(memory):
    changes = {"weather": {"of": "r_m", "noise": 0.5, "memory": memory}, "s": {"noise": 0.01}}
    ds = hf.run_ensemble(
        {},
        4000,
        changes=changes,
        params={"r_m": 2},
        t_end=12,
        dt=0.5,
        seed=1,
        outputs=["r_m_path", "s_path"],
    )
    z = z_of(ds.r_m_path, 2, 0.5)
    path = ds.r_m_path.values
    np.testing.assert_allclose(path[:, 1::2], (path[:, :-1:2] + path[:, 2::2]) / 2, rtol=1e-9)
    z, other = z[:, ::2], z_of(ds.s_path, hf.parameters().default["s"], 0.01)[:, ::2]
    assert min(stats.kstest(year, "norm").pvalue for year in z.T) > 1e-3
    assert path[:, ::2].mean() == pytest.approx(2, rel=0.02)
    assert path[:, 1::2].mean() == pytest.approx(2, rel=0.02)
    lags = abs(np.arange(13) - np.arange(13)[:, None])
    np.testing.assert_allclose(np.cov(z.T), np.exp(-lags / (memory or 1e-9)), atol=0.07)
    assert abs(np.corrcoef(z.T, other.T)[:13, 13:]).max() < 0.06
    assert abs(stats.spearmanr(ds.weather_draw, z[:, 0]).statistic) < 0.05


def test_against_the_plain_model_on_the_same_path():
    changes = {
        "delta": {"start": 0, "growth": 0.01},
        "wear": {"of": "delta", "noise": 0.3, "memory": 2, "start": 3.5, "until": 20},
    }
    run = hf.simulate("FC-000", changes=changes, t_end=24, dt=0.5, seed=4)
    multiplier = run.delta_path / (0.03 * np.exp(0.01 * run.time))
    np.testing.assert_allclose(
        multiplier.where((run.time < 3.5) | (run.time >= 20), 1), 1, rtol=1e-12
    )
    # Between two years it runs straight, so the half year before its end needs the one after.
    longer = hf.simulate(run, changes={"wear": changes["wear"] | {"until": 24, "draw": None}})
    knots = (longer.delta_path / np.exp(0.01 * run.time)).sel(time=np.arange(3.5, 21)).values
    plain = {"jump": {"of": "delta", "start": 3.5, "to": knots[0]}}
    for year, knot in enumerate(knots[1:]):
        plain[f"year{year}"] = {"of": "delta", "start": 3.5 + year, "years": 1, "to": knot}
    plain["back"] = {"of": "delta", "start": 20, "to": 0.03}
    plain["delta"] = changes["delta"]
    expected = piecewise.solve(
        hf.parameters().default.to_dict(), hf.states().FC.to_dict(), plain, run.time.values
    )
    states = {name: expected[name] for name in reference_model.STATES}
    assert piecewise.distance(run, states) < 1e-4
    assert piecewise.distance(hf.simulate(changes=changes, t_end=24, dt=0.5, seed=5), states) > 1e-2


@pytest.fixture(scope="module")
def ds():
    scenario = {name: {"base": name, "changes": WEATHER} for name in ("FC-000", "MC-100")}
    return hf.run_ensemble(
        {"mu": "5%", "weather_memory": (0, 9)}, 70, scenario=scenario | {"calm": "FC-000"}, **SMALL
    )


@pytest.mark.slow
def test_a_member_keeps_its_path(ds, monkeypatch):
    np.testing.assert_array_equal(ds.gamma_path[0], ds.gamma_path[1])
    assert ds.gamma_path[2].std() < 1e-15 and len(np.unique(ds.gamma_path[0, :, 7])) == 70
    some = ds.isel(member=[50, 3])
    xr.testing.assert_equal(hf.run_ensemble(some), some)
    longer = hf.simulate(ds.isel(member=3, scenario=1), t_end=90, dt=0.25)
    np.testing.assert_array_equal(longer.gamma_path[:161:4], ds.gamma_path[1, 3])
    monkeypatch.setattr(evaluator, "_BLOCK_MEMBERS", 16)
    with joblib.parallel_config(backend="loky"):
        xr.testing.assert_equal(hf.run_ensemble(ds, n_jobs=2), ds)


def test_noise_on_given_members_resumes_with_the_seed_that_it_drew(monkeypatch):
    table, put = pd.DataFrame({"mu": np.linspace(0.12, 0.14, 40)}), FileStore.put
    study = SMALL | {"changes": WEATHER, "seed": None, "n_jobs": 1}

    def die_later(store, block, results):
        if block == 2:
            raise KeyboardInterrupt
        put(store, block, results)

    monkeypatch.setattr(evaluator, "_BLOCK_MEMBERS", 8)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FileStore, "put", die_later)
        hf.run_ensemble(table, out="a.nc", **study)
    resumed = hf.run_ensemble(table, out="a.nc", **study)
    xr.testing.assert_identical(
        resumed, hf.run_ensemble(table, **study | {"seed": int(resumed.seed)})
    )


def test_noise_leaves_the_other_draws_alone_and_goes_on_any_members():
    plain = hf.run_ensemble({"mu": "5%"}, 9, **SMALL)
    np.testing.assert_array_equal(
        hf.run_ensemble({"mu": "5%"}, 9, changes=WEATHER, **SMALL).mu, plain.mu
    )
    first, again, other = (hf.run_ensemble(plain, changes=WEATHER, seed=s) for s in (None, None, 2))
    assert first.equals(again) and (first.weather_draw != other.weather_draw).all()
    both = hf.simulate(changes={"mu": {"noise": 0.1}}, t_end=5, seed=1)
    assert (
        both.mu_e_path.equals(both.mu_g_path)
        and both.mu_path.std() > 0
        and "member" not in both.coords
    )
    single = hf.run_ensemble(first, precision="single")
    np.testing.assert_allclose(single.real_gdp, first.real_gdp, rtol=1e-3)
    assert not main(["simulate", "FC-000", "--change", "w:of=gamma,noise=0.1", "--seed", "3"])


@pytest.fixture(scope="module")
def mixed():
    """r_m at year 3 is lognormal: 0.09 of the variance of its logarithm is chance, and 0.16 not."""
    vary = {"r_m": {"dist": "lognormal", "median": 1, "sigma": 0.4}, "s": "1%"}
    return {
        "vary": vary,
        "changes": {"luck": {"of": "r_m", "noise": 0.3}},
        "t_end": 3,
        "seed": 1,
        "formulas": {"y": "log(r_m)"},
        "outputs": ["y"],
    }


@pytest.mark.parametrize(("design", "n"), [("lhs", 2000), ("sobol", 1024), ("morris", 300)])
def test_rankings_say_how_much_is_chance(mixed, design, n):
    ds = hf.run_ensemble(n=n, design=design, **mixed)
    found = hf.sensitivity(ds, "y_final")
    assert list(found.parameter) == ["r_m", "s", *["luck_draw"] * (design == "sobol")]
    if design == "morris":
        assert (ds.luck_draw.values.reshape(n, 3).std(axis=1) < 1).all() and found.mu_star[1] == 0
        return
    assert found.chance == pytest.approx(0.36, abs=0.05) and found.share[0] == pytest.approx(
        0.64, abs=0.04
    )
    assert "left to chance" in hf.plot.indices(found).axes[0].get_title("left")
    np.testing.assert_allclose(hf.sensitivity(ds, "y").chance, 0.36, atol=0.07)


def test_the_other_analyses_leave_the_draw_out(mixed):
    ds = hf.run_ensemble(n=600, **mixed)
    assert "luck_draw" not in str(hf.discover(ds, "y_final > 0.3"))
    assert len(hf.plot.scatter(ds, "y_final").axes) == 2
    page = hf.report(ds, "page.html").read_text()
    assert "left to chance: " in page and "have settled at n = 600" in page
    alone = hf.run_ensemble(n=60, **mixed | {"vary": {}})
    assert "only chance" in hf.report(alone, "alone.html").read_text().lower()
    assert hf.run_ensemble(n=3, design="grid", **mixed).luck_draw.to_series().nunique() == 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.SearchWarning")
def test_a_search_meets_the_same_weather_with_every_policy(ds):
    goals = {
        "maximize": {"gain": "mean(effect(real_gdp_final))"},
        "evaluations": 64,
        "seed": 1,
        "n": 4,
    }
    calm = ds.sel(scenario="calm")
    for futures in (
        {"changes": WEATHER, "t_end": 40},
        {"vary": calm, "changes": {"w": {"of": "s", "noise": 0.1}}},
    ):
        found = hf.optimize({"r_m": (0, 1)}, **goals, **futures, out="a.nc", overwrite=True)
        assert found.gain == 0 and found.gain_conf == 0
        xr.testing.assert_equal(hf.run_study("a.nc"), found)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"changes": {"w": {"of": "cu_ref", "noise": 0.2}}},
            "w could take cu_ref out of its valid range .* noise",
        ),
        (
            {
                "changes": {"w": {"of": "cu_ref", "noise": 0.2}},
                "vary": pd.DataFrame({"s": [0.1]}),
                "n": None,
            },
            "could take",
        ),
        (
            {"changes": {"w": {"of": "a_gg"}}, "vary": {"w_noise": (0, 1)}},
            "with w_noise = 1: .* could take",
        ),
        ({"changes": {"alpha_min": {"noise": 0.5}}}, "as noise could have it"),
        ({"changes": {"w": {"of": "debt", "noise": 0.2}}}, "is a state"),
        ({"changes": {"s": {"noise": -1}}}, "noise = -1 is outside"),
        ({"changes": {"s": {"noise": 0.1, "years": 5}}}, "noise takes no years"),
        ({"changes": {"s": {"start": 1, "by": 0.1, "memory": 5}}}, "memory goes with noise"),
        ({"changes": None}, "vary must say what to vary"),
        ({"design": "morris"}, "needs a parameter to vary"),
    ],
)
def test_mistakes(no_solving, keywords, message):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**{"vary": {}, "n": 8, "changes": WEATHER} | keywords)


def test_what_takes_no_noise(no_solving):
    with pytest.raises(hf.InputError, match="takes no noise, and weather is one"):
        hf.calibrate({"real_gdp": {1: 1, 2: 2, 3: 3}}, {"mu": "5%"}, changes=WEATHER)
    with pytest.raises(hf.InputError, match="takes no noise"):
        hf.system(changes=WEATHER)
