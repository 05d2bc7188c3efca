"""What several test files share."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
WORKLOAD = "gamma delta_y a_ge a_gg nu_g y_xg delta r_l beta_n s eta mu kappa_1 phi_s".split()
HARMONEY = [sys.executable, "-m", "harmoney_fast"]

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")
not_on_windows = pytest.mark.skipif(os.name == "nt", reason="Windows forbids it")


def workload(spread="10%"):
    return dict.fromkeys(WORKLOAD, spread)


def run_python(code, cwd=None, env=None, **options):
    """Run code in a fresh interpreter, which must succeed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done


def wait_until(condition, seconds=120, *, during=None):
    """`during` is the process, or the future, that is to bring it about. The wait ends with it."""
    deadline = time.monotonic() + seconds
    while True:
        is_over = during is not None and _has_ended(during)
        if condition():
            return
        assert not is_over, f"it never happened, and {during} has ended"
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def _has_ended(work):
    if isinstance(work, subprocess.Popen):
        return work.poll() is not None
    return work.done()


def has_saved_work(out):
    journal = Path(f"{out}.partial") / "journal"
    return journal.exists() and journal.stat().st_size > 0


def write_study(path="study.toml", **settings):
    """A study file with two varied parameters."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    Path(path).write_text("\n".join([*lines, "[vary]", 'kappa_1 = "10%"', 'gamma = "10%"', ""]))
    return path


def harmoney(*arguments, **options):
    """Run the real command in a process of its own."""
    return subprocess.run(
        [*HARMONEY, *arguments], capture_output=True, text=True, timeout=300, **options
    )


def start_harmoney(*arguments, **options):
    """It must hear Ctrl-C, which a shell turns off for jobs that it starts in the background."""

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen([*HARMONEY, *arguments], preexec_fn=listen, **options)


def rates_assembly(build=None):
    """The machine code of the right-hand side. One from the cache has none, so this compiles."""
    import numba

    from harmoney_fast._engine.compiler import builds, cache, emitter
    from harmoney_fast._model.definition import HARMONEY

    build = build or builds.general_build(HARMONEY, "double")
    function = emitter.as_function(build.staged.programs.rates, build.lanes)
    signature = emitter.signature_of(build.lanes)
    compiled = numba.njit(signature, no_cpython_wrapper=True, **cache.OPTIONS)(function)
    return compiled.inspect_asm(signature)
