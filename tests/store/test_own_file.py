"""A result never destroys the file that it came from, and never drops what is written into it."""

import gc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.ensemble.crowd import FIT
from tests.support import linux_only, run_python, write_study

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.FitWarning")
STUDY = {"vary": {"mu": "10%"}, "n": 12, "seed": 1, "t_end": 20, "year_zero": 2000}
STUDY |= {"scenario": ["FC-000", "FC-100"], "outputs": ["population", "population_max"]}


def streamed():
    return hf.run_ensemble(**STUDY, out="a.nc")


def dated():
    streamed().close()
    return hf.calendar("a.nc")


MAKERS = {
    "run": streamed,
    "compressed": lambda: hf.run_ensemble(**STUDY, out="a.nc", compress=True),
    "grown": lambda: hf.add_members(hf.run_ensemble(**STUDY), 3, out="a.nc"),
    "fit": lambda: hf.calibrate(**FIT, vary={"beta_n": "20%"}, n=100, seed=1, out="a.nc"),
    "calendar": dated,
    "slice": lambda: streamed().isel(member=slice(5)),
}


@pytest.fixture(params=["small", "large"])
def size(request):
    if request.param == "large":
        request.getfixturevalue("all_files_are_large")
    return request.param


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "scipy"])
@pytest.mark.parametrize("make", ["run", "calendar", "slice"])
def test_a_small_result_is_saved_over_its_own_file(make, engine):
    ds = MAKERS[make]()
    ds.close()
    ds.assign(twice=2 * ds.population).to_netcdf("a.nc", engine=engine)
    saved = xr.load_dataset("a.nc")
    np.testing.assert_array_equal(saved.twice, 2 * ds.population)


@pytest.mark.usefixtures("all_files_are_large")
@pytest.mark.parametrize("is_loaded", [False, True])
@pytest.mark.parametrize("make", MAKERS)
def test_a_large_result_that_is_open_keeps_its_file_whole(make, is_loaded):
    ds = MAKERS[make]()
    if is_loaded:
        ds.load()
    before = Path("a.nc").read_bytes()
    for engine in ("netcdf4", "h5netcdf"):
        with pytest.raises(OSError):
            ds.to_netcdf("a.nc", engine=engine)
    assert Path("a.nc").read_bytes() == before
    assert ds.population.notnull().all()


@pytest.mark.usefixtures("all_files_are_large")
def test_a_large_result_lets_go_of_its_file_when_it_is_closed_or_dropped():
    with streamed() as ds:
        ds.load()
    ds.to_netcdf("a.nc")
    hf.calendar("a.nc")
    gc.collect()
    ds.isel(member=[0]).to_netcdf("a.nc")
    assert xr.load_dataset("a.nc").sizes["member"] == 1


def test_an_analysis_that_still_reads_a_file_keeps_it_whole(size):
    expected = streamed().load()
    expected.close()
    effect = hf.difference("a.nc", "population")
    assert effect.isel(member=0).notnull().all()
    with suppress(PermissionError):
        expected.to_netcdf("a.nc")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), expected)


@linux_only
def test_another_process_saves_over_a_small_result_that_this_one_has():
    ds = streamed()
    run_python("import xarray as xr; xr.load_dataset('a.nc').isel(member=[0]).to_netcdf('a.nc')")
    assert xr.load_dataset("a.nc").sizes["member"] == 1
    xr.testing.assert_identical(ds, hf.run_ensemble(**STUDY))


@pytest.mark.parametrize("make", ["run", "calendar"])
def test_what_is_written_into_a_result_is_kept_there_and_not_in_its_file(make, size):
    ds = MAKERS[make]()
    before = Path("a.nc").read_bytes()
    ds.population[0, 0, 0] = 7
    ds.population_max.values[0] = 1
    ds.status.values[1] = 3
    assert ds.population[0, 0, 0] == 7
    assert (ds.population_max[0] == 1).all()
    assert (ds.status[1] == 3).all()
    assert Path("a.nc").read_bytes() == before


def test_what_is_written_into_a_difference_is_kept():
    ds = hf.run_ensemble(**STUDY)
    by_values, by_index = (hf.difference(ds, "population") for _ in range(2))
    by_values.values[0, 0] = 7
    by_index[0, 0] = 7
    assert (by_values[0, 0] == 7).all()
    xr.testing.assert_identical(by_values, by_index)


@pytest.mark.parametrize(
    "line",
    [
        "run study.toml -o x.csv",
        "run study.toml -o x.CSV.gz",
        "run study.toml -o studies/baseline.toml --overwrite",
        "add a.nc -n 3 -o x.xlsx",
        "calibrate studies/united-states.toml -o x.csv",
        "optimize studies/growth-or-footprint.toml -o x.csv",
        "report a.nc -o x.pdf",
        "report a.nc -o a.nc --overwrite",
        "export a.nc -o study.toml --overwrite",
    ],
)
def test_a_name_that_promises_another_kind_of_file_is_refused(line, capsys, request):
    streamed().close()
    write_study(n=5)
    main(["init", "studies"])
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    request.getfixturevalue("no_solving")
    assert main(line.split()) == 2
    assert "cannot write" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


@pytest.mark.parametrize("write", [hf.report, hf.to_csv])
def test_a_page_or_a_table_does_not_replace_its_own_result(write):
    ds = hf.run_ensemble(**STUDY, out="runs")
    for source in ("runs", ds):
        with pytest.raises(hf.InputError, match="runs is the input"):
            write(source, "runs", overwrite=True)
