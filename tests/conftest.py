import gc

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import harmoney_fast as hf
from harmoney_fast._run import members
from harmoney_fast._storage import opening
from tests.browsers import browser  # noqa: F401
from tests.support import workload

matplotlib.use("Agg")
gc.set_threshold(30_000, 20, 50)  # with so many libraries loaded, each full collection is slow
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Each test works in an empty folder, and leaves no figure open."""
    monkeypatch.chdir(tmp_path)
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def no_solving(monkeypatch):
    """For refusals that must come before any work."""
    monkeypatch.setattr(members, "solve_members", lambda *a, **k: pytest.fail("work was started"))


@pytest.fixture(scope="session")
def healthy():
    return hf.run_ensemble(workload("5%"), 400, scenario="FC-100", seed=1, dt=10)


@pytest.fixture(scope="session")
def half_collapsed():
    vary = {
        "gamma": {"dist": "loguniform", "low": 1e-6, "high": 1e-2},
        "kappa_1": "10%",
        "r_m": (0, 1),
    }
    return hf.run_ensemble(vary, 400, seed=1, dt=10, outputs=["population", "real_gdp_max"])


@pytest.fixture(scope="session")
def all_failed():
    """None survives its spin-up, so every output is NaN."""
    vary = {"kappa_1": "1%", "mu": "1%"}
    return hf.run_ensemble(vary, 40, params={"gamma": 0}, spin_up=200, seed=1, dt=50)


@pytest.fixture(scope="session")
def wide():
    """Over a third of these run away."""
    return hf.run_ensemble({"mu": (0.08, 0.16), "r_l": (0, 0.12)}, 500, scenario="MC-100", seed=1)


@pytest.fixture(scope="session")
def dear_money():
    """A rise in interest at an uncertain date, against no change."""
    rise = {"base": "MC-100", "changes": {"r_l": {"start": 80, "to": 0.08}}}
    options = {"scenario": {"as is": "MC-100", "dear money": rise}, "seed": 1, "dt": 2}
    vary = {"kappa_1": "10%", "r_l_start": (40, 160)}
    return hf.run_ensemble(vary, 300, outputs=["debt_ratio", "real_gdp"], **options)


@pytest.fixture
def open_page(browser):  # noqa: F811
    """Open a page offline, and check that it is whole and asks for nothing outside itself."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})

    def open_page(path):
        page, requests, problems = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.goto(path.resolve().as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert not problems
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 300 && i.alt)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_page
    context.close()


@pytest.fixture
def all_files_are_large(monkeypatch):
    """A small result is read whole. With this, each stays in its file, as a large one does."""
    monkeypatch.setattr(opening, "MOST_LOADED", 0)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"browser", "visit_in_firefox"} & set(item.fixturenames):
            item.add_marker("slow")
