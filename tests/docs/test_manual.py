"""Run the manual: each page's blocks in order, in one folder, with small samples."""

import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from harmoney_fast import Explorer
from harmoney_fast._cli.main import main
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._paper import page as paper_page
from harmoney_fast._search import problem
from harmoney_fast._study import check, limits
from harmoney_fast._study.distributions import parse_distribution
from harmoney_fast._study.factors import factors_of
from harmoney_fast._tables.read import TABLE_LINES
from tests.support import ROOT, run_python

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.M | re.S)
# These would install and test from within the tests. CI runs their like, through make.
SET_UP = ("python -m venv .venv", r".venv\Scripts\activate", "pytest")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


class Shell:
    def __init__(self, stack):
        self.stack = stack
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = str(probe.getsockname()[1])

    def run(self, line):
        program, *arguments = shlex.split(line.replace("8786", self.port), comments=True)
        if line not in SET_UP:
            getattr(self, program)(arguments)

    def harmoney(self, arguments):
        assert main(arguments) == 0

    def make(self, targets):
        plan = subprocess.check_output(["make", "-n", *targets], cwd=ROOT, text=True)
        for line in re.findall(r"^\S+/bin/(harmoney .*)", plan, re.M):
            self.run(line)

    def pip(self, arguments):
        extras = tomllib.loads(text_of("pyproject.toml"))["project"]["optional-dependencies"]
        assert arguments[-1] in [".", *(f".[{extra}]" for extra in extras)]

    def python(self, arguments):
        runpy.run_path(arguments[0], run_name="__main__")

    def dask(self, arguments):
        assert arguments.pop() == "&"
        process = subprocess.Popen([sys.executable, "-m", "dask", *arguments])
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)


@pytest.fixture
def small_samples(monkeypatch):
    draw = check._drawn_design

    def fewer(study, entries, kind, n, groups):
        most = 5 if kind == "grid" else 40 if len(entries) > 20 else 256
        return draw(study, entries, kind, min(n, most), groups)

    monkeypatch.setattr(check, "_drawn_design", fewer)
    monkeypatch.setattr(problem, "USUAL_EVALUATIONS", 64)
    monkeypatch.setattr(problem, "FRESH", 1)
    monkeypatch.setattr(paper_page, "FIGURES", paper_page.FIGURES[2:3])  # tests/paper draws all


@pytest.fixture
def short_visits(monkeypatch):
    """An explorer that would serve until Ctrl-C shows its page once. None outlives its test."""
    opened, open_explorer = [], Explorer.__init__

    def visit(explorer):
        with explorer, build_opener(ProxyHandler({})).open(explorer.url) as page:
            assert b"<title>" in page.read()

    monkeypatch.setattr(Explorer, "__init__", lambda *a: opened.append(a[0]) or open_explorer(*a))
    monkeypatch.setattr(Explorer, "wait", visit)
    monkeypatch.setattr(webbrowser, "open", lambda url: True)
    yield
    for explorer in opened:
        explorer.close()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(text_of(p)) and p.stem != "architecture"],
    ids=lambda p: p.stem,
)
def test_every_block_runs(page, small_samples, short_visits):
    shutil.copytree(ROOT / "ensembles", "ensembles", ignore=shutil.ignore_patterns("*.nc"))
    names = {}
    with ExitStack() as stack:
        shell = Shell(stack)
        for language, name, code in BLOCK.findall(text_of(page)):
            if language == "python" and not name.endswith(".py"):
                compiled = compile(code, page.name, "exec")
                if name == "not-run":
                    assert "SLURM" in code
                else:
                    exec(compiled, names)
            elif language in ("sh", "bat"):
                if language == "bat":  # the other way to the same file
                    Path("baseline.nc").unlink()
                for line in code.splitlines():
                    shell.run(line)
            elif name:  # without one, it shows what is printed
                Path(name).write_text(code, encoding="utf-8")


@pytest.mark.slow
def test_the_examples_of_changing_the_model_work():
    shutil.copytree(ROOT / "harmoney_fast", "harmoney_fast")
    for _, name, patch in BLOCK.findall(text_of("docs/architecture.md")):
        old, new = (
            "".join(line[1:] for line in patch.splitlines(True) if line[0] != dropped)
            for dropped in "+-"
        )
        source = Path("harmoney_fast", name)
        source.touch()
        assert source.read_text().count(old) == 1
        source.write_text(source.read_text().replace(old, new))
    run_python("""
import harmoney_fast as hf
run, more = hf.simulate(), hf.simulate(params={"migration": 0.1})
assert more.population[10] > run.population[10] + 0.3
assert (run.capital_per_person == run.capital / run.population).all()
assert abs(run.extracted[-1] / run.extraction.integrate("time") - 1) < 1e-4
vary = {"kappa_1": {"dist": "arcsine", "low": 1.4, "high": 1.6}, "r_m": (0, 0.01)}
ds = hf.run_ensemble(vary, 100, t_first=150, dt=100, seed=1, out="a.nc")
assert list(hf.run_study("a.nc").time) == [150, 200, 250, 300]
assert (abs(ds.kappa_1 - 1.5) > 0.05).mean() > 0.6
found = hf.sensitivity(ds, "capital_max", "spearman")
assert found.rho[0] > 0.99 > 0.3 > found.rho[1] and hf.plot.indices(found).axes
rise = {"r_l": {"start": 5, "percent": 20}}
ds = hf.run_ensemble({"r_l_percent": (10, 30)}, 4, changes=rise, outputs=["r_l_path_swing"])
assert abs(ds.r_l_path_swing - 0.05 * ds.r_l_percent / 100).max() < 1e-12
""")


def test_each_form_of_vary_in_the_table_is_read():
    forms = re.findall(r"^\| `([\[{\"].*?)` \|", text_of("docs/studies.md"), re.M)
    kinds = [
        parse_distribution(
            "mu", tomllib.loads(f"x = {form}")["x"], lambda: 1, factors_of(HARMONEY)
        ).kind
        for form in forms
    ]
    assert set(kinds) == {
        "uniform",
        "values",
        "loguniform",
        "triangular",
        "normal",
        "lognormal",
        "pert",
    }


def test_the_reference_and_the_limits_are_current():
    assert runpy.run_path(ROOT / "docs/make_reference.py")["reference"]() == text_of(
        "docs/reference.md"
    )
    for limit in (limits.MEMBERS, limits.OUTPUT_TIMES, limits.YEARS, TABLE_LINES):
        assert f" {limit:,} " in text_of("docs/limits.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(target)), re.M)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_block_escapes_being_run(page):
    assert "```" not in BLOCK.sub("", text_of(page)), "a block is indented, or has no language"
    for language, name, _ in BLOCK.findall(text_of(page)):
        assert name or language in ("python", "sh", "bat", "text"), "say which file this block is"
