"""Files that other programs read, and results that they have saved again."""

import os
import shutil
import subprocess

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._storage import hdf5
from tests.ensemble.crowd import FIT
from tests.store.support import STUDY

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")


@pytest.mark.parametrize("unit", ["Gt CO2 since 1850", "days since 2000-01-01", "days", "hours"])
def test_a_unit_that_looks_like_a_time_leaves_the_numbers_as_they_are(unit):
    model = hf.Model()
    model.state("x", 0, unit=unit)
    model.rate("x")(lambda t, s, p: 1.5)
    study = STUDY | {"n": 4, "model": model, "outputs": ["x", "x_max"]}
    expected = hf.run_ensemble(**study)
    xr.testing.assert_identical(hf.run_ensemble(**study, out="a.nc"), expected)
    xr.testing.assert_equal(xr.load_dataset("a.nc"), expected)
    for format in ("NETCDF4", "NETCDF3_64BIT"):
        expected.to_netcdf("own.nc", format=format)
        xr.testing.assert_identical(hf.summary("own.nc", "x_max"), hf.summary(expected, "x_max"))


def test_a_fit_to_data_in_such_a_unit_opens():
    years, values = zip(*FIT["observed"]["population"].items(), strict=True)
    data = xr.DataArray(list(values), {"year": list(years)}, attrs={"units": "% change since 1900"})
    fit = hf.calibrate({"population": data}, {"beta_n": "20%"}, n=100, seed=1, t_end=30, out="a.nc")
    assert fit.fitted_population.units == "% change since 1900"
    xr.testing.assert_equal(xr.load_dataset("a.nc"), fit)


def test_dates_that_a_user_saved_with_a_result_stay_dates(expected):
    dates = pd.date_range("2000-01-01", periods=expected.sizes["time"], freq="YS")
    expected.assign_coords(date=("time", dates)).to_netcdf("dated.nc")
    hf.to_csv("dated.nc", "dated.csv")
    assert pd.read_csv("dated.csv").date[1] == "2001-01-01"


@pytest.mark.parametrize(
    ("engine", "compression"), [("netcdf4", "zstd"), ("netcdf4", "zlib"), ("h5netcdf", "lzf")]
)
def test_a_result_that_was_saved_with_another_compressor_is_read(engine, compression, expected):
    with netCDF4.Dataset("trial.nc", "w") as file:
        if compression == "zstd" and not file.has_zstd_filter():
            pytest.skip("this netCDF4 has no zstd")
    expected.to_netcdf("z.nc", engine=engine, encoding={"real_gdp": {"compression": compression}})
    xr.testing.assert_equal(*(hf.summary(ds, "real_gdp_max") for ds in ("z.nc", expected)))


def test_a_compressor_that_nothing_here_has_is_named(expected):
    expected.to_netcdf("z.nc", engine="h5netcdf")
    with h5py.File("z.nc", "r+") as file:
        options = {"compression": 40_000, "allow_unknown_filter": True, "chunks": True}
        packed = file.create_dataset("packed", file["member"].shape, "f8", **options)
        packed.dims[0].attach_scale(file["member"])
        packed.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(hf.InputError, match="compressed with HDF5's filter 40000"):
        hf.summary("z.nc", "real_gdp_max")


@pytest.mark.slow
def test_no_file_has_an_attribute_that_r_cannot_read():
    """R's ncdf4 warns of whole numbers of 64 bits. Where R is installed, it reads them too."""
    goal = {"minimize": {"debt": "debt_ratio_max"}, "t_end": 5, "evaluations": 64, "seed": 1}
    hf.optimize({"kappa_1": (1, 2)}, **goal, out="search.nc").to_netcdf("saved-search.nc")
    hf.calibrate(**FIT, vary={"beta_n": "20%"}, n=100, seed=1, out="fit.nc")
    hf.run_ensemble(**STUDY, out="runs.nc")
    for line in ("steady-state MC-100", "continuation mu 0.1 0.13 MC-100", "simulate MC-100"):
        assert main([*line.split(), "-o", f"{line.split()[0]}.nc"]) == 0
    for name in os.listdir():
        with netCDF4.Dataset(name) as file:
            for owner in (file, *file.variables.values()):
                kinds = {np.asarray(owner.getncattr(key)).dtype.name for key in owner.ncattrs()}
                assert "int64" not in kinds, (name, owner.name)
    if shutil.which("Rscript"):
        code = """if (require(ncdf4, quietly = TRUE)) for (name in list.files()) {
            file <- nc_open(name); ncatt_get(file, 0); nc_close(file) }"""
        done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
        assert done.returncode == 0
        assert "8-byte" not in done.stdout + done.stderr


def assert_lists_its_variables(path, dimension, names):
    with h5py.File(path) as file:
        listed = [file[entry[0]].id for entry in file[dimension].attrs["REFERENCE_LIST"]]
        assert len(listed) == len(set(listed))
        assert {file[name].id for name in names} <= set(listed)
        assert h5py.h5ds.is_attached(file[names[0]].id, file[dimension].id, 0)


@pytest.mark.parametrize("is_streamed", [True, False])
def test_a_file_of_many_variables_is_whole(is_streamed, monkeypatch):
    monkeypatch.setattr(hdf5, "_VARIABLES_IN_A_BATCH", 4)
    names = [f"population_at_{year}" for year in range(15)]
    study = STUDY | {"n": 4, "outputs": [*names, "capital"]}
    expected = hf.run_ensemble(**study)
    if is_streamed:
        hf.run_ensemble(**study, out="a.nc")
    else:
        with open("a.nc", "wb") as file:
            file.write(hdf5.as_bytes(expected))
    assert_lists_its_variables("a.nc", "member", names)
    for engine in ("netcdf4", "h5netcdf"):
        xr.testing.assert_identical(xr.load_dataset("a.nc", engine=engine), expected)
    xr.Dataset({"more": ("member", np.ones(4))}).to_netcdf("a.nc", mode="a")
    assert_lists_its_variables("a.nc", "member", [*names, "more"])


@pytest.mark.slow
def test_ten_thousand_summaries_take_about_three_kb_each():
    names = [f"population_at_{step / 100:g}" for step in range(10_000)]
    hf.run_ensemble({"mu": "1%"}, 20, seed=1, t_end=100, outputs=names, out="a.nc")
    assert os.path.getsize("a.nc") < 36e6
    assert_lists_its_variables("a.nc", "member", names)
