"""The working tree beside an earlier commit (`make race COMMIT=...`), or the released one."""

import os
from functools import partial

import numpy as np
import pytest

from harmoney_fast._engine.compiler.cache import cpu_features
from tests.support import run_python

from .rivals import AVX2, RELEASED, Version, checkout
from .workload import CHECKED, FOUR_SUMMARIES, MEMBERS, ONE_CORE, W, errors

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("one_core")]

COMMIT = os.environ.get("COMMIT") or RELEASED
NOISE = 1.1  # a smaller loss is no regression
COLD_START = """
import time, numba, xarray, harmoney_fast as hf
hf.simulate
started = time.perf_counter()
hf.simulate()
print(time.perf_counter() - started)
"""


def speed_up(record, name, theirs, ours, goal=None, floor=NOISE):
    """The gain on the released commit depends on the CPU, so only its loss fails.

    Against another commit there is no goal, and any loss of speed fails.
    """
    if COMMIT != RELEASED:
        goal, floor = None, 1 / NOISE
    record(f"{name}: times as fast as {COMMIT}", theirs / ours, at_least=goal, floor=floor)


@pytest.mark.parametrize("path", ["widest", "AVX2"])
def test_workloads(race, record, path):
    if path == "AVX2" and "+avx2" not in cpu_features().split(","):
        pytest.skip("this CPU has no AVX2")
    w, env = W | ONE_CORE, AVX2 if path == "AVX2" else None
    cases = {"W" if path == "widest" else "W, AVX2 forced": ("run_ensemble", w, 1, 1.5)}
    if path == "widest":
        cases |= {
            "four summaries": ("run_ensemble", w | {"outputs": FOUR_SUMMARIES}, 1, None),
            "eight series": ("run_ensemble", w | {"outputs": None}, 1, 1.6),
            "calls of 256": ("run_ensemble", w | {"n": 256}, MEMBERS // 256, None),
            "a warm simulate": ("simulate", {}, 50, 2),
        }
    with Version(None, env) as ours, Version(COMMIT, env) as theirs:
        new, old = errors(ours.outputs(w)), errors(theirs.outputs(w))
        rivals = {
            (name, version): partial(version.call, *case[:3])
            for name, case in cases.items()
            for version in (theirs, ours)
        }
        seconds = race(rivals, rounds=9)
    for name, (function, _, calls, goal) in cases.items():
        for label, version in (("", ours), (f" at {COMMIT}", theirs)):
            if function == "simulate":
                record(f"{name}{label}: milliseconds", 1000 * seconds[name, version] / calls)
            else:
                record(f"{name}{label}: members per second", MEMBERS / seconds[name, version])
        speed_up(record, name, seconds[name, theirs], seconds[name, ours], goal)
    for name, part in (("error", slice(CHECKED)), ("worst error", slice(None))):
        bound = 1.001 * old[part].max()  # equal bits must not miss it by rounding
        record(f"W: {name}", new[part].max(), at_most=bound, ceiling=2 * bound)


def test_first_compilation(benchmark, record, tmp_path_factory):
    seconds = {None: [], COMMIT: []}

    def both():
        for commit, times in seconds.items():
            env = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
            env["PYTHONPATH"] = str(checkout(commit))
            times.append(float(run_python(COLD_START, env=env).stdout))

    benchmark.pedantic(both, rounds=3)
    record("a first simulate, which compiles: seconds", seconds[None])
    record(f"the same at {COMMIT}: seconds", seconds[COMMIT])
    speed_up(record, "compiling", np.array(seconds[COMMIT]), np.array(seconds[None]), 2, 1 / NOISE)
