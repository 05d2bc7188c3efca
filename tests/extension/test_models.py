"""A model as a value: how it is made, noticed, stored and used with everything else."""

import os
import pickle
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._model.custom.argument import definition_of
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._model.harmoney import rules
from tests.support import ROOT, run_python

CLIMATE = ROOT / "ensembles" / "climate.py"
MINE = """import harmoney_fast as hf
from helpers.shapes import bend
model = hf.Model("Müller's")
SIZE = 2
table = hf.lookup([0, 10], [0, 3])
@model.output("mine")
def mine(t, s, p):
    return SIZE * bend(t) + table(t) + 100
"""


def write_mine(encoding="utf-8", newline="\n"):
    Path("helpers").mkdir()
    Path("helpers/__init__.py").touch()
    Path("helpers/shapes.py").write_text("from math import sqrt\nbend = lambda x: sqrt(x) + 0\n")
    Path("mine.py").write_text(MINE, encoding, newline=newline)


def test_a_model_that_changes_nothing_is_the_default():
    model, same = hf.Model(), hf.Model()
    for rule in (*rules.ECONOMY_RULES, *rules.SECTOR_RULES):
        same.replaces(rule)(same.original(rule))
    xr.testing.assert_equal(hf.simulate("MC-111", model=model), hf.simulate("MC-111"))
    assert definition_of(model).fingerprint == HARMONEY.fingerprint
    assert definition_of(same).fingerprint == HARMONEY.fingerprint


@pytest.mark.slow
def test_every_edit_is_noticed_even_with_the_same_size_and_time():
    write_mine()
    edits = [
        ("mine.py", "+ 100", "+ 100", 2 * 2 + 1.2 + 100),
        ("mine.py", "+ 100", "+ 200", 2 * 2 + 1.2 + 200),
        ("mine.py", "SIZE = 2", "SIZE = 3", 3 * 2 + 1.2 + 200),
        ("mine.py", "[0, 3]", "[0, 5]", 3 * 2 + 2.0 + 200),
        ("helpers/shapes.py", "+ 0", "+ 1", 3 * 3 + 2.0 + 200),
    ]
    seen = set()
    for file, old, new, expected in edits:
        Path(file).write_text(Path(file).read_text("utf-8").replace(old, new), "utf-8")
        os.utime(file, (1e9, 1e9))
        run = hf.simulate(model="mine.py", t_end=4, outputs="mine_final")
        assert float(run.mine_final) == pytest.approx(expected)
        seen.add(definition_of("mine.py").fingerprint)
    assert len(seen) == len(edits)
    assert "sqrt(x) + 1" in run.attrs["model_source"] and "SIZE = 3" in run.attrs["model_source"]
    assert "helpers" not in sys.modules and not list(Path().rglob("*.pyc"))


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_file_is_read_as_editors_save_it(encoding, newline):
    write_mine(encoding, newline)
    assert definition_of("mine.py").name == "Müller's"


@pytest.mark.slow
def test_a_constant_that_a_live_model_reads_is_noticed():
    model, setting = hf.Model(), {"level": 1.0}
    model.output("mine")(lambda t, s, p: setting["level"])
    first = hf.simulate(model=model, t_end=1).mine
    setting["level"] = 2.0
    assert (first == 1).all() and (hf.simulate(model=model, t_end=1).mine == 2).all()


@pytest.mark.slow
def test_a_notebook_cell_can_be_edited_and_run_again():
    Path("cells.py").write_text("""
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
cell = '''
model.state("x", 0)
@model.rate("x")
def rate(t, s, p):
    return 1
@model.adds("x")
def more(t, s, p):
    return %d
'''
for code in ("import harmoney_fast as hf; model = hf.Model()", cell % 2, cell % 2, cell % 4):
    shell.run_cell(code, store_history=True).raise_error()
run = shell.user_ns["hf"].simulate(model=shell.user_ns["model"], t_end=10)
print(round(float(run.x[-1]), 9), *(f"return {k}" in run.attrs["model_source"] for k in (2, 4)))
""")
    done = run_python("import cells", env={"IPYTHONDIR": os.getcwd()})
    assert done.stdout.split() == ["50.0", "False", "True"]


def test_terms_added_in_a_loop_all_count_and_helpers_may_be_compiled():
    model = hf.Model()
    model.state("room", 0)  # also the name of a flow that no result shows
    model.rate("room")(lambda t, s, p: 0)
    halved = numba.njit(lambda x: max(x, 0) / 2)
    for k in (1, 2, 3):
        model.adds("room")(lambda t, s, p, f, k=k: halved(k + 0 * t))
    run = hf.simulate("FC-100", model=model)
    np.testing.assert_allclose(run.room, 3 * run.time)
    np.testing.assert_array_equal(run["mode"], hf.simulate("FC-100")["mode"])


def test_two_models_live_in_one_process_and_survive_pickling():
    models = [definition_of(path) for path in (CLIMATE, CLIMATE.with_name("central_bank.py"))]
    first = [hf.simulate(model=model, outputs="population") for model in (*models, None)]
    again = [hf.simulate(model=pickle.loads(pickle.dumps(m)), outputs="population") for m in models]
    assert len({float(run.population[-1]) for run in first}) == 3
    for one, other in zip(first, again, strict=False):
        xr.testing.assert_equal(one, other)


def test_the_tables_list_what_was_added():
    assert hf.parameters(CLIMATE).loc["damage", ["default", "range"]].tolist() == [0.5, ">= 0"]
    assert hf.states(CLIMATE).name.tolist() == [*hf.states().name, "carbon"]
    assert set(hf.outputs(CLIMATE).name) - set(hf.outputs().name) == {"carbon", "carbon_per_person"}


def test_a_driven_parameter_starts_from_its_varied_and_changed_value():
    ds = hf.run_ensemble(
        {"damage": (0, 2), "delta": "10%", "initial_carbon": (0, 100)},
        20,
        model=CLIMATE,
        changes={"delta": {"start": 50, "factor": 1.1}, "damage": {"start": 80, "to": 0}},
        formulas={"wear": "delta * capital"},
        outputs=["delta_path", "carbon", "capital", "wear", "carbon_max"],
        t_end=100,
        seed=1,
        dtype="float64",
    )
    damage = ds.damage * (ds.time < 80) * (ds.carbon / 1000) ** 2
    xr.testing.assert_allclose(
        ds.delta_path, ds.delta * xr.where(ds.time < 50, 1, 1.1) * (1 + damage)
    )
    xr.testing.assert_allclose(ds.wear, ds.delta_path * ds.capital)
    np.testing.assert_allclose(ds.carbon.isel(time=0), ds.initial_carbon)


def test_an_equation_that_turns_nan_ends_only_its_member():
    model = hf.Model()
    model.parameter("until", 1000)
    model.adds("population")(lambda t, s, p: 0 * np.sqrt(p.until - t))
    ds = hf.run_ensemble({"until": {"values": [50, 1000]}}, design="grid", model=model)
    assert ds.status.values.tolist() == [2, 0]
    assert float(ds.t_stop[0]) == pytest.approx(50, abs=1e-3)


def test_a_lookup_is_numpys_interpolation_in_equations_too():
    xs, ys = [2, 3, 3.000001, 7.5], [1, -1, 5, 0.5]
    model, table = hf.Model(), hf.lookup(xs, ys)
    model.output("mine")(lambda t, s, p: table(t))
    run = hf.simulate(model=model, t_end=10, dt=0.25, outputs="mine")
    np.testing.assert_allclose(run.mine, np.interp(run.time, xs, ys), rtol=1e-14)
    np.testing.assert_array_equal(table(run.time), np.interp(run.time, xs, ys))
