"""Workload W on one core, beside other solvers on the same members."""

import time
from functools import cache, partial

import numpy as np
import pytest
from matplotlib import pyplot

from harmoney_fast._engine import batch
from harmoney_fast.plot._style import legend, line_style, panels
from tests.support import ROOT, run_python

from . import peers, traced, workload
from .workload import CHECKED, FINALS, MEMBERS, errors, inputs

pytestmark = pytest.mark.usefixtures("one_core")

OURS = "harmoney_fast"
ACCURATE = 1e-5  # the error that counts as equal accuracy
COLUMNS = [traced.STATE.names.index(name) for name in FINALS]
COLD_START = """
import time
from harmoney_fast._engine.batch import load_kernel
started = time.perf_counter()
load_kernel("double")
print(time.perf_counter() - started)
"""


@cache
def built(kind, members, *options):
    """A peer, and the seconds that it took to compile."""
    sample = inputs(members)
    started = time.perf_counter()
    return kind(sample, *options), time.perf_counter() - started


def solver(kind, members, *options, at):
    peer = built(kind, members, *options)[0]
    return lambda: peer(at)[:, COLUMNS]


def scipy(method, compiled, rtol):
    return solver(peers.SciPy, CHECKED, method, compiled, at=rtol)


def diffrax(method, rtol):
    return solver(peers.Diffrax, MEMBERS, method, at=rtol)


def heyoka(tolerance, longest_step=peers.T_END):
    return solver(peers.Heyoka, MEMBERS, tolerance, at=longest_step)


@cache
def kinks():
    return tuple(built(peers.Heyoka, MEMBERS, 1e-6)[0].crossed_kinks())


def heyoka_with_events(tolerance):
    return solver(peers.Heyoka, MEMBERS, tolerance, kinks(), at=peers.T_END)


def at_one_lane():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "lane_count", lambda precision: 1)
        return workload.finals()


def test_w(race, record):
    pytest.importorskip("heyoka"), pytest.importorskip("diffrax")
    # Name: the solver, set for an error just under ACCURATE, and the speed-up sought.
    equals = {
        "one lane": (at_one_lane, 3.5),
        "heyoka, events": (heyoka_with_events(1e-4), 5),
        OURS: (workload.finals, None),
        "heyoka, capped step": (heyoka(1e-3, 0.1), 5),
        "diffrax Dopri5": (diffrax("Dopri5", 2e-6), 15),
        "diffrax Tsit5": (diffrax("Tsit5", 2e-6), 15),
        "SciPy RK45": (scipy("RK45", False, 2e-6), 1000),
        "SciPy RK45, Numba equations": (scipy("RK45", True, 2e-6), None),
        "SciPy LSODA": (scipy("LSODA", False, 1e-6), None),
        "SciPy LSODA, Numba equations": (scipy("LSODA", True, 1e-6), None),
    }
    rivals = equals | {
        "heyoka, plain, tol 1e-6": (heyoka(1e-6), 5),
        "heyoka, plain, tol 1e-4": (heyoka(1e-4), None),
        "single precision": (partial(workload.finals, precision="single"), None),
    }
    wrong = {name: errors(solve()) for name, (solve, _) in rivals.items()}
    seconds = race({name: solve for name, (solve, _) in rivals.items()}, rounds=11, warm_up=False)
    speed = {name: len(wrong[name]) / seconds[name] for name in rivals}
    for name, (_, target) in rivals.items():
        record(f"{name}: members per second", speed[name])
        if name != OURS:
            record(f"{name}: times as fast are we", speed[OURS] / speed[name], at_least=target)
        bound = ACCURATE if name in equals else None
        record(f"{name}: error", wrong[name][:CHECKED].max(), at_most=bound)
        record(f"{name}: worst error of {len(wrong[name]):,} members", wrong[name].max())


def test_compile_times(benchmark, record, tmp_path_factory):
    pytest.importorskip("heyoka"), pytest.importorskip("diffrax")
    for kind, options in ((peers.Heyoka, (1e-4, kinks())), (peers.SciPy, ("RK45", True))):
        record(f"{kind.__name__}: seconds to compile", built(kind, MEMBERS, *options)[1])
    seconds = []

    def both():
        cache_folder = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
        ours = float(run_python(COLD_START, env=cache_folder).stdout)
        code = "import diffrax; from benchmarks.test_peers import *\n"
        code += "print(built(peers.Diffrax, MEMBERS, 'Dopri5')[1])"
        seconds.append((ours, float(run_python(code, cwd=ROOT).stdout)))

    benchmark.pedantic(both, rounds=3)
    ours, theirs = np.transpose(seconds)
    record("diffrax: seconds to compile", theirs)
    record(f"{OURS}: seconds to compile", ours)
    record("our compile time over diffrax's", ours / theirs, at_most=1)


def test_work_precision(race):
    pytest.importorskip("heyoka"), pytest.importorskip("diffrax")
    tolerances = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
    families = {
        OURS: lambda rtol: partial(workload.finals, rtol=rtol),
        "heyoka, events": heyoka_with_events,
        "heyoka, plain": heyoka,
        "diffrax Tsit5": partial(diffrax, "Tsit5"),
        "SciPy LSODA, Numba equations": partial(scipy, "LSODA", True),
        "SciPy RK45": partial(scipy, "RK45", False),
    }
    rivals = {(name, tol): make(tol) for tol in tolerances for name, make in families.items()}
    wrong = {key: errors(solve()) for key, solve in rivals.items()}
    seconds = race(rivals, rounds=3, warm_up=False)
    figure, (ax,) = panels(1, size=(8, 4.2))
    for position, name in enumerate(families):
        keys = [(name, tolerance) for tolerance in tolerances]
        x = [wrong[key][:CHECKED].max() for key in keys]
        y = [len(wrong[key]) / np.median(seconds[key]) for key in keys]
        assert np.isfinite(x).all()
        ax.loglog(x, y, marker="o", label=name, **line_style(position))
    ax.set(xlabel="error (tolerances 1e-8 to 1e-4)", ylabel="members per second, one core")
    legend(figure, [ax])
    (ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(ROOT / "build" / "work-precision.png", dpi=100)
    pyplot.close(figure)
