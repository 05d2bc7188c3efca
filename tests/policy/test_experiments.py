"""Changes and named scenarios together with sampling, files, workers and reruns."""

import json
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.store.support import interrupt

DEAR = {"r_l": {"start": 80, "to": 0.08}}
SCENARIOS = {"as is": "MC-100", "dear money": {"base": "MC-100", "changes": DEAR}}
STUDY = {
    "vary": {"kappa_1": "10%", "r_l_start": (40, 160)},
    "n": 48,
    "seed": 1,
    "dt": 20,
    "scenario": SCENARIOS,
    "changes": {"beta_n": {"path": {0: 0.03, 87.5: 0.025}}},
    "formulas": {"per_head": "real_gdp / population"},
    "outputs": ["per_head", "r_l_path", "debt_ratio_max", "per_head_at_87.5"],
}
STUDY_FILE = """
n = 48
seed = 1
dt = 20
outputs = ["per_head", "r_l_path", "debt_ratio_max", "per_head_at_87.5"]
[vary]
kappa_1 = "10%"
r_l_start = [40, 160]
[formulas]
per_head = "real_gdp / population"
[changes]
beta_n = { path = PATH }
[scenario]
"as is" = "MC-100"
[scenario."dear money"]
base = "MC-100"
changes.r_l = { start = 80, to = 0.08 }
"""


@pytest.fixture(scope="module")
def experiment():
    return hf.run_ensemble(**STUDY)


def test_the_example_of_four_changes():
    changes = {
        "r_l": {"start": 80, "years": 10, "to": 0.08},
        "gamma": {"start": 120, "until": 130, "factor": 0.5},
        "a": {"start": 0, "growth": 0.005},
        "beta_n": {"path": {0: 0.03, 100: 0.02, 200: 0.012}},
    }
    run = hf.simulate("MC-100", changes=changes)
    assert int(run.status) == 0
    np.testing.assert_allclose(run.r_l_path.sel(time=[80, 85, 90]), [0.05, 0.065, 0.08])
    np.testing.assert_allclose(run.gamma_path[[119, 120, 129, 130]], [0.01, 0.005, 0.005, 0.01])
    np.testing.assert_allclose(run.a_path, np.exp(0.005 * run.time))
    np.testing.assert_allclose(run.beta_n_path.sel(time=[50, 200, 300]), [0.025, 0.012, 0.012])


def test_the_example_of_dear_money():
    vary = {"kappa_1": "10%", "r_l_start": (40, 160)}
    ds = hf.run_ensemble(vary, n=400, scenario=SCENARIOS, seed=1)
    effect = hf.difference(ds, "debt_ratio_max", against="as is")
    peaks = ds.debt_ratio.max("time").values
    np.testing.assert_array_equal(effect.sel(scenario="dear money"), peaks[1] - peaks[0])
    direction = hf.sensitivity(ds, effect).prcc.squeeze()
    assert direction.sel(parameter="r_l_start") < -0.5 < 0.5 < direction.sel(parameter="kappa_1")
    assert "r_l_start" in hf.plot.heatmap(ds, effect, "r_l_start", "kappa_1").axes[0].get_xlabel()


def test_a_member_of_a_scenario_is_the_single_run_with_its_numbers(experiment):
    member = experiment.isel(member=17)
    dear = {"r_l": {"start": float(member.r_l_start), "to": 0.08}}
    for name, own in {"as is": {}, "dear money": dear}.items():
        options = {key: STUDY[key] for key in ("dt", "formulas", "outputs")}
        params = {"kappa_1": float(member.kappa_1)}
        alone = hf.simulate("MC-100", params, changes=STUDY["changes"] | own, **options)
        for output in STUDY["outputs"]:
            np.testing.assert_array_equal(member.sel(scenario=name)[output], alone[output])


@pytest.mark.parametrize(
    ("change", "vary", "expected"),
    [
        ({"by": 0.01}, {"r_l": (0.03, 0.06)}, lambda ds: ds.r_l + 0.01),
        ({"factor": 1.5}, {"r_l": (0.03, 0.06)}, lambda ds: ds.r_l * 1.5),
        ({"to": 0.08}, {"r_l_to": "10%"}, lambda ds: ds.r_l_to),
        ({}, {"r_l_by": (0, 0.01)}, lambda ds: 0.05 + ds.r_l_by),
        ({}, {"r_l_factor": (1, 2)}, lambda ds: 0.05 * ds.r_l_factor),
        ({}, {"r_l_growth": (0, 0.1)}, lambda ds: 0.05 * np.exp(6 * ds.r_l_growth)),
        ({"by": 0.01}, {"r_l_years": (7, 9)}, lambda ds: 0.05 + 0.06 / ds.r_l_years),
        ({"by": 0.01}, {"r_l_until": (5, 15)}, lambda ds: 0.05 + 0.01 * (ds.r_l_until > 10)),
    ],
)
def test_each_number_of_a_change_can_be_varied(change, vary, expected):
    changes = {"r_l": {"start": 4} | change}
    ds = hf.run_ensemble(vary, 11, changes=changes, seed=1, t_end=10, outputs="r_l_path_final")
    np.testing.assert_allclose(ds.r_l_path_final, expected(ds), rtol=1e-12)


@pytest.mark.parametrize("design", ["random", "sobol", "morris", "grid"])
def test_every_design_takes_the_numbers_of_a_change(design):
    vary = {"mu_e_to": (0.1, 0.2), "mu_start": (1, 9)}
    changes, outputs = {"mu": {"to": 0.15}}, ["mu_e_path", "mu_g_path"]
    ds = hf.run_ensemble(vary, 4, design=design, changes=changes, outputs=outputs, t_end=10)
    has_begun = (ds.mu_start <= ds.time).transpose("member", "time")
    np.testing.assert_array_equal(ds.mu_e_path, xr.where(has_begun, ds.mu_e_to, 0.13))
    np.testing.assert_array_equal(ds.mu_g_path, xr.where(has_begun, 0.15, 0.13))


def test_a_scenario_goes_on_top_of_the_call():
    own = {"params": {"mu_e": 0.14}, "initial": {"population": 7}}
    own["changes"] = {"a_g": {"start": 1, "to": 1.2}}
    ds = hf.simulate(
        {"plain": "FC-000", "mine": {"base": "FC-000"} | own},
        {"mu": 0.12},
        changes={"a": {"start": 1, "to": 1.1}},
        outputs=[f"{name}_path_final" for name in ("mu_e", "mu_g", "a_e", "a_g")] + ["population"],
        t_end=2,
    )
    finals = ds.drop_dims("time").to_pandas().filter(like="_final")
    assert finals.values.tolist() == [[0.12, 0.12, 1.1, 1.1], [0.14, 0.12, 1.1, 1.2]]
    assert float(ds.population.sel(scenario="mine", time=0)) == 7


@pytest.mark.parametrize("path", ["{ 0 = 0.03, 87.5 = 0.025 }", "[[0, 0.03], [87.5, 0.025]]"])
def test_a_study_file_equals_the_call(path, experiment):
    Path("study.toml").write_text(STUDY_FILE.replace("PATH", path))
    xr.testing.assert_identical(hf.run_study("study.toml"), experiment)
    one = hf.run_study("study.toml", scenario="as is")
    xr.testing.assert_equal(one, experiment.sel(scenario="as is", drop=True))


def test_a_result_runs_again_to_the_same_bits_when_the_file_of_its_path_is_gone(experiment):
    Path("studies").mkdir()
    Path("studies/study.toml").write_text(STUDY_FILE.replace("PATH", '"births.csv"'))
    Path("studies/births.csv").write_text("year,births\n0,0.03\n87.5,0.025\n")
    with hf.run_study("studies/study.toml", out="a.nc") as streamed:
        xr.testing.assert_identical(streamed, experiment)
    Path("studies/births.csv").unlink()
    xr.testing.assert_identical(hf.run_study("a.nc"), experiment)


def test_a_result_never_reads_a_file_that_it_names(experiment, no_solving):
    Path("mine.csv").write_text("0,0.03\n")
    changes = {"beta_n": {"path": "mine.csv"}}
    for edit in (
        {"changes": changes},
        {"scenario": {"as is": {"base": "MC-100", "Changes": changes}}},
    ):
        study = json.dumps(json.loads(experiment.study) | edit)
        with pytest.raises(hf.InputError, match="damaged"):
            hf.run_ensemble(experiment.assign_attrs(study=study))


def test_a_path_of_the_greatest_length_is_stored_and_runs_again():
    years = np.linspace(0, 30, 10_000)
    changes = {"r_l": {"path": pd.Series(0.05 + 0.01 * np.sin(years), years)}}
    options = {"changes": changes, "t_end": 30, "outputs": ["r_l_path", "debt_ratio"]}
    with hf.run_ensemble({"mu": "5%"}, 3, out="a.nc", **options) as ds:
        np.testing.assert_allclose(ds.r_l_path[0], 0.05 + 0.01 * np.sin(ds.time), rtol=1e-6)
        xr.testing.assert_identical(hf.run_study("a.nc"), ds)


@pytest.mark.parametrize(
    "content",
    [
        b"0,0.03\n87.5,0.025",
        "\ufeffBirths, 2020 edition\r\n\r\nJahr;Rate\r\n0;0,03\r\n87,5;0,025\r\n".encode(),
        "year\trate\nyr\t1/yr\n87.5\t2.5%\n0\t3%\n".encode("utf-16"),
        b"rate,Year\n0.03,0\n0.025,87.5\n",
        b",year,rate\n0,0,0.03\n1,87.5,0.025\n",
        b"# year rate\n0.0e+00 3.0e-02\n8.75e+01 2.5e-02\n",
    ],
)
def test_a_path_file_as_people_save_it(content):
    Path("births.csv").write_bytes(content)
    run = hf.simulate(changes={"beta_n": {"path": "births.csv"}}, t_end=175, dt=43.75)
    np.testing.assert_allclose(run.beta_n_path, [0.03, 0.0275, 0.025, 0.025, 0.025])


@pytest.mark.parametrize("header", ["year,r_l (%)", "year,r_l\nyr,percent", "month,r_l"])
def test_a_path_file_in_other_units_is_refused(header, no_solving):
    Path("rates.csv").write_text(f"{header}\n0,5\n80,8\n")
    with pytest.raises(hf.InputError, match="takes fractions and years"):
        hf.simulate(changes={"r_l": {"path": "rates.csv"}})


def test_an_interrupted_experiment_resumes_but_not_with_another_change(experiment):
    interrupt(1, **STUDY)
    other = STUDY | {"changes": {"beta_n": {"path": {0: 0.03, 87.5: 0.026}}}}
    with pytest.raises(hf.InputError, match="differs: changes.beta_n.path"):
        hf.run_ensemble(**other, out="a.nc")
    with hf.run_ensemble(**STUDY, out="a.nc") as resumed:
        xr.testing.assert_identical(resumed, experiment)


@pytest.mark.slow
def test_dask_gives_the_same_bits(experiment):
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        xr.testing.assert_identical(hf.run_ensemble(**STUDY), experiment)


@pytest.mark.parametrize(
    "cut",
    [
        lambda ds: ds.isel(member=[30, 2, 11]),
        lambda ds: ds.sortby("kappa_1"),
        lambda ds: ds.sel(scenario="dear money"),
        lambda ds: ds.sel(scenario=["dear money", "as is"]).isel(member=slice(5)),
        lambda ds: ds.where(ds.kappa_1 > 1.6, drop=True),
        lambda ds: ds.isel(member=5),
    ],
)
def test_a_part_of_a_result_that_was_saved_runs_just_that_part(cut, experiment):
    part = cut(experiment)
    part.to_netcdf("part.nc")
    again = hf.run_study("part.nc")
    np.testing.assert_array_equal(again.member, part.member)
    for name in ("per_head", "debt_ratio_max", "r_l_start"):
        np.testing.assert_array_equal(again[name].squeeze(), part[name])


def test_a_policy_on_the_members_of_a_result():
    settings = {"params": {"delta": 0.031}, "dt": 30, "outputs": "debt_ratio", "seed": 1}
    first = hf.run_ensemble({"kappa_1": "10%"}, 9, scenario="MC-100", **settings)
    expected = hf.run_ensemble({"kappa_1": "10%"}, 9, scenario=SCENARIOS, **settings)
    xr.testing.assert_identical(hf.run_ensemble(first, scenario=SCENARIOS), expected)
    without_bases = {"as is": {}, "dear money": {"changes": DEAR}}
    xr.testing.assert_identical(hf.run_ensemble(first, scenario=without_bases), expected)
    changed = hf.run_ensemble(first.isel(member=[4, 2]), changes=DEAR, params={"r_m": 0.01})
    xr.testing.assert_equal(
        changed.debt_ratio, expected.debt_ratio.sel(scenario="dear money", member=[4, 2], drop=True)
    )


def test_what_a_call_adds_to_a_single_scenario_wins_over_its_own(experiment):
    cheap = {"changes": {"r_l": {"start": 3, "to": 0.02}}}
    ds = hf.run_ensemble(experiment.sel(scenario="dear money"), **cheap)
    assert (ds.r_l_path[:, -1] == 0.02).all()
    both = hf.run_ensemble(experiment, **cheap)
    assert both.r_l_path[:, 0, -1].values.tolist() == [0.02, 0.08]
    Path("a.toml").write_text(STUDY_FILE.replace("PATH", "[[0, 0.03], [87.5, 0.025]]"))
    assert main(["run", "a.toml", "--scenario=dear money", "--change=r_l:start=3,to=0.02"]) == 0
    np.testing.assert_array_equal(xr.load_dataset("a.nc").per_head, ds.per_head)


def test_a_result_runs_again_in_one_of_its_scenarios_and_with_new_formulas(experiment):
    experiment.to_netcdf("a.nc")
    ds = hf.run_study("a.nc", scenario="As is", formulas=STUDY["formulas"] | {"x": "2 * per_head"})
    np.testing.assert_array_equal(ds.x, 2 * experiment.per_head.sel(scenario="as is"))
    with pytest.raises(hf.InputError, match="did you mean dear money"):
        hf.run_study("a.nc", scenario="dear mony")


def test_joined_runs_of_other_settings_do_not_run_again(experiment):
    other = hf.run_ensemble(**STUDY | {"changes": {}})
    singles = [hf.simulate(params={"r_l": r_l}, t_end=1) for r_l in (0.04, 0.06)]
    for parts in ([experiment, other], singles):
        with pytest.raises(hf.InputError, match="only the first one's"):
            hf.run_ensemble(xr.concat(parts, "member"))


@pytest.mark.filterwarnings("ignore:unconstrained by the data")
def test_a_policy_on_a_fit_keeps_its_members_and_their_calendar():
    truth = hf.simulate("MC-100", t_end=40, dt=4).real_gdp.to_series()
    observed = {"real_gdp": truth.set_axis(truth.index + 1900)}
    options = {
        "scenario": "MC-100",
        "year_zero": (1895, 1900),
        "error": 0.05,
        "t_end": 100,
        "seed": 1,
    }
    fit = hf.calibrate(observed, {"gamma": "20%"}, n=40, **options)
    ds = hf.run_ensemble(fit, scenario=SCENARIOS)
    np.testing.assert_array_equal(ds.real_gdp.sel(scenario="as is"), fit.real_gdp)
    np.testing.assert_array_equal(ds.year_zero, fit.year_zero)
    assert (ds.debt_ratio[0, :, -1] != ds.debt_ratio[1, :, -1]).all()
    dated = fit.assign_coords(r_l_start=1950 - fit.year_zero)
    ds = hf.run_ensemble(dated, changes={"r_l": {"to": 0.08}}, outputs="r_l_path")
    np.testing.assert_array_equal(ds.r_l_path == 0.08, ds.year_zero + ds.time >= 1950)
    with pytest.raises(hf.InputError, match="no scenario changes r_l"):
        hf.run_ensemble(dated)
