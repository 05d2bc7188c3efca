"""What a referee would check: scales, marks, colours, and that all text can be read."""

import re

import numpy as np
import pytest
from matplotlib.colors import to_hex

import harmoney_fast as hf
from harmoney_fast._paper import figures as paper
from tests.plot.reading import assert_legible

PEAK = "debt_ratio_max"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


@pytest.fixture(scope="module")
def forty():
    table = hf.parameters()
    names = [name for name in table.name[table.default != 0] if not name.startswith(("w_", "in"))]
    names = [name for name in names if "_in_cost" not in name]
    return hf.run_ensemble(dict.fromkeys(names[:40], "1%"), 400, seed=1, dt=30, outputs="capital")


@pytest.mark.slow
def test_with_two_parameters(wide, dear_money):
    effect = hf.difference(dear_money, PEAK)
    for figure in (
        hf.plot.fan(wide, "debt_ratio"),
        hf.plot.fan(wide.where(wide.runaway), "debt_ratio"),
        hf.plot.fan(dear_money, hf.difference(dear_money, "real_gdp")),
        hf.plot.scatter(wide, PEAK),
        hf.plot.heatmap(dear_money, effect, "r_l_start", "kappa_1"),
        hf.plot.indices(hf.sensitivity(dear_money, PEAK)),
        hf.plot.boxes(hf.discover(wide, "runaway")),
    ):
        assert_legible(figure)


@pytest.mark.slow
def test_with_forty_parameters(forty):
    assert_legible(hf.plot.indices(hf.sensitivity(forty, "capital_max"), top=40))
    assert_legible(hf.plot.indices_over_time(hf.sensitivity(forty, "capital")))
    figure = hf.plot.scatter(forty, "capital_max")
    assert len(figure.axes) == 40
    assert_legible(figure)


def test_axes_have_words_and_units(wide):
    (ax,) = hf.plot.scatter(wide, PEAK, "r_l").axes
    assert ax.get_xlabel() == "interest rate on loans\nr_l [1/year]"
    assert ax.get_ylabel() == "debt over GDP: largest value\ndebt_ratio_max [year]"


def test_members_that_run_away_are_counted_and_do_not_set_the_scale(wide):
    debt = wide.debt_ratio
    for figure, values in (
        (hf.plot.fan(wide, "debt_ratio"), debt),
        (hf.plot.scatter(wide, PEAK, "mu"), debt.max("time", keepdims=True)),
    ):
        (ax,) = figure.axes
        low, high = ax.get_ylim()
        assert debt.median("member").max() < high < 5
        off = re.search(r"(\d+) (go|lie) off the scale", ax.get_title("left"))
        assert int(off[1]) == ((values < low) | (values > high)).any("time").sum() >= 180


@pytest.mark.parametrize("output", ["debt_ratio ** 9", "-exp(debt_ratio)", "0 * debt_ratio"])
def test_values_that_overflow_or_never_move_are_drawn(wide, output):
    ds = wide.where(wide.mu < 0.11).sel(time=slice(None, None, 20))
    last = hf.summary(ds, output).isel(time=-1)
    for figure in (
        hf.plot.fan(ds, output),
        hf.plot.scatter(ds, last, "mu"),
        hf.plot.heatmap(ds, last, "mu", "r_l"),
    ):
        figure.savefig("a.png", dpi=30)
        assert np.isfinite(figure.axes[0].get_ylim()).all()


def test_bars_are_shares_of_the_variance_and_prcc_gives_only_words(healthy):
    found = hf.sensitivity(healthy, "real_gdp_final")
    (ax,) = hf.plot.indices(found, top=4).axes
    best = found.sortby(-found.share).isel(parameter=slice(4))
    np.testing.assert_array_equal([bar.get_width() for bar in ax.patches], best.share)
    assert [text.get_text() for text in ax.get_yticklabels()] == best.parameter.values.tolist()
    ways = [text.get_text().split(", ")[1] for text in ax.texts]
    assert ways == ["raises it" if prcc > 0 else "lowers it" for prcc in best.prcc]


def colour_of(figure, name):
    (line,) = [line for line in figure.axes[0].lines if line.get_label().startswith(name)]
    return to_hex(line.get_color())


def test_a_scenario_has_one_colour_everywhere(dear_money):
    alone = dear_money.sel(scenario=["dear money"])
    figures = [hf.plot.fan(ds, "real_gdp") for ds in (dear_money, alone)]
    figures += [hf.plot.fan(dear_money, hf.difference(dear_money, "real_gdp"))]
    figures += [hf.plot.scatter(alone, PEAK, "kappa_1"), hf.plot.compare(alone.isel(member=0))]
    assert len({colour_of(figure, "dear money") for figure in figures}) == 1
    assert colour_of(figures[0], "as is") != colour_of(figures[0], "dear money")
    lists = (["MC-100", "FC-000"], ["FC-100", "MC-100"])
    assert len({colour_of(hf.plot.compare(names, "capital"), "MC-100") for names in lists}) == 1


def test_a_change_is_marked_where_it_happens(dear_money):
    changes = {"gamma": {"start": 120, "until": 130, "factor": 0.9}}
    changes |= {"r_l": {"path": {0: 0.05, 50: 0.05, 70: 0.06, 90: 0.06}}}
    run = hf.simulate(changes=changes, outputs="capital")
    for ds, years in ((run, [120, 130, 50, 70]), (run.sel(time=slice(100)), [50, 70])):
        marks = hf.plot.compare(ds, "capital").axes[0].lines[1:]
        assert [line.get_xdata()[0] for line in marks] == years
    starts = dear_money.r_l_start.values
    over_time = hf.plot.indices_over_time(hf.sensitivity(dear_money.isel(scenario=1), "real_gdp"))
    for figure in (hf.plot.fan(dear_money, "real_gdp"), over_time):
        (band,) = figure.axes[0].patches
        assert band.get_bbox().intervalx == pytest.approx([starts.min(), starts.max()])
    assert not hf.plot.fan(dear_money.sel(scenario="as is"), "real_gdp").axes[0].patches


def test_a_heatmap_of_a_grid_has_a_cell_for_each_member():
    vary = {"kappa_1": (1.2, 1.8), "gamma": {"values": [0, 0.008, 0.01]}}
    ds = hf.run_ensemble(vary, 7, design="grid", outputs="capital_final")
    mesh, _ = hf.plot.heatmap(ds, "capital_final", "kappa_1", "gamma").axes[0].collections
    expected = ds.capital_final.set_index(member=["gamma", "kappa_1"]).unstack()
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected)
    assert expected.isnull().any()


def test_a_heatmap_of_a_difference_is_centred_on_zero_and_one_of_a_flag_shows_shares(
    dear_money, wide
):
    effect = hf.difference(dear_money, PEAK)
    (mesh,) = hf.plot.heatmap(dear_money, effect, "r_l_start", "kappa_1").axes[0].collections
    assert mesh.norm.vmin == -mesh.norm.vmax < -0.1
    (mesh,) = hf.plot.heatmap(wide, "runaway", "mu", "r_l", bins=2).axes[0].collections
    right, top = (wide[x] > (wide[x].min() + wide[x].max()) / 2 for x in ("mu", "r_l"))
    assert mesh.get_array()[1, 0] == wide.runaway[~right & top].mean()
    for arguments, message in (
        (("debt_ratio", "mu", "r_l"), "needs a summary"),
        ((PEAK, "mu", "mu"), "not mu twice"),
        ((PEAK, "mu", "gamma"), "unknown varied parameter"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.plot.heatmap(wide, *arguments)


def test_a_debt_that_is_repaid_is_drawn_on_a_plain_axis(healthy):
    assert hf.plot.fan(healthy, "debt_ratio").axes[0].get_yscale() == "linear"
    assert hf.plot.fan(healthy, "exp(time / 10)").axes[0].get_yscale() == "log"


def test_the_effect_of_one_scenario_has_its_name_and_colour(dear_money):
    effect = hf.difference(dear_money, "debt_ratio").sel(scenario="dear money")
    figures = (
        hf.plot.fan(dear_money, "debt_ratio"),
        hf.plot.fan(dear_money, effect),
        hf.plot.scatter(dear_money, effect.max("time"), "kappa_1"),
    )
    lines = [line for figure in figures for line in figure.axes[0].lines]
    colours = [line.get_color() for line in lines if line.get_label() == "dear money median"]
    assert colours == [colours[0]] * 3


def test_the_indices_of_one_scenario_count_its_own_members(dear_money):
    found = hf.sensitivity(dear_money, PEAK)
    title = hf.plot.indices(found.sel(scenario="as is")).axes[0].get_title("left")
    assert title == f"{PEAK} in as is\n300 members: none ended early, ran away or died off"
    first, second = hf.plot.indices(found).axes
    assert first.get_xlim() == second.get_xlim()


def test_shares_that_leave_much_to_interactions_say_so(wide):
    figure = hf.plot.indices(hf.sensitivity(wide, "(mu - 0.12) * r_l"))  # 3/4 is of mu alone
    assert re.search(r"add up to 7\d%", figure.axes[0].get_title("left"))
    assert_legible(figure)
    plain = hf.plot.indices(hf.sensitivity(wide, "mu + r_l"))
    assert "add up" not in plain.axes[0].get_title("left")


def test_cells_off_the_colour_scale_have_a_colour_of_their_own(wide):
    (mesh,) = hf.plot.heatmap(wide, PEAK, "mu", "r_l").axes[0].collections
    assert to_hex(mesh.to_rgba(mesh.get_array().max())) != to_hex(mesh.to_rgba(mesh.norm.vmax))


@pytest.mark.slow
def test_the_papers_most_crowded_figure():
    spec = next(spec for spec in paper.FIGURES if spec.name == "main-scenarios")
    outputs = [panel.y for panel in spec.panels] + ["decoupling"]
    runs = {name: hf.simulate(name, dt=10, outputs=outputs) for name in spec.scenarios}
    assert_legible(paper.draw(spec, runs))
