"""From a slider's move to the redrawn charts, timed inside a real browser."""

import pytest

import harmoney_fast as hf
from tests.browsers import browser  # noqa: F401
from tests.explorer.driving import Visitor
from tests.support import workload

MOVES, WARM_UP = 41, 10

# The clock starts with the key that moves the slider. It stops after the browser's frame in which
# the last of the charts has painted its new numbers.
WATCH = """() => {
    const plots = [...Bokeh.index.all_views()].filter(view => view.model.name?.endsWith(" plot"))
    let started, waiting
    const stop = () => window.done(performance.now() - started)
    document.addEventListener("keydown", event => {
        started = event.timeStamp
        waiting = new Set(plots)
    }, true)
    for (const plot of plots) {
        const name = plot.model.name.replace(/plot$/, "now")
        let is_new = false
        const source = Bokeh.documents[0].get_model_by_name(name)
        source.change.connect(() => is_new = true)
        plot.repainted.connect(() => {
            if (is_new && waiting.delete(plot) && waiting.size == 0)
                requestAnimationFrame(() => setTimeout(stop))
            is_new = false
        })
    }
    return plots.length
}"""
ARM = "() => { window.moved = new Promise(resolve => window.done = resolve) }"

CHANGE = {"r_l": {"start": 80, "years": 10, "to": 0.08}}
SIX_CHARTS = "real_gdp population resources extraction debt_ratio wage_share".split()
CASES = {
    "one run": ({}, 100),
    "500 members with bands": ({"vary": workload(), "n": 500}, 250),
    "500 members and a change": ({"vary": workload(), "n": 500, "changes": CHANGE}, 250),
}


@pytest.mark.parametrize("case", CASES)
def test_from_a_move_to_the_redrawn_charts(case, browser, benchmark, record):  # noqa: F811
    keywords, target = CASES[case]
    with hf.explore(outputs=SIX_CHARTS, **keywords) as explorer:
        visitor = Visitor(browser, explorer.url)
        page, milliseconds = visitor.page, []
        assert page.evaluate(WATCH) == len(SIX_CHARTS)
        visitor.find("kappa_1 slider", ".noUi-handle").focus()

        def move():
            page.evaluate(ARM)
            page.keyboard.press("ArrowLeft" if len(milliseconds) // 10 % 2 == 0 else "ArrowRight")
            milliseconds.append(page.evaluate("() => window.moved"))

        benchmark.pedantic(move, rounds=MOVES, warmup_rounds=WARM_UP)
        visitor.shows(explorer.result(), SIX_CHARTS)
        visitor.context.close()
    record(
        f"explorer, six charts, {case}: milliseconds",
        milliseconds[-MOVES:],
        at_most=target,
        ceiling=4 * target,
    )
