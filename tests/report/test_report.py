import pytest
from matplotlib import pyplot

import harmoney_fast as hf
from tests.support import workload

SCRIPT = "<script>alert(1)</script> $\\x$ &amp;"


def test_the_report_in_a_browser(half_collapsed, open_page):
    page = open_page(hf.report(half_collapsed, "report.html"))
    sections = ["What was found", "Members", "Outcomes", "Which parameters matter"]
    sections += ["What leads to failure", "Study", "How to reproduce it"]
    assert page.locator("h2").all_inner_texts() == sections
    collapsed = int((half_collapsed.status == 1).sum())
    assert f"Collapse: {collapsed} of 400 members" in page.inner_text("body")
    assert page.locator("td", has_text="gamma <=").count() >= 1
    for description in (
        "fan chart of population",
        "indices of real_gdp_max",
        "boxes for collapsed",
    ):
        assert page.get_by_alt_text(description).is_visible()
    page.get_by_role("link", name="What leads to failure").click()
    assert page.evaluate("scrollY") > 500
    assert not pyplot.get_fignums()
    with pytest.raises(hf.InputError, match="exists"):
        hf.report(half_collapsed, "report.html")


def test_with_all_members_failed_it_says_why_there_are_no_indices(all_failed, open_page):
    text = open_page(hf.report(all_failed, "report.html")).inner_text("body")
    assert "No indices for resources_final: 40 of 40 members" in text
    assert "Collapse: 40 of 40 members" in text


def test_users_text_stays_text(open_page):
    name, groups = "<img src=x onerror=alert(2)>.nc", {"mu": SCRIPT}
    options = {"design": "sobol", "outputs": "capital_max", "title": SCRIPT, "groups": groups}
    hf.run_ensemble({"mu": "5%", "s": "5%"}, 8, out=name, seed=1, **options).close()
    page = open_page(hf.report(name, "report.html"))
    assert page.title() == page.inner_text("h1") == SCRIPT
    assert page.locator("script").count() == 0
    assert name in page.inner_text("body")


def test_a_hundred_thousand_members_stay_under_5_mb(open_page):
    ds = hf.run_ensemble(workload("45%"), 100_000, scenario="FC-111", seed=1, t_end=100, dt=20)
    path = hf.report(ds, "report.html")
    assert path.stat().st_size < 5e6
    assert open_page(path).locator("img").count() >= 17
