"""What users stored with a release must open in every later one. Never rewrite the fixtures."""

import shutil
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.support import DATA


@pytest.fixture(autouse=True)
def stored(own_folder):
    shutil.copytree(DATA / "format-1", ".", dirs_exist_ok=True)
    return xr.load_dataset("result.nc")


def assert_same_run(ds, stored):
    names = [name for name in stored if name != "steps"]
    ds, stored = (run[names].drop_vars("origin", errors="ignore") for run in (ds, stored))
    xr.testing.assert_allclose(ds, stored, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:n is too small")
def test_a_format_1_result_opens_is_analysed_and_runs_again(stored):
    assert stored.format_version == 1
    assert dict(stored.sizes) == {"scenario": 2, "member": 64, "time": 5}
    total = hf.sensitivity("result.nc", "debt_ratio_max").ST
    assert (total.sel(parameter="kappa_1") > 0.5).all()
    assert (total.sel(parameter="r_m") == 0).all()
    assert "Format 1" in hf.report("result.nc", "report.html").read_text(encoding="utf-8")
    assert_same_run(hf.run_study("result.nc"), stored)


def test_a_format_1_study_runs(stored):
    assert hf.run_study("study.toml").study == stored.study


@pytest.mark.parametrize(("name", "flags"), [("plain.nc", []), ("compressed.nc", ["--compress"])])
def test_a_format_1_unfinished_run_resumes(name, flags, stored, capsys):
    assert main(["run", "study.toml", "-o", name, *flags]) == 0
    assert "resumed with 64 already done" in capsys.readouterr().out
    assert_same_run(xr.load_dataset(name), stored)


def newer(path):
    with netCDF4.Dataset(path, "r+") as file:
        file.format_version = 99


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "format version 99.*upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cut short"),
        (lambda path: path.write_text("a,b"), "not a NetCDF file"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "not a result of harmoney_fast"),
        (Path.unlink, "no such file"),
    ],
)
@pytest.mark.parametrize("use", ["run_study", "summary"])
def test_a_file_that_cannot_be_used_says_why(spoil, message, use):
    spoil(Path("result.nc"))
    with pytest.raises(hf.InputError, match=f"result.nc.*{message}"):
        getattr(hf, use)("result.nc", *["t_stop"] * (use == "summary"))
