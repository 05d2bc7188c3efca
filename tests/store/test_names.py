"""Awkward names, and files that change under a Dataset."""

import os
import pickle
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.store.support import STUDY, interrupt
from tests.support import harmoney, linux_only, not_on_windows, write_study


@pytest.mark.slow
def test_a_name_that_the_code_page_lacks_is_printed():
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = harmoney("run", write_study(n=5), "-o", "Łódź.nc", env=env, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert r"wrote \u0141ód\u017a.nc" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Müller/Łódź 経済.nc",
        "[1] #2 %20 $x.nc",
        pytest.param("a\\b.nc", marks=not_on_windows),
        pytest.param("c:\\d/file:a?mode=zarr ", marks=not_on_windows),
        pytest.param("x" * 252 + ".nc", marks=not_on_windows, id="longest"),
        pytest.param("latin-1 \udcfc/\udcfc.nc", marks=linux_only, id="not UTF-8"),
    ],
)
def test_any_name_is_written_resumed_and_read(name, expected, capsys):
    Path(name).parent.mkdir(exist_ok=True)
    Path("a").mkdir()
    hf.run_ensemble(**STUDY | {"seed": 2}, out="a/b.nc").close()  # not to be taken for a\b.nc
    interrupt(**STUDY, out=name)
    with hf.run_ensemble(**STUDY, out=name) as ds:
        xr.testing.assert_identical(ds, expected)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)).load(), expected)
    xr.testing.assert_identical(hf.run_study(name), expected)
    assert main(["export", name, "real_gdp_max", "-o", name[:99] + ".csv"]) == 0
    assert main(["simulate", "FC-000", "-o", name[:99] + "1.nc"]) == 0
    assert hf.summary(name[:99] + "1.nc", "real_gdp_max") == hf.simulate().real_gdp.max()


@pytest.mark.slow
def test_a_folder_that_netcdf4_cannot_enter_on_windows_is_never_shown_to_it(expected, monkeypatch):
    """Its name counts also where it is only the working folder."""
    monkeypatch.setattr(netCDF4, "Dataset", lambda *a, **k: pytest.fail("netCDF4 was asked"))
    Path("Müller").mkdir()
    monkeypatch.chdir("Müller")
    with hf.run_ensemble(**STUDY, out="a.nc") as ds:
        xr.testing.assert_identical(ds, expected)
    assert main(["simulate", "FC-000", "-o", "one.nc"]) == 0
    assert hf.summary("one.nc", "real_gdp_max") == hf.simulate().real_gdp.max()


def test_a_classic_file_under_an_awkward_name_is_read(expected):
    expected.to_netcdf("classic.nc", format="NETCDF3_64BIT", engine="netcdf4")
    os.rename("classic.nc", "Müller.nc")
    assert (hf.summary("Müller.nc", "real_gdp_max") == expected.real_gdp.max("time")).all()


@pytest.mark.parametrize("name", ["a.nc", "ä.nc"])
@pytest.mark.usefixtures("all_files_are_large")
def test_a_closed_result_never_shows_the_numbers_of_a_later_run(name, expected):
    first = hf.run_ensemble(**STUDY, out=name)
    first.close()
    copies = (first, first.isel(member=[1, 2]), pickle.loads(pickle.dumps(first)))
    hf.run_ensemble(**STUDY | {"seed": 2}, out=name, overwrite=True).close()
    for ds in copies:
        with pytest.raises(hf.InputError, match="replaced or changed after this Dataset"):
            ds.population.load()


@pytest.mark.parametrize("name", ["a.nc", "ä.nc"])
@pytest.mark.usefixtures("all_files_are_large")
def test_a_closed_result_can_still_be_read(name, expected):
    first = hf.run_ensemble(**STUDY, out=name)
    first.close()
    xr.testing.assert_identical(first.load(), expected)


@pytest.mark.usefixtures("all_files_are_large")
def test_a_result_is_still_found_after_a_change_of_folder(expected, monkeypatch):
    ds = hf.run_ensemble(**STUDY, out="a.nc")
    ds.close()
    Path("other").mkdir()
    monkeypatch.chdir("other")
    with ds:
        xr.testing.assert_identical(ds, expected)


@pytest.mark.usefixtures("all_files_are_large")
def test_a_result_that_this_process_holds_open_is_overwritten(expected):
    """Windows replaces no open file, so there the older Dataset has to let go."""
    older = hf.run_ensemble(**STUDY, out="a.nc")
    with hf.run_ensemble(**STUDY | {"n": 5}, out="a.nc", overwrite=True) as newer:
        assert newer.sizes["member"] == 5
    with pytest.raises(hf.InputError) if os.name == "nt" else older:
        xr.testing.assert_identical(older.load(), expected)
