import warnings

import numpy as np
import pytest

import harmoney_fast as hf
from harmoney_fast._analysis.discovery import find_boxes


@pytest.fixture(scope="module")
def cube():
    vary = dict.fromkeys(["kappa_0", "kappa_1", "mu", "a_ponzi", "r_m"], (0, 1))
    return hf.run_ensemble(vary, 6000, seed=1, outputs=[], t_end=0.001)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_planted_box_is_recovered(cube, noise):
    inside = (cube.mu > 0.3) & (cube.mu < 0.7) & (cube.kappa_1 > 0.6)
    found = hf.discover(cube, inside ^ (np.random.default_rng(1).random(6000) < noise))
    (box,) = found.boxes
    assert list(box.limits) == ["kappa_1", "mu"]
    np.testing.assert_allclose(list(box.limits.values()), [(0.6, np.inf), (0.3, 0.7)], atol=0.01)
    held = found.points.query("held_out")
    caught = held.mu.between(*box.limits["mu"]) & held.kappa_1.between(*box.limits["kappa_1"])
    assert box.density == pytest.approx(held.hit[caught].mean())
    assert box.coverage == pytest.approx(caught[held.hit].mean())
    assert box.density > 0.98 - 1.5 * noise


def test_two_planted_boxes_are_recovered(cube):
    found = hf.discover(cube, lambda ds: (ds.mu < 0.1) | ((ds.r_m > 0.7) & (ds.kappa_0 > 0.7)))
    assert sorted(list(box.limits) for box in found.boxes) == [["kappa_0", "r_m"], ["mu"]]
    assert min(found.coverage, found.density) > 0.97


def test_a_box_that_cannot_be_judged_is_not_given(cube):
    few = cube.isel(member=slice(100))
    is_fitted = ~hf.discover(few, few.mu > 0.5).points.held_out.to_numpy()
    moved = few.assign_coords(mu=few.mu + is_fitted)
    assert hf.discover(moved, is_fitted & (few.mu.values > 0.7)).boxes == []


def test_chance_gives_no_box(cube):
    found = hf.discover(cube, np.random.default_rng(1).random(6000) < 0.3)
    assert found.boxes == []
    assert "no box" in repr(found)


def test_collapse_comes_from_a_resource_that_regenerates_slowly(half_collapsed):
    found = hf.discover(half_collapsed, "collapsed")
    assert found.to_frame().rule[1].startswith("gamma <= ")
    assert found.density > 0.9
    assert found.members_ended_early == (half_collapsed.status != 0).sum()


def test_text_means_what_the_comparison_does(healthy):
    peak = healthy.debt_ratio.max("time")
    threshold = round(float(peak.median()), 3)
    by_text = hf.discover(healthy, f"debt_ratio_max > {threshold}")
    assert by_text.boxes
    assert by_text.boxes == hf.discover(healthy, peak > threshold).boxes


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("collapsed", "holds for 0 of 400"),
        ("debt_ratio > 1", "is a series"),
        ("debt_ratio_max > print(1)", "unknown function 'print'"),
        ("debt_ratio_max", "true or false for each member"),
        ([True, False], "true or false for each member"),
    ],
)
def test_bad_conditions(healthy, condition, message):
    with pytest.raises(hf.InputError, match=message):
        hf.discover(healthy, condition)


def test_mere_noise_gets_no_box_without_a_warning(thousand):
    few, unwarned = thousand.isel(member=slice(300)), 0
    for seed in range(10):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = hf.discover(few, np.random.default_rng(seed).random(300) < 0.3)
        assert all(box.density > found.base_rate for box in found.boxes)
        unwarned += len(found.boxes) - sum("may be chance" in str(w.message) for w in caught)
    assert unwarned <= 2


def test_the_printed_rule_of_a_narrow_range_picks_the_members_of_its_box():
    ds = hf.run_ensemble({"kappa_1": (1.4999, 1.5001)}, 200, seed=1, t_end=1)
    found = hf.discover(ds, "kappa_1 > 1.49995 and kappa_1 < 1.50004")
    picked = found.points.eval(str(found.boxes[0]))
    assert (picked == found.points.hit).mean() > 0.97


@pytest.mark.parametrize(("low", "width"), [(0, 1e-8), (0, 1e40), (1e6, 1e-3)])
def test_a_box_does_not_depend_on_the_scale_of_a_parameter(low, width):
    x = np.random.default_rng(0).random((500, 3))
    hit = (x[:, 0] > 0.6) & (x[:, 2] < 0.5)
    (usual,) = find_boxes(x, hit, 3)
    (scaled,) = find_boxes(low + width * x, hit, 3)
    assert list(scaled) == list(usual) == [0, 2]
    for column, ends in usual.items():
        np.testing.assert_allclose((np.array(scaled[column]) - low) / width, ends, atol=1e-6)
