"""A user's model in studies and results."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.store.support import interrupt
from tests.support import ROOT

STUDY = {
    "vary": {"damage": (0, 2), "initial_carbon": (0, 50), "carbon_years_start": (10, 50)},
    "n": 8,
    "seed": 1,
    "t_end": 60,
    "dt": 10,
    "changes": {"carbon_years": {"to": 30}, "delta": {"start": 20, "by": 0.001}},
    "formulas": {"harm": "damage * (carbon / 1000) ** 2"},
    "outputs": ["carbon", "harm", "delta_path", "carbon_per_person_max"],
}


@pytest.fixture(autouse=True)
def model_file(own_folder):
    """It leaves a mark whenever it is run."""
    text = (ROOT / "ensembles/climate.py").read_text() + "\nopen('was-run', 'w').close()\n"
    Path("climate.py").write_text(text)


@pytest.mark.parametrize("design", ["lhs", "random", "sobol", "morris", "grid"])
def test_its_names_work_with_vary_changes_and_formulas_in_every_design(design):
    ds = hf.run_ensemble(**STUDY | {"n": 4}, design=design, model="climate.py")
    np.testing.assert_allclose(ds.carbon[:, 0], ds.initial_carbon)
    np.testing.assert_allclose(ds.harm, ds.damage * (ds.carbon / 1000) ** 2, rtol=1e-12)
    scheduled = 0.03 + 0.001 * (ds.time >= 20)  # the rule acts on the changed value
    np.testing.assert_allclose(ds.delta_path, (1 + ds.harm) * scheduled, rtol=1e-12)


def test_its_names_work_in_tables_and_named_scenarios():
    pd.DataFrame({"Damage": [0.0, 1.0]}).to_csv("members.csv", index=False)
    dirty = {"base": "FC-000", "initial": {"carbon": 500}, "params": {"carbon_years": 50}}
    scenario = {"clean": "FC-000", "dirty": dirty}
    ds = hf.run_ensemble("members.csv", scenario=scenario, model="climate.py", t_end=5)
    assert ds.carbon.sel(time=0).values.tolist() == [[0, 0], [500, 500]]
    assert ds.damage.long_name.startswith("rise of depreciation")


def test_its_ranges_hold_for_changes(no_solving):
    with pytest.raises(hf.InputError, match="damage .* in year 15"):
        hf.simulate(changes={"damage": {"start": 10, "years": 10, "by": -1}}, model="climate.py")


def test_a_result_records_the_model_and_never_runs_it():
    with hf.run_ensemble(**STUDY, model="climate.py", out="a.nc") as ds:
        first = ds.load()
    assert first.model_name == "HARMONEY with climate damage"
    assert first.model_source == Path("climate.py").read_text()
    assert json.loads(first.model_inputs)["carbon_years"]["default"] == 120
    assert json.loads(first.model_driven) == ["delta"]
    assert first.equations != hf.simulate(t_end=1).equations
    Path("was-run").unlink()
    named = json.dumps(json.loads(first.study) | {"model": "climate.py"})
    first.assign_attrs(study=named).to_netcdf("named.nc")
    for result in ("a.nc", "named.nc"):
        assert hf.summary(result, "carbon_max").size == 8
        for again in (hf.run_study, hf.run_ensemble):
            with pytest.raises(hf.InputError, match="with climate damage.*--model"):
                again(result)
    assert not Path("was-run").exists()
    xr.testing.assert_identical(hf.run_study("a.nc", model="climate.py"), first)


def test_solving_again_checks_the_equations_and_not_the_comments():
    first, file = hf.run_ensemble(**STUDY, model="climate.py"), Path("climate.py")
    file.write_text("# a remark\n" + file.read_text())
    xr.testing.assert_equal(hf.run_ensemble(first, model=file), first)
    file.write_text(file.read_text().replace("/ 1000", "/ 1001"))
    with pytest.raises(hf.InputError, match="other equations than those of the model given"):
        hf.run_ensemble(first, model=file)


def test_an_unfinished_run_resumes_only_with_its_own_model():
    study = STUDY | {"scenario": ["FC-000", "MC-100"], "n_jobs": 1}
    interrupt(1, **study, model="climate.py")
    Path("other.py").write_text(Path("climate.py").read_text().replace("/ 1000", "/ 1001"))
    with pytest.raises(hf.InputError, match="equations of the model have changed"):
        hf.run_ensemble(**study, model="other.py", out="a.nc")
    with hf.run_ensemble(**study, model="climate.py", out="a.nc") as resumed:
        xr.testing.assert_identical(resumed, hf.run_ensemble(**study, model="climate.py"))


def test_a_study_file_or_the_command_names_the_model(capsys):
    expected = hf.run_ensemble({"damage": (0, 2)}, 4, seed=1, t_end=9, model="climate.py")
    text = "n = 4\nseed = 1\nt_end = 9\nvary.damage = [0, 2]\n"
    Path("plain.toml").write_text(text)
    assert main(["run", "plain.toml"]) == 2
    assert main(["run", "plain.toml", "--model", "climate.py"]) == 0
    xr.testing.assert_identical(xr.load_dataset("plain.nc"), expected)
    assert main(["simulate", "FC-000", "--model", "climate.py", "--set", "damage=1"]) == 0
    assert "carbon_per_person" in capsys.readouterr().out
    Path("elsewhere").mkdir()
    shutil.move("climate.py", "elsewhere")
    Path("elsewhere/named.toml").write_text(text + 'model = "climate.py"')
    xr.testing.assert_identical(hf.run_study("elsewhere/named.toml"), expected)


@pytest.mark.slow
def test_the_conclusions_are_put_to_the_model():
    model = hf.Model("nobody borrows")
    model.drives("kappa_1")(lambda t, s, p: 0.5 * p.kappa_1)
    own, default = (hf.conclusions({"gamma": "1%"}, 4, model=m) for m in (model, None))
    assert not own.share.equals(default.share)
