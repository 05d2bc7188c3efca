"""Each test runs a copy of the package, in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, run_python

RUN = """
import os, harmoney_fast as hf
assert hf.__file__.startswith(os.getcwd())
hf.simulate()
print(float(hf.simulate().cu_g[-1]))
"""
ANNOUNCEMENT = "Compiling the model, once"


@pytest.fixture
def package(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(ROOT / "harmoney_fast", "harmoney_fast", ignore=ignored))


def test_the_cache_is_shared_safely_and_never_stale(package):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    rivals = [subprocess.Popen([sys.executable, "-c", RUN], **pipes) for _ in range(2)]
    (first, said), (second, _) = (rival.communicate(timeout=300) for rival in rivals)
    assert [rival.returncode for rival in rivals] == [0, 0]
    assert float(first) == float(second) == pytest.approx(0.85)
    assert said.count(ANNOUNCEMENT) == 1

    warm = run_python(RUN)
    assert (warm.stdout, warm.stderr) == (first, "")

    (damaged,) = package.glob("_engine/compiler/__pycache__/*rates*.nbc")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert run_python(RUN).stdout == first

    # Same size, in another file than the kernel's: Numba's own check would miss it.
    lookup = package / "_model/harmoney/utilization.py"
    lookup.write_text(lookup.read_text().replace("0.75, 0.85", "0.75, 0.84"))
    assert float(run_python(RUN).stdout) == pytest.approx(0.84, abs=1e-3)


def test_with_nowhere_to_write_it_runs_with_one_warning(package):
    # A file in the place of each folder stops root too, which permissions would not.
    for folder in package.glob("_engine/*/"):
        (folder / "__pycache__").touch()
    Path("home").touch()
    home = {name: os.path.abspath("home") for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")}
    done = run_python(RUN, env=home)
    assert float(done.stdout) == pytest.approx(0.85)
    assert done.stderr.count("cannot be cached") == 1
