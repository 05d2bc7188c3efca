"""Workload W on one core, beside other solvers on the same members."""

import time
import timeit
from functools import cache, partial

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import odeint

import harmoney_fast as hf
from harmoney_fast._engine.compiler import builds
from harmoney_fast.plot._style import legend, line_style, panels
from tests.support import ROOT, run_python

from . import peers, traced, workload
from .workload import CHECKED, FINALS, MEMBERS, errors, inputs

pytestmark = pytest.mark.usefixtures("one_core")

OURS = "harmoney_fast"
ACCURATE = 1e-5  # the error that counts as equal accuracy
COLUMNS = [traced.STATES.index(name) for name in FINALS]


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


def heyoka(tolerance, longest_step=peers.T_END, events=(), real=np.float64):
    """In batches of one register or two, whichever a trial finds faster."""
    from heyoka import recommended_simd_size

    sizes = recommended_simd_size(real), 2 * recommended_simd_size(real)
    solvers = [
        solver(peers.Heyoka, MEMBERS, tolerance, events, n, real, at=longest_step) for n in sizes
    ]
    return min(solvers, key=lambda solve: timeit.timeit(solve, number=1))


@cache
def kinks():
    return tuple(built(peers.Heyoka, MEMBERS, 1e-6)[0].crossed_kinks())


def heyoka_with_events(tolerance):
    return heyoka(tolerance, events=kinks())


def on_the_public_system():
    """In nominal money, and with every state, which is why the other peers do not use it."""
    finals, sample = [], inputs(CHECKED)
    for member in range(CHECKED):
        params = {name: value[member] for name, value in sample.items() if np.ndim(value)}
        system = hf.system("FC-111", params)
        end = odeint(
            system.rates, system.start, [0, peers.T_END], rtol=1e-7, tfirst=True, mxstep=10**6
        )[1]
        finals.append([end[system.names.index(name)] for name in FINALS])
    return np.array(finals)


def at_one_lane():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builds, "lane_count", lambda precision: 1)
        return workload.finals()


def compare(race, record, equals, others, rounds):
    """Each maps a name to a solver and the speed-up sought. `equals` must be as accurate as we."""
    rivals = {OURS: (workload.finals, None)} | equals | others
    wrong = {name: errors(solve()) for name, (solve, _) in rivals.items()}
    seconds = race({name: solve for name, (solve, _) in rivals.items()}, rounds, warm_up=False)
    speed = {name: len(wrong[name]) / seconds[name] for name in rivals}
    for name, (_, goal) in rivals.items():
        record(f"{name}: members per second", speed[name])
        if name != OURS:
            record(f"{name}: times as fast are we", speed[OURS] / speed[name], at_least=goal)
        bound = np.inf if name in others else ACCURATE
        record(f"{name}: error", wrong[name][:CHECKED].max(), ceiling=bound)
        record(f"{name}: worst error of {len(wrong[name]):,} members", wrong[name].max())


@pytest.mark.quick
def test_the_fastest_peers(race, record):
    equals = {
        "heyoka, events": (heyoka_with_events(1e-4), 8),
        "diffrax Tsit5": (diffrax("Tsit5", 3e-6), 20),
    }
    compare(race, record, equals, {"heyoka, plain, tol 1e-6": (heyoka(1e-6), 4.5)}, rounds=5)


def test_the_other_peers(race, record):
    equals = {
        "one lane": (at_one_lane, 3.5),
        "heyoka, capped step": (heyoka(1e-3, 0.1), None),
        "diffrax Dopri5": (diffrax("Dopri5", 2e-6), None),
        "SciPy RK45": (scipy("RK45", False, 2e-6), 1000),
        "SciPy RK45, Numba equations": (scipy("RK45", True, 2e-6), None),
        "SciPy LSODA": (scipy("LSODA", False, 1e-6), None),
        "SciPy LSODA, Numba equations": (scipy("LSODA", True, 1e-6), None),
        "SciPy LSODA, hf.system": (on_the_public_system, None),
    }
    compare(race, record, equals, {"heyoka, plain, tol 1e-4": (heyoka(1e-4), None)}, rounds=5)


def test_single_precision_beside_heyoka(race, record):
    """heyoka gets the fastest of its set-ups that is as accurate, in either precision."""
    ours = partial(workload.finals, precision="single")
    bound = max(ACCURATE, errors(ours())[:CHECKED].max())
    theirs = {
        f"heyoka, {real.__name__}, {'events' if events else 'plain'}, tol {tolerance:g}": heyoka(
            tolerance, events=events, real=real
        )
        for real in (np.float64, np.float32)
        for events, tolerance in ((kinks(), 1e-4), (kinks(), 3e-4), ((), 1e-6))
    }
    wrong = {name: errors(solve())[:CHECKED].max() for name, solve in theirs.items()}
    seconds = race({OURS: ours} | theirs, rounds=5)
    record("single precision: members per second", MEMBERS / seconds[OURS])
    record("single precision: error, or 1e-5 if that is more", bound)
    for name in theirs:
        record(f"{name}: members per second", MEMBERS / seconds[name])
        record(f"{name}: error", wrong[name])
    best = min((k for k in theirs if wrong[k] <= bound), key=lambda k: np.median(seconds[k]))
    record(f"single: times {best}", seconds[best] / seconds[OURS], at_least=9)


def test_compile_times(benchmark, record):
    def each():
        yield "heyoka", built(peers.Heyoka, MEMBERS, 1.1e-4, kinks())[1]
        yield "Numba, for SciPy", built(peers.SciPy, MEMBERS, "RK45", True)[1]
        code = "import diffrax; from benchmarks.test_peers import *\n"
        code += "print(built(peers.Diffrax, MEMBERS, 'Tsit5')[1])"
        yield "diffrax", float(run_python(code, cwd=ROOT).stdout)

    for name, seconds in benchmark.pedantic(lambda: list(each())):
        record(f"{name}: seconds to compile", seconds)


def test_work_precision(race):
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
