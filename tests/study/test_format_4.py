"""What users stored in format 4 must open in every later release. Never rewrite the fixtures."""

import shutil

import pytest
import xarray as xr

import harmoney_fast as hf
from tests.study.test_format_2 import assert_same_run
from tests.study.test_format_3 import UNFINISHED
from tests.support import DATA

STORED = DATA / "format-4"


@pytest.mark.filterwarnings("error::harmoney_fast.HarmoneyWarning")
def test_a_study_with_noise_means_the_same_and_takes_more_members():
    stored = xr.load_dataset(STORED / "result.nc")
    assert (stored.format_version, stored.kind) == (4, "ensemble")
    assert_same_run(hf.run_study(STORED / "study.toml"), stored)
    assert_same_run(hf.run_study(STORED / "result.nc"), stored)
    assert hf.add_members(stored, 4).sizes["member"] == 28


def test_an_unfinished_run_with_noise_resumes(capsys):
    shutil.copytree(STORED / "noisy.nc.partial", "noisy.nc.partial")
    study = UNFINISHED | {"changes": {"gamma": {"noise": 0.3}}}
    ds = hf.run_ensemble(**study, out="noisy.nc", progress=True)
    assert "resumed with" in capsys.readouterr().err
    assert_same_run(ds, hf.run_ensemble(**study))
