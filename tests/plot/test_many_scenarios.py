"""Plots stay readable with very many scenarios, and with long names."""

import numpy as np
import pytest

import harmoney_fast as hf
from tests.plot.reading import assert_legible

PEAK = "debt_ratio_max"
LONG = (
    "the central bank raises the interest rate on all loans to {} in the twentieth year, for good"
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


def dearer(rates, name):
    changes = {name.format(f"{r:.2%}"): {"r_l": {"start": 500 * r, "to": r}} for r in rates}
    scenarios = {name: {"base": "MC-100", "changes": own} for name, own in changes.items()}
    vary = {"mu": "1%", "kappa_1": "1%"}
    return hf.run_ensemble(vary, 48, scenario=scenarios, seed=1, dt=30, outputs="debt_ratio")


@pytest.fixture(scope="module")
def many():
    return dearer([0.05, *np.linspace(0.01, 0.08, 29)[np.arange(29) != 16]], "to {}")


def entries(figure):
    legend = figure.axes[0].get_legend()
    return [" ".join(text.get_text().split()) for text in legend.texts]


@pytest.mark.slow
def test_the_first_and_the_two_ends_of_the_ranking_are_named(many):
    for figure in (
        hf.plot.fan(many, "debt_ratio"),
        hf.plot.scatter(many, PEAK, "mu"),
        hf.plot.compare(many.isel(member=0), "debt_ratio"),
        hf.plot.phase(many.isel(member=0), "time", "debt_ratio"),
    ):
        assert_legible(figure)
        assert entries(figure)[:7] == [
            *("1. to 8.00%", "2. to 7.75%", "3. to 7.50%", "13. to 5.00%"),
            *("28. to 1.25%", "29. to 1.00%", "the other 23"),
        ]
        assert len({line.get_color() for line in figure.axes[0].lines[:29]}) == 7


def test_only_they_get_panels(many):
    figure = hf.plot.heatmap(many, PEAK, "mu", "kappa_1")
    titles = [ax.get_title("left") for ax in figure.axes[:-1]]
    assert titles == [f"to {rate:.2f}%" for rate in (5, 8, 7.75, 7.5, 1.25, 1)]
    assert figure.axes[0].collections[0].get_array().shape == (2, 2)  # and no grid of 48 levels
    figure = hf.plot.indices(hf.sensitivity(many, many.debt_ratio.max("time")))
    assert len(figure.axes) == 6
    assert "drawn are the first scenario" in figure.get_suptitle()


def test_a_few_of_many_have_colours_of_their_own(many):
    (ax,) = hf.plot.fan(many.isel(scenario=[0, 14, 28]), "debt_ratio").axes
    assert len({line.get_color() for line in ax.lines[:3]}) == 3


@pytest.mark.slow
def test_long_names_keep_what_tells_them_apart():
    rates = np.linspace(0.01, 0.07, 13)
    ds = dearer(rates, LONG)
    for count in (3, 13):
        figure = hf.plot.fan(ds.isel(scenario=slice(count)), "debt_ratio")
        assert_legible(figure)
        for rate, entry in zip(rates[:count], entries(figure), strict=False):
            assert f"{rate:.2%}" in entry
