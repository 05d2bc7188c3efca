"""A search with the rest of the package: files, fits, scenarios, pictures and mistakes."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._search import evolution, judging
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.SearchWarning")
STUDY = {
    "levers": {"thrift_to": (0.8, 1.8), "beta_n": (0.02, 0.03)},
    "maximize": {"output": "mean(real_gdp_mean)"},
    "minimize": {"use": "mean(effect(extraction_total))"},
    "subject_to": ["share(die_off) <= 0.05"],
    "vary": {"gamma": "20%", "thrift_start": (20, 40)},
    "changes": {
        "thrift": {"of": "kappa_1", "start": 30, "years": 10, "to": 1.2},
        "markup": {"of": "mu", "with": "thrift", "by": 0.01},
        "a": {"start": 0, "growth": 0.001},
    },
    "params": {"beta_n": 0.028},
    "scenario": "MC-100",
    "n": 4,
    "t_end": 80,
    "evaluations": 128,
    "seed": 1,
}


@pytest.fixture(scope="module")
def found():
    with warnings.catch_warnings(action="ignore"):
        return hf.optimize(**STUDY)


@pytest.mark.slow
def test_the_same_front_for_any_workers_and_from_its_file(found):
    xr.testing.assert_identical(hf.optimize(**STUDY, n_jobs=1, out="ours.nc"), found)
    found.isel(policy=[1]).to_netcdf("theirs.nc")
    for name in ("ours.nc", "theirs.nc"):
        xr.testing.assert_identical(hf.run_study(name), found)
    assert not hf.run_study("ours.nc", seed=2).thrift_to.equals(found.thrift_to)
    assert list(found.to_dataframe().index) == list(found.policy)
    with pytest.raises(hf.InputError, match="is a search .* It holds policies"):
        hf.sensitivity(found, "output")


def test_its_policies_are_scenarios(found):
    some, study = found.isel(policy=[0, -1]), {"t_end": 80, "outputs": ["real_gdp_mean"]}
    ds = hf.run_ensemble({"gamma": "20%"}, 5, scenario=some, seed=1, out="a.nc", **study)
    assert list(ds.scenario) == ["no policy", *(f"policy {n}" for n in some.policy.values)]
    np.testing.assert_array_equal(ds.coords["thrift_to"], [np.nan, *some.thrift_to])
    np.testing.assert_array_equal(ds.coords["beta_n"], [0.028, *some.beta_n])
    thrift = STUDY["changes"]["thrift"] | {"to": float(some.thrift_to[1])}
    for place, beta_n, changes in (
        (0, 0.028, {"a": STUDY["changes"]["a"]}),
        (2, float(some.beta_n[1]), STUDY["changes"] | {"thrift": thrift}),
    ):
        params = {"beta_n": beta_n, "gamma": float(ds.gamma[3])}
        alone = hf.simulate("MC-100", params, changes=changes, **study)
        assert alone.real_gdp_mean == ds.real_gdp_mean[place, 3]
    xr.testing.assert_equal(hf.run_ensemble(ds.isel(scenario=[0, 2])), ds.isel(scenario=[0, 2]))
    assert (
        hf.simulate(ds.isel(scenario=0, member=1), **study).real_gdp_mean == ds.real_gdp_mean[0, 1]
    )
    assert hf.simulate(found.isel(policy=0), t_end=5).sizes["scenario"] == 2
    masked = found.where(found.policy == 2)
    assert list(hf.simulate(masked, t_end=5).scenario) == ["no policy", "policy 2"]
    hf.to_csv(ds, "a.csv")


def test_its_values_are_those_of_fresh_futures(found):
    outputs = ["real_gdp_mean", "extraction_total"]
    some = found.isel(policy=[0, -1])
    ds = hf.run_ensemble(STUDY["vary"], 600, scenario=some, t_end=80, outputs=outputs, seed=5)
    means = ds[outputs].mean("member")
    use = means.extraction_total.values[1:] - means.extraction_total.values[0]
    assert (abs(some.output - means.real_gdp_mean.values[1:]) < 1.5 * some.output_conf).all()
    assert (abs(some.use - use) < 1.5 * some.use_conf).all() and found.use_no_policy == 0
    assert (found.output != found.output_searched).all()


def test_on_a_fit_with_calendar_changes():
    us = hf.observations("us")
    with warnings.catch_warnings(action="ignore"):
        fit = hf.calibrate(
            {"real_gdp": us.real_gdp_bn_usd2017},
            {"gamma": "50%", "a_growth": (0, 0.01)},
            n=44,
            scenario="MC-100",
            changes={"a": {"start": 0, "growth": 0}},
            year_zero=(1900, 1940),
            t_end=160,
            seed=1,
        )
    changes = {"push": {"of": "a", "calendar": True, "start": 2030, "years": 9, "factor": 1}}
    study = {"maximize": {"gdp": "median(real_gdp_at_2050)"}, "vary": fit, "changes": changes}
    levers = {"push_factor": (0.8, 1.2), "push_start": (2025, 2040)}
    found = hf.optimize(levers, n=4, evaluations=64, seed=1, out="front.nc", **study)
    xr.testing.assert_equal(hf.run_study("front.nc"), found)
    with warnings.catch_warnings(action="error"):
        real = hf.calendar(hf.run_ensemble(fit, scenario=found))
    medians = real.real_gdp.sel(time=2050).median("member").values
    np.testing.assert_allclose([found.gdp_no_policy, found.gdp[0]], medians, rtol=0.1)
    assert found.gdp.units == fit.fitted_real_gdp.units
    with pytest.raises(hf.InputError, match="take at most half"):
        hf.optimize(levers, n=30, **study)
    with pytest.raises(hf.InputError, match="before the member's year zero"):
        hf.optimize({"push_start": (1910, 2040)}, **study)


@pytest.mark.parametrize("twice", [False, True])
def test_ctrl_c_keeps_the_front(monkeypatch, twice):
    def interrupt(*_):
        raise KeyboardInterrupt

    advance = evolution.Evolution.advance
    monkeypatch.setattr(
        evolution.Evolution, "advance", lambda e: interrupt() if e.evaluations else advance(e)
    )
    if twice:
        monkeypatch.setattr(judging, "_resampled", interrupt)
    with pytest.warns(hf.SearchWarning, match="interrupted after 64 policies"):
        found = hf.optimize(**STUDY)
    assert found.output_searched.notnull().all() and found.output.isnull().all() == twice
    assert "interrupted" in hf.report(found, "page.html").read_text()


@pytest.mark.slow
def test_the_commands(capsys):
    shutil.copy(ROOT / "ensembles/growth-or-footprint.toml", "s.toml")
    assert not main(["optimize", "s.toml", "-n", "2", "--evaluations", "64"])
    assert "The best for footprint is policy" in capsys.readouterr().out
    assert not main(["report", "s.nc", "-o", "s.html"])
    assert not main(["optimize", "s.nc", "-o", "again.nc"])
    xr.testing.assert_equal(xr.load_dataset("again.nc"), xr.load_dataset("s.nc"))
    with open("try.toml", "w") as file:
        file.write('scenario = "s.nc"\nn = 2\nt_end = 9\n[vary]\ngamma = "5%"')
    assert not main(["run", "try.toml"])
    assert (
        main(["run", "s.toml", "-o", "b.nc"]) == 2
        and "harmoney optimize" in capsys.readouterr().err
    )
    with open("s.toml", "a") as file:
        file.write('subject_to = ["share(runaway) < 0.1"]')
    assert (
        main(["optimize", "s.toml", "-o", "b.nc"]) == 2
        and "stands under [vary]" in capsys.readouterr().err
    )


@pytest.mark.slow
def test_the_pictures_and_the_report_show_the_numbers(found):
    front, *levers = hf.plot.tradeoffs(found).axes
    lines = {line.get_label(): line.get_xydata() for line in front.lines}
    np.testing.assert_array_equal(lines["no policy"], [[found.output_no_policy, 0]])
    dots = np.vstack(
        [
            xy
            for label, xy in lines.items()
            if label in ("policy", "tied with another, or beaten", "misses a limit")
        ]
    )
    assert sorted(dots[:, 0]) == sorted(found.output) and len(levers) == 2
    assert len(hf.plot.tradeoffs(found, "use", publication=True).axes) == 2
    more = hf.optimize(
        **STUDY | {"minimize": ["mean(debt_ratio_max)", "share(runaway)", "2 * thrift_to + 0"]}
    )
    (parallel,) = hf.plot.tradeoffs(more).axes
    assert len(parallel.get_xticks()) == 4 + 2
    page = hf.report(found.assign_attrs(title="<b>"), "page.html").read_text()
    assert f"output {found.output.max():.4g}" in page and "does most of the work" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"levers": {"gamma": (0.01, 0.02)}}, "gamma is both a lever and uncertain"),
        ({"levers": {"mu_e": (0.1, 0.2)}, "vary": {"mu": "5%"}}, "mu_e is both a lever"),
        ({"levers": {}}, "1 to 30 levers"),
        ({"levers": {"delta": (-1, 1)}}, "valid range"),
        ({"levers": {"markup_by": (-5, 0)}}, "markup takes mu out of its valid range"),
        (
            {"levers": {"s": {"dist": "triangular", "low": 0.1, "mode": 0.2, "high": 0.3}}},
            "no distribution",
        ),
        ({"levers": {"thrift_by": (0, 1)}}, "thrift has no by"),
        ({"maximize": "real_gdp_mean"}, "differs between the futures"),
        ({"maximize": "mean(real_gdp)"}, "is a series"),
        ({"maximize": "mean(real_gdp_meen)"}, "did you mean real_gdp_mean"),
        ({"maximize": "mean(real_gdp_at_2050)"}, "after the end"),
        ({"maximize": "mean(mean(real_gdp_max))"}, "what each future has"),
        ({"maximize": "effect(mean(real_gdp_max))"}, "what each future has"),
        ({"maximize": "quantile(real_gdp_max, 90)"}, "from 0 to 1"),
        ({"maximize": {"beta_n": "mean(real_gdp_max)"}}, "is taken"),
        ({"maximize": {"use": "mean(real_gdp_max)"}}, "both maximized and minimized"),
        ({"maximize": None, "minimize": None}, "1 to 6 goals"),
        ({"subject_to": "share(die_off)"}, "a limit compares"),
        ({"scenario": ["MC-100", "FC-100"]}, "one scenario"),
        ({"vary": None}, "there is one future"),
        ({"n": 10**4, "evaluations": 10**5}, "lower n or evaluations"),
        ({"out": "no/folder.nc"}, "folder"),
    ],
)
def test_mistakes(no_solving, keywords, message):
    with pytest.raises(hf.InputError, match=message):
        hf.optimize(**STUDY | keywords)
