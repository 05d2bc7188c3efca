import ast
import doctest
import inspect
import shutil
from pathlib import Path

import pytest

import harmoney_fast as hf
from harmoney_fast import _source
from harmoney_fast._engine.compiler import cache
from harmoney_fast._run import tasks
from harmoney_fast._source import LAYERS
from tests.support import ROOT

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
