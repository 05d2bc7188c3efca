"""A search that is interrupted keeps its front, and replaces no other."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.support import linux_only

pytestmark = [linux_only, pytest.mark.slow]
STUDY = """
t_end = 20
seed = 1
levers = {kappa_1 = [1, 2]}
minimize = {debt = "debt_ratio_max"}
"""
# The signal comes after the first generation, and perhaps again while the front is judged.
SIGNALLED = """
import signal, sys, harmoney_fast as hf
from harmoney_fast._cli.main import script
from harmoney_fast._search import evolution, searching
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
advance = evolution.Evolution.advance
def send(*_):
    signal.raise_signal({number})
evolution.Evolution.advance = lambda own: send() if own.evaluations else advance(own)
if {twice}:
    searching.verdict_on = send
"""
COMMAND = "sys.argv[1:] = 'optimize s.toml -o s.nc --overwrite'.split(); script()"
FUNCTION = "hf.run_study('s.toml', out='s.nc', overwrite=True); print('went on')"


def interrupted(call, name, twice=False):
    Path("s.toml").write_text(STUDY)
    code = SIGNALLED.format(number=f"signal.{name}", twice=twice) + call
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)


def assert_has_a_front(path):
    found = xr.load_dataset(path)
    assert (found.stopped, found.evaluations) == ("interrupted", 64)
    assert found.debt_searched.notnull().all()


@pytest.mark.parametrize(
    ("name", "twice"), [("SIGINT", False), ("SIGINT", True), ("SIGTERM", False)]
)
def test_the_command_leaves_an_older_file_and_saves_beside_it(name, twice):
    for older in ("s.nc", "s-interrupted.nc"):
        Path(older).write_text("finished")
    done = interrupted(COMMAND, name, twice)
    assert done.returncode == 130, done.stderr
    assert "wrote s-interrupted-2.nc" in done.stdout
    assert Path("s.nc").read_text() == Path("s-interrupted.nc").read_text() == "finished"
    assert_has_a_front("s-interrupted-2.nc")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_script_that_is_told_to_end_saves_its_front_and_ends(name):
    done = interrupted(FUNCTION, name)
    assert (done.returncode, done.stdout) == (-getattr(signal, name), "")
    assert_has_a_front("s.nc")
