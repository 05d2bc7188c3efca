"""Whole commands with a warm cache, and W, beside release 0.2.0."""

import compileall
import os
import subprocess
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

import psutil
import pytest

from tests.support import HARMONEY, ROOT

from .rivals import Version, checkout
from .workload import ONE_CORE, W, errors

EARLIER = "0d70000"
BASELINE = str(ROOT / "ensembles" / "baseline.toml")


def command(commit, *words):
    """Start it. Each version has files of its own."""
    folder = checkout(commit)
    words = [word.replace("@", commit or "ours") for word in words]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([*HARMONEY, *words], env=os.environ | {"PYTHONPATH": folder}, **quiet)


def to_its_end(commit, *words):
    assert command(commit, *words).wait() == 0


def peak_megabytes(commit, *words):
    """Of the process and its children together. What they share counts once."""
    peak, running = 0, command(commit, *words)
    while running.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(running.pid)
            peak = max(
                peak, sum(p.memory_full_info().pss for p in (parent, *parent.children(True)))
            )
        time.sleep(0.02)
    assert running.returncode == 0
    return peak / 1e6


@pytest.mark.parametrize(
    ("n", "output", "goals"),
    [(10_000, "debt_ratio_max", (1.7, 1.7, 2.5)), (100_000, "real_gdp", (1.3, 2, 2.5))],
)
def test_commands(race, record, n, output, goals):
    commands = {
        "run": ("run", BASELINE, "-n", str(n), "-o", "@.nc", "--overwrite"),
        f"sensitivity of {output}": ("sensitivity", "@.nc", output),
        "report": ("report", "@.nc", "-o", "@.html", "--overwrite"),
    }
    rivals, peaks = {}, defaultdict(dict)
    for commit in (None, EARLIER):
        compileall.compile_dir(checkout(commit) / "harmoney_fast", quiet=1)  # as when installed
    for name, words in commands.items():
        for commit in (None, EARLIER):
            rivals[name, commit] = partial(to_its_end, commit, *words)
            rivals[name, commit]()
            peaks[name][commit] = peak_megabytes(commit, *words)
    seconds = race(rivals, rounds=5 if n < 100_000 else 3, warm_up=False)
    for name, goal in zip(commands, goals, strict=True):
        label, ours, theirs = f"{n:,} members, {name}", seconds[name, None], seconds[name, EARLIER]
        record(f"{label}: seconds", ours)
        record(f"{label}: times as fast", theirs / ours, at_least=goal, floor=0.95)
        most = peaks[name][EARLIER] if n == 100_000 else None
        record(f"{label}: peak MB", peaks[name][None], at_most=most)


def test_w(one_core, race, record):
    with Version(None) as ours, Version(EARLIER) as theirs:
        new, old = (errors(version.outputs(W | ONE_CORE)).max() for version in (ours, theirs))
        calls = {v: partial(v.call, "run_ensemble", W | ONE_CORE) for v in (ours, theirs)}
        seconds = race(calls, rounds=21)
    gain = seconds[theirs] / seconds[ours]
    record(f"W: times as fast as {EARLIER}", gain, at_least=1.2, floor=0.92)
    record("W: worst error over that of the same", new / old, at_most=1, ceiling=1.5)
