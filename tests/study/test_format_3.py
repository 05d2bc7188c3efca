"""What users stored in format 3 must open in every later release. Never rewrite the fixtures."""

import shutil

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.study.test_format_2 import assert_same_run
from tests.support import DATA

STORED = DATA / "format-3"


def test_a_study_with_noise_correlations_and_named_changes_means_the_same():
    """But for the course of its noise between whole years, whose mean was under 1."""
    stored = xr.load_dataset(STORED / "result.nc")
    assert stored.format_version == 3
    with pytest.warns(hf.ResultWarning, match="noise whose mean was a little under 1"):
        again = hf.run_study(STORED / "result.nc")
    xr.testing.assert_equal(hf.run_study(STORED / "study.toml"), again)
    xr.testing.assert_equal(again.coords.to_dataset(), stored.coords.to_dataset())
    assert_same_run(again, stored)


@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_its_noisy_members_are_never_mixed_with_newer_ones():
    stored = xr.load_dataset(STORED / "result.nc")
    with pytest.raises(hf.InputError, match="made with other equations; run it again"):
        hf.add_members(stored, 4)
    again = hf.run_ensemble(stored)
    assert hf.add_members(again, 4).sizes["member"] == 28
    with pytest.raises(hf.InputError, match="made with other settings"):
        hf.run_ensemble(xr.concat([again, stored], "member"))
    assert hf.sensitivity(stored, "debt_ratio_max").chance.isnull()


UNFINISHED = {"vary": {"mu": "10%"}, "n": 64, "seed": 1, "t_end": 8, "dt": 2}
UNFINISHED |= {"outputs": ["real_gdp"]}


def test_an_unfinished_run_resumes(capsys):
    shutil.copytree(STORED / "plain.nc.partial", "plain.nc.partial")
    ds = hf.run_ensemble(**UNFINISHED, out="plain.nc", progress=True)
    assert "resumed with" in capsys.readouterr().err
    assert_same_run(ds, hf.run_ensemble(**UNFINISHED))


def test_an_unfinished_run_with_noise_is_solved_again_and_so_is_no_mixture(capsys):
    shutil.copytree(STORED / "noisy.nc.partial", "noisy.nc.partial")
    study = UNFINISHED | {"changes": {"gamma": {"noise": 0.3}}}
    ds = hf.run_ensemble(**study, out="noisy.nc")
    assert "solving its members again" in capsys.readouterr().err
    xr.testing.assert_equal(ds, hf.run_ensemble(**study))


def test_a_search_opens_and_gives_its_policies():
    found = xr.load_dataset(STORED / "search.nc")
    ds = hf.run_ensemble({"gamma": "5%"}, 200, scenario=found, t_end=8, seed=1)
    debt = ds.debt_ratio.max("time").mean("member")
    np.testing.assert_allclose(debt, [found.debt_no_policy, *found.debt], rtol=0.02)
