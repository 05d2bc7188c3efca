import ast
import doctest
import inspect

import pytest

import harmoney_fast as hf
from tests.support import ROOT

LAYERS = (
    "_version _errors _jit _model _engine _study _store"
    " _ensemble _analysis _observations _calibration plot _report _paper _explorer _cli"
)
PUBLIC = {
    name: getattr(module, name)
    for module in (hf, hf.plot)
    for name in module.__all__
    if callable(getattr(module, name))
}


def imported_layers(path):
    depth = len(path.relative_to(ROOT / "harmoney_fast").parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else [a.name for a in node.names]


def test_imports_point_one_way():
    layers = LAYERS.split()
    edges = {
        (path.parent.name, target)
        for path in ROOT.glob("harmoney_fast/*/*.py")
        for target in imported_layers(path)
    }
    assert ("_engine", "_model") in edges
    assert [edge for edge in edges if layers.index(edge[1]) >= layers.index(edge[0])] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_everything_public_documents_its_parameters_and_its_examples_run(name):
    text = inspect.getdoc(PUBLIC[name])
    documented = {
        word for line in text.split("\n") for word in line.split(" : ")[0].strip("*").split(", ")
    }
    assert text
    if name != "InputError":
        assert set(inspect.signature(PUBLIC[name]).parameters) <= documented
    examples = doctest.DocTestParser().get_doctest(text, {"hf": hf}, name, None, None)
    assert doctest.DocTestRunner().run(examples).failed == 0
