import re
from pathlib import Path

import pytest
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._paper import figures


def test_the_page_in_a_browser(open_page):
    path = hf.paper("new/paper", "5%", 20)
    page = open_page(path)
    assert page.locator("img").count() == len(list(path.parent.glob("*.png"))) == 12
    assert page.locator("tr.marked", has_text="not shipped").count() == 2
    assert page.locator("tr.marked", has_text="differs").count() == 4
    assert page.locator("td", has_text="(fitted)").count() == 10
    assert page.get_by_role("cell", name="holds", exact=True).count() == 10
    assert "put to 20 members" in page.inner_text("body")
    assert page.locator("tr", has_text="MC-010").first.inner_text().split("\t") == [
        "MC-010",
        "marginal cost pricing, loss of bargaining power",
    ]
    headings = page.locator("h3", has_text="Figure").all_inner_texts()
    numbers = [re.match(r"Figure ((S\.)?\d)", heading)[1] for heading in headings]
    assert numbers == "2 3 3 4 5 6 7 8 S.1 S.2 S.3 S.4".split()
    reasons = page.locator("h3:text('Where the numbers differ') + ul li").all_inner_texts()
    assert [reason.count(". ") >= 2 for reason in reasons] == [True] * 4
    with pytest.raises(hf.InputError, match="exists"):
        hf.paper("new/paper")


def test_a_parameter_that_drives_nothing_leaves_every_conclusion_standing():
    table = hf.conclusions({"r_m": (0, 0.02)}, 12)
    assert table[["share", "judged", "not_judged"]].values.tolist() == [[1, 12, 0]] * 10
    interval = stats.binomtest(12, 12).proportion_ci(method="wilson")
    assert (table.low[1], table.high[1]) == pytest.approx(interval)


def test_the_deciding_parameter_is_named_and_stagnant_members_are_not_judged():
    vary = {"kappa_0": {"values": [1, 1.1]}, "r_m": (0, 0.02)}
    row = hf.conclusions(vary, 60).set_index("name").loc["steady_state"]
    assert (row.share, row.decided_by) == (0.5, "low kappa_0 (100%)")
    row = hf.conclusions({"kappa_0": {"values": [0.9, 1, 1.1]}}, 60).loc[7]
    assert row.decided_by == "mid-range kappa_0 (100%)"
    row = hf.conclusions({"delta_y_rise": {"values": [0, 0.25]}}, 10).loc[7]
    assert (row.share, row.judged, row.not_judged) == (1, 5, 5)


@pytest.mark.parametrize(
    ("vary", "message"), [({"a_ponzi": (0, 1)}, "scenarios apart"), ("ten", "percentage")]
)
def test_bad_input_is_refused_before_any_work(vary, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.paper("paper", vary)
    assert not Path("paper").exists()


def test_the_observed_panels_show_what_the_paper_says_of_its_data():
    def drawn(name):
        spec = next(spec for spec in figures.FIGURES if spec.name == name)
        figure = figures.draw(spec, {own: hf.simulate(own) for own in spec.scenarios})
        for ax in figure.axes:
            is_credited = any(text.get_text().startswith("Data: ") for text in ax.texts)
            assert is_credited == ("observed" in ax.get_title("left"))
        return figure.axes[0].lines[1].get_xydata()

    gdp, energy = drawn("observed-growth").mean(0)  # near 3% and 2% a year, since the 1970s
    assert (gdp, energy) == pytest.approx((0.03, 0.02), abs=0.003)
    years, utilization = drawn("observed-united-states").T
    assert utilization[(years > 1955) & (years < 1970)] == pytest.approx(0.84, abs=0.015)
    assert utilization[(years > 2006) & (years < 2015)] == pytest.approx(0.745, abs=0.01)
