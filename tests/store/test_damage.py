"""A lost write, anywhere in an unfinished run, never reaches the result."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from tests.store.support import STUDY, interrupt, zero

SMALL = STUDY | {"n": 128, "n_jobs": 2, "outputs": ["real_gdp", "debt_ratio_max"]}
PAGE = 4096


@pytest.fixture(scope="module")
def expected():
    return hf.run_ensemble(**SMALL)


def resume(**options):
    with hf.run_ensemble(**SMALL | options, out="a.nc") as ds:
        return ds.load()


@pytest.mark.parametrize("compress", [False, True])
def test_any_page_of_the_data_may_be_lost(compress, expected, capsys):
    """Some pages hold blocks, and others the sample, the attributes or HDF5's own trees."""
    interrupt(6, **SMALL, compress=compress)
    os.rename("a.nc.partial", "whole")
    for start in range(0, os.path.getsize("whole/data"), PAGE):
        shutil.copytree("whole", "a.nc.partial")
        zero("a.nc.partial/data", start)
        xr.testing.assert_identical(resume(compress=compress), expected)
        os.remove("a.nc")
    said = capsys.readouterr().err
    assert "did not pass their check" in said
    assert compress is False or "6 of 6" not in said


def test_the_zeros_of_a_lost_write_do_not_pass_for_results():
    study = STUDY | {"n": 2000, "outputs": ["real_gdp"], "t_end": 15}
    whole = hf.run_ensemble(**study)
    interrupt(**study)
    content = Path("a.nc.partial/data").read_bytes()
    zero(
        "a.nc.partial/data",
        max(content.find(row.tobytes()) for row in whole.real_gdp.values[::125]),
    )
    with hf.run_ensemble(**study, out="a.nc") as resumed:
        assert (resumed.real_gdp == 0).sum() == 0
        xr.testing.assert_identical(resumed, whole)


def test_one_flipped_bit_costs_one_block(expected, capsys):
    interrupt(4, **SMALL | {"n_jobs": 2})
    data = Path("a.nc.partial/data")
    content = bytearray(data.read_bytes())
    found = (content.find(value.tobytes()) for value in expected.real_gdp.values[:, -1])
    content[max(found)] ^= 1
    data.write_bytes(content)
    xr.testing.assert_identical(resume(), expected)
    assert "1 of 4 finished blocks" in capsys.readouterr().err


def test_a_block_that_was_solved_again_is_kept(expected, capsys):
    interrupt(4, **SMALL, compress=True)
    zero("a.nc.partial/data", 0, 100)
    interrupt(4, **SMALL, compress=True)
    assert "1 of 4" in capsys.readouterr().err
    xr.testing.assert_identical(resume(compress=True), expected)
    assert "did not pass" not in capsys.readouterr().err


@pytest.mark.parametrize("start", [0, 200])
@pytest.mark.parametrize("name", ["journal", "sample.npy"])
def test_a_damaged_journal_or_sample_is_made_good(name, start, expected):
    interrupt(6, **SMALL)
    zero(Path("a.nc.partial", name), start, 100)
    xr.testing.assert_identical(resume(), expected)


@pytest.mark.parametrize("start", [0, 200, 700])
@pytest.mark.parametrize("name", ["addresses.npz", "manifest.json"])
def test_a_damaged_index_is_refused(name, start):
    interrupt(**SMALL)
    zero(Path("a.nc.partial", name), start, 300)
    with pytest.raises(hf.InputError, match=f"{name} is damaged; delete a.nc.partial"):
        resume()
