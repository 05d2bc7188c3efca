import ast
import doctest
import inspect
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from os.path import commonprefix
from pathlib import Path

import pytest

import harmoney_fast as hf
from harmoney_fast import _source
from harmoney_fast._engine.compiler import cache
from harmoney_fast._run import tasks
from harmoney_fast._source import LAYERS
from harmoney_fast._study.options import DEFAULTS, Role, keywords_for
from tests.support import ROOT

RUNS = Role.STUDY | Role.RUN
PACKAGE = ROOT / "harmoney_fast"
PUBLIC = {
    name: getattr(module, name)
    for module in (hf, hf.plot)
    for name in module.__all__
    if callable(getattr(module, name))
}


def name_of(path):
    return tuple(path.relative_to(PACKAGE).with_suffix("").parts)


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(module):
    """The package's own modules, also those imported inside functions or only for types."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
            targets = [tuple(name[1:]) for name in names if name[0] == "harmoney_fast"]
        elif isinstance(node, ast.ImportFrom):
            parts = tuple(node.module.split(".")) if node.module else ()
            if not node.level and parts[0] != "harmoney_fast":
                continue
            base = module[: -node.level] + parts if node.level else parts[1:]
            targets = [base, *((*base, alias.name) for alias in node.names)]
        else:
            continue
        for target in filter(None, targets):
            if target in MODULES:
                yield target
            elif (*target, "__init__") in MODULES and target != targets[0]:
                yield (*target, "__init__")


IMPORTS = {
    (module, target)
    for module in MODULES.keys() - {("__init__",)}
    for target in imported_by(module)
    if target != module
}


def test_imports_point_down_the_layers():
    assert {module[0] for module in MODULES} == {*LAYERS, "__init__"}
    assert ("_engine", "_model") in {(module[0], target[0]) for module, target in IMPORTS}
    assert [(a, b) for a, b in IMPORTS if LAYERS.index(b[0]) > LAYERS.index(a[0])] == []


def test_there_is_no_cycle_among_modules_nor_among_the_folders_of_any_package():
    siblings = defaultdict(set)
    for module, target in IMPORTS:
        depth = len(commonprefix([module, target])) + 1
        siblings[module[:depth]].add(target[:depth])
    order = list(TopologicalSorter(siblings).static_order())
    assert order.index(("_engine", "simd")) < order.index(("_engine", "solver"))


def test_each_package_says_what_the_others_may_use():
    used = defaultdict(set)
    for module, target in IMPORTS:
        if module[0] != target[0] and len(target) > 1 and target[0] != "plot":
            used[target[0]].add(target[1])
    assert used == {name: set(import_module(f"harmoney_fast.{name}").__all__) for name in used}


@pytest.mark.slow
def test_a_script_that_uses_the_public_functions_passes_mypy():
    Path("script.py").write_text("""# mypy: warn-unused-ignores
import harmoney_fast as hf

run = hf.simulate("MC-100", {"kappa_1": 1.3}, t_end=100)
ds = hf.run_ensemble({"gamma": "10%"}, n=100, seed=1, outputs=["debt_ratio"])
share: float = float(hf.sensitivity(ds, "debt_ratio_max").share.max())
hf.plot.fan(hf.run_study("study.toml", n=10), "debt_ratio").savefig("fan.png")
hf.report(hf.calibrate({"extraction": run.extraction}, {"gamma": "10%"}), "fit.html")
hf.to_csv("runs.nc", "runs.csv")
warning: type[UserWarning] = hf.HarmoneyWarning
hf.simulate(t_ned=100)  # type: ignore[call-arg]
hf.run_ensemble({}, n="many")  # type: ignore[arg-type]
hf.simulat()  # type: ignore[attr-defined]
""")
    options = [Path("script.py").absolute()]  # no flag, so that the cache of `make lint` holds
    done = subprocess.run([sys.executable, "-m", "mypy", *options], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()


@pytest.mark.parametrize("function", [hf.simulate, hf.run_ensemble, hf.calibrate, hf.system])
def test_signatures_have_the_defaults_of_the_table_of_keywords(function):
    own = inspect.signature(function).parameters
    shared = own.keys() & DEFAULTS.keys() - {"vary", "observed", "n"}
    assert {name: own[name].default for name in shared} == {k: DEFAULTS[k] for k in shared}
    assert list(inspect.signature(hf.run_ensemble).parameters.keys() ^ {*keywords_for(RUNS)}) == []


@pytest.mark.parametrize("file", ["_new.py", "_engine/new/deep.py", "_model/new/er/deep.py"])
def test_the_digests_see_a_file_wherever_it_lies(file, monkeypatch):
    copy = Path(shutil.copytree(PACKAGE, "copy", ignore=shutil.ignore_patterns("__pycache__")))
    monkeypatch.setattr(_source, "__file__", str(copy / "_source.py"))
    (copy / file).parent.mkdir(parents=True, exist_ok=True)
    digests = []
    for path, text in ((file, "x = 1"), (file, "x = 2"), ("plot/_new.py", "x = 3")):
        (copy / path).write_text(text)
        digests.append([_source.source_digest(module.__name__) for module in (cache, tasks)])
    assert not set(digests[0]) & set(digests[1])
    assert digests[1] == digests[2]


@pytest.mark.parametrize("name", PUBLIC)
def test_everything_public_documents_its_parameters_and_its_examples_run(name):
    text = inspect.getdoc(PUBLIC[name])
    documented = {
        word for line in text.split("\n") for word in line.split(" : ")[0].strip("*").split(", ")
    }
    assert text
    if not name.endswith(("Error", "Warning")):
        assert set(inspect.signature(PUBLIC[name]).parameters) <= documented
    examples = doctest.DocTestParser().get_doctest(text, {"hf": hf}, name, None, None)
    assert doctest.DocTestRunner().run(examples).failed == 0


# What we take from other libraries that their references do not describe.
INSIDES = re.compile(r"(numba\.core|xarray\.core|xarray\.namedarray|joblib\.externals)\b")


def test_the_manual_lists_each_module_that_reaches_into_another_library():
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    listed = manual.partition("## What is assumed of other libraries")[2].partition("\n## ")[0]
    reaching = [path for path in MODULES.values() if INSIDES.search(path.read_text("utf-8"))]
    assert len(reaching) > 3
    assert [path.name for path in reaching if f"{path.name}`" not in listed] == []


def test_results_need_no_private_constructor_and_no_lazy_array_of_xarrays(monkeypatch):
    for path in MODULES.values():
        assert not re.search("_construct_direct|fastpath", path.read_text("utf-8")), path
    ds = hf.run_ensemble({"mu": "5%"}, 3, scenario=["FC-000", "FC-100"], t_end=5)
    expected = hf.difference(ds, "population").load()
    monkeypatch.delattr("xarray.core.indexing.explicit_indexing_adapter")
    assert hf.difference(ds, "population").identical(expected)


def test_a_change_to_one_single_run_reaches_no_later_one():
    expected = hf.simulate(t_end=5).copy(deep=True)
    changed = hf.simulate(t_end=5)
    changed.population.values[:] = 0
    for owner in (changed, changed.population, changed.time):
        owner.attrs["long_name"] = "changed"
    assert hf.simulate(t_end=5).identical(expected)
