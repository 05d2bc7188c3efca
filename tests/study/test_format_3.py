"""What users stored in format 3 must open in every later release. Never rewrite the fixtures."""

import numpy as np
import xarray as xr

import harmoney_fast as hf
from tests.study.test_format_2 import assert_same_run
from tests.support import DATA

STORED = DATA / "format-3"


def test_a_study_with_noise_correlations_and_named_changes_means_the_same():
    stored = xr.load_dataset(STORED / "result.nc")
    assert stored.format_version == 3
    assert_same_run(hf.run_study(STORED / "study.toml"), stored)
    assert_same_run(hf.run_study(STORED / "result.nc"), stored)


def test_a_search_opens_and_gives_its_policies():
    found = xr.load_dataset(STORED / "search.nc")
    ds = hf.run_ensemble({"gamma": "5%"}, 200, scenario=found, t_end=8, seed=1)
    debt = ds.debt_ratio.max("time").mean("member")
    np.testing.assert_allclose(debt, [found.debt_no_policy, *found.debt], rtol=0.02)
