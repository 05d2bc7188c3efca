import shutil
from contextlib import ExitStack

import pytest

import harmoney_fast as hf
from tests.explorer.driving import LAPTOP, Visitor
from tests.explorer.firefox import FirefoxVisitor


def assert_no_problems(visitors, caplog):
    assert [problem for visitor in visitors for problem in visitor.problems] == []
    assert [record.getMessage() for record in caplog.get_records("call")] == []


@pytest.fixture
def visit(browser, caplog):
    """Serve a source, and open it in Chromium. An explorer that is served gets another visitor."""
    visitors = []
    with ExitStack() as stack:

        def visit(source=None, viewport=LAPTOP, **keywords):
            is_served = isinstance(source, hf.Explorer)
            explorer = source if is_served else stack.enter_context(hf.explore(source, **keywords))
            visitors.append(Visitor(browser, explorer.url, viewport))
            stack.callback(visitors[-1].context.close)
            return visitors[-1]

        yield visit
    assert_no_problems(visitors, caplog)


@pytest.fixture
def visit_in_firefox(tmp_path, caplog):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("Firefox is not on the PATH")
    visitors = []
    with ExitStack() as stack:

        def visit(**keywords):
            explorer = stack.enter_context(hf.explore(**keywords))
            visitors.append(stack.enter_context(FirefoxVisitor(program, tmp_path)))
            visitors[-1].open(explorer.url)
            return visitors[-1]

        yield visit
    assert_no_problems(visitors, caplog)
