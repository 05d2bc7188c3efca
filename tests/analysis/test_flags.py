"""An economy that ran away or died off never counts as fine."""

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._results.result import Result
from harmoney_fast._run.driver import describe_outcomes
from tests.support import DATA, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


def test_the_flags_agree_with_the_series_whatever_is_kept(wide):
    population = wide.population.values
    np.testing.assert_array_equal(wide.runaway, (abs(wide.debt_ratio) > 100).any("time"))
    halved = (population < np.maximum.accumulate(population, axis=1) / 2).any(axis=1)
    np.testing.assert_array_equal(wide.die_off, halved)
    assert 100 < wide.runaway.sum() < wide.die_off.sum() < 400
    bare = hf.run_ensemble(wide, outputs=[], dt=100)
    np.testing.assert_array_equal([bare.runaway, bare.die_off], [wide.runaway, wide.die_off])


def test_no_scenario_of_the_paper_has_a_flag():
    runs = hf.simulate(list(hf.scenarios().name), outputs="population")
    assert runs.sizes["scenario"] == 14
    assert not runs.runaway.any() and not runs.die_off.any()


@pytest.mark.slow
def test_the_demo_counts_them_and_its_indices_can_be_used():
    ds = hf.run_study(ROOT / "ensembles/baseline.toml", outputs="debt_ratio_max")
    said = describe_outcomes(Result(ds))
    assert int(ds.runaway.sum()) == int((ds.debt_ratio_max > 100).sum()) == 409
    assert "409 ran away" in said and f"{int(ds.die_off.sum())} died off" in said
    assert f"{int((~ds.runaway & ~ds.die_off).sum()):,} reached the end with none" in said
    with pytest.warns(UserWarning, match="runaway members"):
        share = hf.sensitivity(ds, "debt_ratio_max").share.to_series().sort_values()
    assert set(share.index[-2:]) == {"mu", "kappa_1"}
    assert share.iloc[-2] > 0.25


@pytest.mark.parametrize("flag", ["runaway", "die_off"])
def test_they_are_analysed_like_collapsed(wide, flag):
    found, boxes = hf.sensitivity(wide, flag), hf.discover(wide, flag)
    assert found.share.idxmax() == "mu"
    assert np.sign(found.prcc).values.tolist() == [-1, 1]
    assert boxes.density > 0.8
    assert found.attrs[f"members_{flag}"] == getattr(boxes, f"members_{flag}") == wide[flag].sum()
    assert f"{int(wide.runaway.sum())} ran away" in repr(boxes)


def test_they_are_derived_for_a_result_that_lacks_them(wide):
    old = wide.drop_vars(["runaway", "die_off"])
    assert describe_outcomes(Result(old)) == describe_outcomes(Result(wide))
    for flag in ("runaway", "die_off"):
        np.testing.assert_array_equal(hf.summary(old, flag), wide[flag])
    for blind in (old.drop_vars("debt_ratio"), old.sel(time=slice(0, 50))):
        assert "unknown ran away" in describe_outcomes(Result(blind))
        assert "members_runaway" not in hf.sensitivity(blind, "real_gdp_max").attrs
        with pytest.raises(hf.InputError, match="runaway is unknown"):
            hf.summary(blind, "runaway")


@pytest.mark.slow
def test_a_result_of_format_1_is_analysed():
    path = DATA / "format-1/result.nc"
    assert hf.report(path, "old.html").stat().st_size > 10_000
    with xr.open_dataset(path) as ds:
        assert "runaway" not in ds
        np.testing.assert_array_equal(hf.summary(path, "failed"), ds.status != 0)
