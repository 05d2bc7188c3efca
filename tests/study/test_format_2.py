"""What users stored in format 2 must open in every later release. Never rewrite the fixtures."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.support import DATA


@pytest.fixture(autouse=True)
def stored(own_folder):
    shutil.copytree(DATA / "format-2", ".", dirs_exist_ok=True)
    return xr.load_dataset("result.nc")


def assert_same_run(ds, stored):
    """To the solver's tolerance, since another release or CPU may take other steps."""
    names = [name for name in stored if name not in ("steps", "origin")]
    xr.testing.assert_allclose(ds[names], stored[names], rtol=1e-4)


@pytest.mark.slow
def test_a_result_opens_is_analysed_and_runs_again_without_the_file_of_its_path(stored):
    Path("births.csv").unlink()
    assert stored.format_version == 2
    assert dict(stored.sizes) == {"scenario": 2, "member": 24, "time": 5}
    as_is, dear = stored.debt_ratio_max.values
    np.testing.assert_array_equal(hf.difference("result.nc", "debt_ratio_max")[0], dear - as_is)
    assert "dear money" in hf.report("result.nc", "report.html").read_text(encoding="utf-8")
    assert_same_run(hf.run_study("result.nc"), stored)


def test_a_study_file_means_the_same(stored):
    ds = hf.run_study("study.toml")
    assert ds.study == stored.study
    assert_same_run(ds, stored)


@pytest.mark.parametrize(("name", "flags"), [("plain.nc", []), ("compressed.nc", ["--compress"])])
def test_an_unfinished_run_resumes_and_is_one_run(name, flags, stored, capsys):
    assert main(["run", "study.toml", "-o", name, *flags]) == 0
    assert "resumed with 24 already done" in capsys.readouterr().out
    assert_same_run(xr.load_dataset(name), stored)
    assert_same_run(hf.run_study(name), stored)


def test_a_result_of_a_users_model_needs_it_only_to_solve_again():
    ds = xr.load_dataset("own-model.nc")
    xr.testing.assert_equal(hf.summary("own-model.nc", "carbon_max"), ds.carbon.max("time"))
    with pytest.raises(hf.InputError, match="--model"):
        hf.run_study("own-model.nc")
    Path("climate.py").write_text(ds.model_source, encoding="utf-8")
    assert_same_run(hf.run_study("own-model.nc", model="climate.py"), ds)


def test_a_fit_opens_and_takes_a_policy():
    fit = xr.load_dataset("fit.nc")
    assert set(hf.posterior("fit.nc").index) >= {"gamma", "year_zero"}
    assert list(hf.misfit("fit.nc").index) == ["real_gdp"]
    ds = hf.run_ensemble("fit.nc", changes={"r_l": {"start": 30, "to": 0.08}})
    np.testing.assert_allclose(ds.real_gdp[:, :3], fit.real_gdp[:, :3], rtol=1e-4)
