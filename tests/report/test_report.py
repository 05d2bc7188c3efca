from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.mathtext import MathTextParser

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


def test_a_hundred_scenarios_are_ranked_and_a_few_get_pictures(open_page):
    rates = np.random.default_rng(1).permutation(np.linspace(0.01, 0.08, 99))
    scenarios = {"as is": "MC-100"}
    scenarios |= {f"at {r:.2%}": {"base": "MC-100", "params": {"r_l": r}} for r in rates}
    ds = hf.run_ensemble({"mu": "1%"}, 8, scenario=scenarios, seed=1, outputs="debt_ratio_max")
    page = open_page(hf.report(ds, "report.html"))
    assert page.inner_text("h1") == "HARMONEY: 100 scenarios"
    assert len(page.inner_text("body")) < 10_000
    headings = page.locator("h3", has_text="against").all_inner_texts()
    assert {"at 8.00%, against as is", "at 1.00%, against as is"} < set(headings)
    assert len(headings) == 3
    page.get_by_text("All 100 scenarios").first.click()
    names = page.locator("details[open] td:nth-child(2)").all_inner_texts()
    effects = (ds.debt_ratio_max - ds.debt_ratio_max[0]).median("member")
    assert [name for name in names if name != "as is"] == [
        name for name in effects.sortby(-effects).scenario.values if name != "as is"
    ]


@pytest.mark.slow
def test_threads_write_the_page_that_one_does_while_another_sets_mathematics():
    outputs = ["nominal_gdp"]  # it has a logarithmic axis
    ds = hf.run_ensemble({"mu": "1%"}, 20, seed=1, dt=50, outputs=outputs)
    alone = hf.report(ds, "alone.html").read_bytes()
    with ThreadPoolExecutor(2) as pool:
        pages, powers = [pool.submit(hf.report, ds, f"{name}.html") for name in "ab"], count()
        while not all(page.done() for page in pages):
            MathTextParser("path").parse(f"${'x + ' * 20}x^{{{next(powers)}}}$")
    assert [page.result().read_bytes() == alone for page in pages] == [True, True]


def test_a_hundred_thousand_members_stay_under_5_mb(open_page):
    ds = hf.run_ensemble(workload("45%"), 100_000, scenario="FC-111", seed=1, t_end=100, dt=20)
    path = hf.report(ds, "report.html")
    assert path.stat().st_size < 5e6
    assert open_page(path).locator("img").count() >= 17
