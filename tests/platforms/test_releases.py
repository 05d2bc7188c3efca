"""One file never holds numbers of two meanings, and it names the releases that made it."""

import json
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from tests.platforms.copies import LATER_RELEASE, OTHER_PROFIT_SHARE, edited_copy
from tests.store.support import interrupt
from tests.support import DATA, harmoney, has_saved_work, run_python

OTHER_MEANING = [
    ("_model/harmoney/equations.py", "x = 3.0 * t", "x = 3.1 * t"),
    ("_model/harmoney/equations.py", "clock.running = 1.0", "clock.running = 2.0"),
    ("_model/harmoney/rules.py", "p.kappa_1 * s.profit_lag", "p.kappa_1 * f.profit"),
    ("_model/harmoney/utilization.py", "0.94, 0.98", "0.95, 0.98"),
    ("_model/harmoney/parameters.py", '"gamma", 0.01,', '"gamma", 0.02,'),
    ("_model/harmoney/states.py", "95.117", "95.118"),
    ("_model/harmoney/states.py", "98.235", "98.236"),
    OTHER_PROFIT_SHARE,
    ("_model/summaries.py", "series[..., -1])", "series[..., -2])"),
    ("_model/summaries.py", "+= gaps[1] / 2", "+= gaps[1] / 3"),
    ("_model/summaries.py", "series.mean(axis=-1)", "np.nanmean(series, axis=-1)"),
    ("_model/harmoney/endings.py", "COLLAPSE_FRACTION = 1e-6", "COLLAPSE_FRACTION = 1e-5"),
    ("_model/harmoney/endings.py", "v.debt = s.e.debt + s.g.debt", "v.debt = s.g.debt"),
    ("_model/outcomes.py", "DIE_OFF_FRACTION = 0.5", "DIE_OFF_FRACTION = 0.4"),
]
SAME_MEANING = [
    ("_model/harmoney/equations.py", "# Threshold 1", "# The first threshold"),
    ("_model/harmoney/rules.py", "hunger", "shortfall"),
    ("_model/harmoney/outputs.py", "profit share of GDP", "profits over GDP"),
    LATER_RELEASE,
]
FINGERPRINTS = """
import json, pathlib, sys
for file, old, new in json.loads(pathlib.Path("edits.json").read_text()):
    source = pathlib.Path("harmoney_fast", file)
    text = source.read_text(encoding="utf-8")
    assert old in text, old
    source.write_text(text.replace(old, new), encoding="utf-8")
    from harmoney_fast._model.definition import HARMONEY
    print(HARMONEY.fingerprint)
    source.write_text(text, encoding="utf-8")
    for name in [name for name in sys.modules if name.startswith("harmoney_fast")]:
        del sys.modules[name]
"""


@pytest.mark.slow
def test_the_fingerprint_follows_meaning_and_not_wording():
    without_bytecode = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(hf.__file__).parent, "harmoney_fast", ignore=without_bytecode)
    edits = [*OTHER_MEANING, *SAME_MEANING]
    Path("edits.json").write_text(json.dumps(edits))
    found = run_python(FINGERPRINTS, env={"PYTHONDONTWRITEBYTECODE": "1"}).stdout.split()
    ours = hf.simulate(t_end=1).equations
    assert [edit for edit, new in zip(edits, found, strict=True) if new == ours] == SAME_MEANING


def begin():
    """An unfinished run of a.toml, in a.nc.partial."""
    study = {"n": 200, "seed": 1, "t_end": 20, "outputs": ["profit_share"]}
    interrupt(vary={"mu": "10%"}, n_jobs=4, **study)
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in study.items())
    Path("a.toml").write_text("".join(lines) + 'vary = {mu = "10%"}')
    return "a.toml"


def run_in(copy, *arguments):
    return harmoney("run", *arguments, env=os.environ | {"PYTHONPATH": copy})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (OTHER_PROFIT_SHARE, "equations of the model have changed, or its tables, outputs"),
        (OTHER_MEANING[4], "FC-000.gamma was 0.01 and is now 0.02"),
    ],
    ids=["output", "default"],
)
def test_an_edited_copy_does_not_resume(edit, message):
    done = run_in(edited_copy(*edit), begin())
    assert done.returncode == 2
    assert message in done.stderr
    assert has_saved_work("a.nc")


@pytest.mark.slow
def test_a_later_release_resumes_and_both_are_named():
    study = begin()
    done = run_in(edited_copy(*LATER_RELEASE), study)
    assert "already done" in done.stdout, done.stderr
    ds = xr.load_dataset("a.nc")
    assert ds.history == f"made by harmoney_fast {hf.__version__}, 99.0"
    xr.testing.assert_equal(ds, hf.run_study(study))


@pytest.mark.parametrize("name", ["plain.nc", "compressed.nc"])
def test_a_run_of_the_first_release_names_both(name):
    shutil.copytree(DATA / "format-1", ".", dirs_exist_ok=True)
    with hf.run_study("study.toml", out=name, compress=name != "plain.nc") as ds:
        assert ds.history == f"made by harmoney_fast 0.1.0, {hf.__version__}"
