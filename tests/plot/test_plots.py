import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot

import harmoney_fast as hf
from tests.plot.reading import assert_legible, texts_of
from tests.support import workload

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


def screening():
    ds = hf.run_ensemble(workload(), 10, design="morris", seed=1, outputs="capital_max")
    return hf.sensitivity(ds, "capital_max")


PLOTS = {
    "compare": lambda ds: [["FC-000", hf.simulate("MC-100")], "real_gdp"],
    "phase": lambda ds: [{"$mine$": hf.simulate()}, "capital", "extraction"],
    "fan": lambda ds: [ds, "real_gdp"],
    "indices": lambda ds: [hf.sensitivity(ds, "capital_max")],
    "indices_over_time": lambda ds: [hf.sensitivity(ds, "capital")],
    "morris": lambda ds: [screening()],
    "scatter": lambda ds: [ds, "capital_max", "gamma"],
    "boxes": lambda ds: [hf.discover(ds, (ds.mu > 0.13) & (ds.s < 0.08))],
}


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_has_labels_and_a_legend_beside_its_data_and_takes_ax(name, healthy):
    draw, arguments = getattr(hf.plot, name), PLOTS[name](healthy)
    figure = draw(*arguments)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    legend = ax.get_legend().get_window_extent()
    assert ax.get_window_extent().x1 <= legend.x0 < legend.x1 <= figure.bbox.x1

    own, (left, right) = pyplot.subplots(1, 2)
    assert draw(*arguments, ax=right) is own
    assert (left.has_data(), right.has_data()) == (False, True)


def test_every_plot_takes_publication():
    for name in hf.plot.__all__:
        assert inspect.signature(getattr(hf.plot, name)).parameters["publication"].default is False
    with pytest.raises(hf.InputError, match="publication"):
        hf.plot.compare("FC-000", publication="no")


@pytest.mark.parametrize("name", [*PLOTS, "heatmap"])
def test_for_publication_there_are_no_counts_and_no_names_from_the_code(name, healthy):
    arguments = PLOTS[name](healthy) if name in PLOTS else [healthy, "capital_max", "mu", "s"]
    texts = texts_of(getattr(hf.plot, name)(*arguments, publication=True))
    said = " ".join(text.get_text() for text in texts)
    assert not re.search(r"_|\b(mu|gamma|eta)\b|\d members|coverage", said)
    assert re.search(r"GDP|capital of|markup", said)


def test_for_publication_the_names_in_a_meaning_are_spelt_out_too(dear_money):
    effect = hf.difference(dear_money, "debt_ratio_max")
    figure = hf.plot.scatter(dear_money, effect, "r_l_start", publication=True)
    assert_legible(figure)
    (ax,) = figure.axes
    assert [" ".join(text.split()) for text in (ax.get_xlabel(), ax.get_ylabel())] == [
        "time when the change of interest rate on loans starts [year]",
        "debt over GDP: largest value: difference from 'as is' [year]",
    ]
    assert "members" in hf.plot.fan(dear_money, "real_gdp").axes[0].get_title("left")


def test_other_threads_leave_pyplot_alone(healthy):
    with ThreadPoolExecutor(2) as pool:
        figures = pool.map(
            lambda on: hf.plot.fan(healthy, "capital", publication=on), (False, True)
        )
    assert [bool(figure.axes[0].get_title("left")) for figure in figures] == [True, False]
    assert not pyplot.get_fignums()


def test_several_panels_share_a_legend_above_them():
    figure = hf.plot.compare(hf.simulate(["FC-000", "MC-000"]))
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["FC-000", "MC-000"]
    assert len(figure.axes) == 8
    assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


def test_a_fan_shows_the_median_of_those_still_running_and_counts_the_rest(
    half_collapsed, all_failed
):
    (ax,) = hf.plot.fan(half_collapsed, "population").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), half_collapsed.population.median("member"))
    assert f"{int((half_collapsed.status != 0).sum())} ended early" in ax.get_title("left")
    (ax,) = hf.plot.fan(all_failed, "population").axes
    assert "40 ended early" in ax.get_title("left")
    assert ax.texts[0].get_text() == "no member reached t = 0"
    (ax,) = hf.plot.scatter(all_failed, "capital_max", "mu").axes
    assert "40 with no value" in ax.get_title("left")


def test_a_loguniform_parameter_gets_a_log_axis(half_collapsed):
    figure = hf.plot.scatter(half_collapsed, "t_stop", ["gamma", "kappa_1"])
    assert [ax.get_xscale() for ax in figure.axes] == ["log", "linear"]


def test_the_wrong_kind_of_input_is_explained(healthy):
    for draw, message in (
        (lambda: hf.plot.compare(healthy), "use hf.plot.fan"),
        (lambda: hf.plot.fan(hf.simulate(), "capital"), "not a single run"),
        (lambda: hf.plot.fan(healthy, "capital_max"), "needs a series"),
        (lambda: hf.plot.indices(healthy), "needs a table of sensitivity indices"),
        (lambda: hf.plot.indices(hf.sensitivity(healthy, "capital")), "indices_over_time"),
        (lambda: hf.plot.compare("FC-000", ax=pyplot.gca()), "8 panels"),
    ):
        with pytest.raises(hf.InputError, match=message):
            draw()


def test_what_cannot_be_drawn_is_refused_with_the_reason(healthy):
    found = hf.sensitivity(healthy, "debt_ratio_max")
    with pytest.raises(hf.InputError, match="select with a list"):
        hf.plot.indices(found.isel(parameter=0))
    with pytest.raises(hf.InputError, match="lost no_variance"):
        hf.plot.indices(found[["share", "share_conf"]])
    with pytest.raises(hf.InputError, match="never above 0"):
        hf.plot.phase(healthy.isel(member=0), "real_gdp", "-population", log=True)
