"""What is written whole: fits and workbooks. And results that other programs have saved again."""

import errno
import re
import shutil
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.ensemble.crowd import FIT
from tests.store.support import STUDY
from tests.support import run_python

pytestmark = pytest.mark.filterwarnings("ignore::harmoney_fast.FitWarning")
FITTING = FIT | {"vary": {"beta_n": "20%"}, "n": 100, "seed": 1, "out": "fit.nc"}


def test_room_for_a_fit_is_checked_first_with_its_fitted_series(monkeypatch, no_solving):
    usage = shutil.disk_usage(".")._replace(free=1e6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(hf.InputError, match="of disk"):
        hf.calibrate(**FITTING | {"n": 4000, "outputs": ["population_max"]})


def test_a_fit_that_meets_a_full_disk_is_not_lost(monkeypatch, tmp_path):
    def write_bytes(path, content, usual=Path.write_bytes):
        if path.resolve().parent == tmp_path:
            raise OSError(errno.ENOSPC, "No space left on device")
        return usual(path, content)

    (spare := tmp_path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    with pytest.raises(OSError, match=r"cannot write fit\.nc: No space left") as caught:
        hf.calibrate(**FITTING)
    kept = re.search("saved as (.*) instead", caught.value.__notes__[0])[1]
    xr.testing.assert_identical(xr.load_dataset(kept), caught.value.dataset)
    assert [path.name for path in tmp_path.iterdir()] == ["spare"]


def test_a_workbook_has_every_digit_and_says_what_its_numbers_are(expected):
    hf.to_csv(expected.assign_attrs(references="=1+1"), "a.xlsx", "real_gdp_max")
    table = pd.read_excel("a.xlsx")
    assert table.real_gdp_max.tolist() == hf.summary(expected, "real_gdp_max").values.tolist()
    rows = {row[0].value: row for row in openpyxl.load_workbook("a.xlsx")["about"]}
    assert rows["real_gdp_max"][1].value == expected.real_gdp.units
    assert rows["seed"][1].value == str(STUDY["seed"])
    assert (rows["references"][1].value, rows["references"][1].data_type) == ("=1+1", "s")


@pytest.mark.slow
def test_a_file_saved_by_netcdf4_may_be_open_twice():
    """HDF5 itself crashes on its text once one of two handles is closed."""
    ds = hf.run_ensemble({"mu": "5%"}, 3, scenario=["FC-000", "MC-100"], t_end=5, year_zero=0)
    ds.to_netcdf("twice.nc", engine="netcdf4")
    code = (
        "import xarray as xr, harmoney_fast as hf, harmoney_fast._storage.opening as opening\n"
        "opening.MOST_LOADED = 0\n"
        "held, *others = (hf.calendar('twice.nc') for _ in range(4))\n"
        "for other in reversed(others): other.close()\n"
        "hf.summary('twice.nc', 'real_gdp_max')\n"
        "for _ in range(3): xr.load_dataset('twice.nc')\n"
        "print(held.real_gdp.values.shape)"
    )
    assert run_python(code).stdout.strip() == "(2, 3, 6)"
