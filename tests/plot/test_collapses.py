"""No axis is cropped to the survivors, or flattened by a runaway."""

import numpy as np
import pytest

import harmoney_fast as hf

FINAL = "real_gdp_final"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


@pytest.fixture(scope="module")
def sweep():
    """Those with the least resources collapse."""
    vary = {"lambda_y": (15, 110), "kappa_1": "10%"}
    ds = hf.run_ensemble(vary, 300, scenario="FC-000", seed=1, dt=10, outputs="real_gdp")
    assert ds.lambda_y[ds.status == 0].min() > 25
    return ds


def marked(ax, label):
    (crosses,) = [one for one in ax.collections if one.get_label() == label]
    return np.sort(crosses.get_offsets()[:, 0])


def test_members_that_collapse_are_marked_over_the_whole_range(sweep):
    for figure, label in (
        (hf.plot.scatter(sweep, FINAL, "lambda_y"), "collapsed, with no value"),
        (hf.plot.scatter(sweep, "real_gdp_max", "lambda_y"), "ended early"),
        (hf.plot.boxes(hf.discover(sweep, f"{FINAL} > 30")), "no value"),
    ):
        (ax,) = figure.axes
        assert ax.get_xlim()[0] < 15
        np.testing.assert_array_equal(marked(ax, label), np.sort(sweep.lambda_y[sweep.status == 1]))


def test_a_heatmap_marks_their_cells_and_has_colours_for_the_thriving(sweep):
    mesh, crosses = hf.plot.heatmap(sweep, FINAL, "lambda_y", "kappa_1").axes[0].collections
    assert crosses.get_offsets()[:, 0].max() < 30
    assert mesh.norm.vmax == mesh.get_array().max() > 30


def test_a_run_that_collapses_is_drawn_to_the_last_time():
    run = hf.simulate("FC-000", {"lambda_y": 15}, outputs="population")
    (ax,) = hf.plot.compare(run, "population").axes
    assert ax.get_xlim()[1] >= 300
    assert ax.lines[1].get_xdata() == np.floor(run.t_stop.values) < 200


def test_many_members_whose_gdp_vanished_are_not_off_the_scale(wide):
    (ax,) = hf.plot.scatter(wide, FINAL, "mu").axes
    assert ax.get_ylim()[0] <= 0 < 55 < ax.get_ylim()[1]


def test_a_runaway_does_not_flatten_the_others_across(wide):
    peaks = wide.debt_ratio.max("time").values
    runs = {"sound": wide.isel(member=peaks.argmin()), "broken": wide.isel(member=peaks.argmax())}
    (ax,) = hf.plot.phase(runs, "debt_ratio", "real_gdp").axes
    assert peaks.min() < ax.get_xlim()[1] < 5
    assert ax.get_title("left") == "off the scale: broken"
