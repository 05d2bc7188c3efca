"""`runaway` and `die_off`."""

import pytest
import xarray as xr

import harmoney_fast as hf

WIDE = {"vary": {"mu": (0.08, 0.16), "r_l": (0, 0.12)}, "n": 500, "scenario": "MC-100", "seed": 1}
FLAGS = ["runaway", "die_off"]


@pytest.fixture(scope="module")
def wide():
    return hf.run_ensemble(**WIDE, outputs=["debt_ratio", "population"], dt=0.1, dtype="float64")


def test_neither_is_set_in_the_papers_scenarios():
    runs = hf.simulate(list(hf.scenarios().name), outputs=[])
    assert runs.sizes["scenario"] == 14
    assert not runs.runaway.any() and not runs.die_off.any()


def test_both_agree_with_the_series(wide):
    peak = wide.population.to_pandas().cummax(axis=1).values
    for flag, seen in (
        (wide.runaway, (abs(wide.debt_ratio) > 100).any("time")),
        (wide.die_off, (wide.population < peak / 2).any("time")),
    ):
        assert 20 < flag.sum() < 480
        # In the last moments before an early end, GDP vanishes between two output times.
        assert (flag == seen).sel(member=wide.status == 0).all() and (flag >= seen).all()


@pytest.mark.parametrize("options", [{"dt": 300}, {"outputs": []}, {"outputs": "all", "dt": 7}])
def test_neither_depends_on_what_is_kept(wide, options):
    xr.testing.assert_equal(hf.run_ensemble(**WIDE, **options)[FLAGS], wide[FLAGS])


def test_savings_can_run_away_too():
    run = hf.simulate(initial={"debt_e": -2000}, params={"r_l": 0}, t_end=1)
    assert float(run.debt_ratio[0]) < -100
    assert run.runaway
