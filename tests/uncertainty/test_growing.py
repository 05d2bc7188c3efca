"""Is n enough? `convergence`, `add_members`, and fans by group."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._run import evaluator, members

VARY = {"mu": "5%", "a_ponzi": {"values": [0, 3], "weights": [3, 1]}}
STUDY = {
    "scenario": ["FC-000", "MC-100"],
    "changes": {"weather": {"of": "gamma", "noise": 0.2}},
    "outputs": ["real_gdp", "debt_ratio_max"],
    "t_end": 20,
    "seed": 1,
}


@pytest.mark.parametrize("out", [None, "more.nc"])
def test_a_sobol_design_with_members_added_is_the_larger_design(out, monkeypatch):
    small, large = (hf.run_ensemble(VARY, n, design="sobol", **STUDY) for n in (8, 32))
    solved, solve = [], members.solve_members
    monkeypatch.setattr(
        members, "solve_members", lambda *a, **k: solved.append(a[2]) or solve(*a, **k)
    )
    monkeypatch.setattr(evaluator, "_BLOCK_MEMBERS", 18)
    xr.testing.assert_identical(hf.add_members(small, 24, out), large)
    assert sum(solved) == large.status.size - small.status.size
    xr.testing.assert_identical(hf.add_members(large.isel(member=slice(20)), 4), small)


@pytest.mark.parametrize("design", ["lhs", "random", "morris"])
def test_the_old_members_stay_and_the_new_are_of_the_same_study(design):
    ds = hf.run_ensemble(VARY, 12, design=design, **STUDY).isel(scenario=[1])
    ds = ds.assign(debt_ratio_max=ds.debt_ratio_max + 1)  # which solving again would undo
    more = hf.add_members(hf.add_members(ds, 12), 6)
    count = ds.sizes["member"]
    xr.testing.assert_equal(more.isel(member=slice(count)), ds)
    new = more.isel(member=slice(count, None))
    xr.testing.assert_equal(hf.run_ensemble(new), new)
    assert list(more.member) == list(range(count * 5 // 2))
    assert more.weather_draw.to_series().nunique() == 30
    assert hf.sensitivity(more, "real_gdp_final").members_used == more.sizes["member"]


def test_what_cannot_grow():
    ds = hf.run_ensemble(VARY, 8, **STUDY)
    for given, message in (
        (ds.isel(member=[3, 1]), "as they were drawn"),
        (ds.isel(time=slice(5)), "every time"),
        (ds.drop_vars("real_gdp"), "lacks real_gdp"),
        (hf.run_ensemble(pd.DataFrame({"mu": [0.1, 0.2]}), t_end=1), "are given"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.add_members(given, 4)
    with pytest.warns(hf.InputWarning, match="would have no mine"):
        hf.add_members(ds.assign(mine=ds.mu * 2), 4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_the_intervals_hold_a_far_larger_samples_value():
    vary = {"r_m": (0, 1), "r_l": (0, 0.1), "s": (0.05, 0.1)}

    def run(n, seed):
        ds = hf.run_ensemble(
            vary, n, design=("lhs", "random")[seed % 2], seed=seed, t_end=1e-3, outputs=[]
        )
        return ds, (ds.r_m + 20 * ds.r_l * ds.r_m + 5 * ds.r_l).rename("y")

    large, y = run(100_000, 0)
    truth = dict(zip(("median", "q05", "q95"), np.quantile(y, [0.5, 0.05, 0.95]), strict=True))
    truth["share"] = hf.sensitivity(large, y).share.values[:2]
    held = {name: [] for name in truth}
    for seed in range(1, 61):
        found = hf.convergence(*run(400, seed)).isel(parameter=[0, 1])
        for name in held:
            held[name].append(abs(found[name] - truth[name]) <= found[f"{name}_conf"])
    shares = [np.mean(one) for one in held.values()]
    assert min(shares) > 0.87 and 0.92 < np.mean(shares) < 0.985


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_it_says_what_n_would_do(capsys):
    vary = {"r_m": (0, 1), "r_l": (0, 1)}
    ds, output = (
        hf.run_ensemble(vary, 200, seed=1, t_end=1e-3, outputs=[], out="a.nc"),
        "r_m + 1.1 * r_l",
    )
    first = hf.convergence(ds, output)
    assert not first.settled and first.verdict in repr(first) and list(first.n) == [100, 200]
    assert first["median"].sel(n=100) == hf.summary(ds, output)[:100].median()
    xr.testing.assert_identical(hf.convergence(ds.sortby("r_m"), output), first)
    assert first.verdict in hf.plot.convergence(first).get_suptitle()
    assert not main(["add", "a.nc", "-n", str(2 * first.n_needed), "-o", "b.nc"])
    assert not main(["convergence", "b.nc", output])
    assert "has settled" in capsys.readouterr().out
    sobol = hf.convergence(hf.run_ensemble(VARY, 64, design="sobol", **STUDY), "real_gdp_final")
    assert dict(sobol.share.sizes) == {"scenario": 2, "n": 3, "parameter": 3}
    assert len(hf.plot.convergence(sobol).axes) == 4


def medians(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines if "median" in line.get_label()}


def test_fans_by_group():
    both = hf.run_ensemble(VARY, 40, **STUDY)
    ds = both.isel(scenario=0)
    labels = np.where(ds.mu > ds.mu.median(), "dear", "cheap")
    for by, name, chosen in (
        ("a_ponzi", "a_ponzi = 3 (n = 10)", ds.a_ponzi == 3),
        ("a_ponzi > 1", "a_ponzi > 1: no (n = 30)", ds.a_ponzi == 0),
        (labels, "dear (n = 20)", labels == "dear"),
        (xr.DataArray(labels, {"member": ds.member})[::-1], "cheap (n = 20)", labels == "cheap"),
        ("runaway", "runaway: no (n = 40)", ~ds.runaway),
    ):
        (ax,) = hf.plot.fan(ds, "real_gdp", by=by).axes
        np.testing.assert_allclose(
            medians(ax)[f"{name} median"], ds.real_gdp[chosen].median("member")
        )
    assert [len(medians(ax)) for ax in hf.plot.fan(both, "real_gdp", by="mu").axes] == [3, 3]
    assert (
        len(medians(hf.plot.fan(both, hf.difference(both, "real_gdp"), by="a_ponzi").axes[0])) == 2
    )
    with pytest.raises(hf.InputError, match="needs a summary"):
        hf.plot.fan(ds, "real_gdp", by="real_gdp")
