"""Series, files, workers and large ensembles."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import xarray as xr

from harmoney_fast._storage import journal, stream, writers
from tests.support import ROOT, run_python

from .workload import run, run_to_file

N = 20_000
WORKER = f"""
import sys
from benchmarks.workload import run
for _ in sys.stdin:
    print(run(n={N}).member.size, flush=True)
"""


def test_series_and_streaming(one_core, race, record):
    series = {"n": N, "outputs": None}
    seconds = race(
        {
            "W": partial(run, n=N),
            "file": partial(run_to_file, **series),
            "memory": partial(run, **series),
        }
    )
    record("eight series to NetCDF: members per second", N / seconds["file"])
    record(
        "eight series to NetCDF: share of W's speed",
        seconds["W"] / seconds["file"],
        at_least=0.6,
        floor=0.4,
    )
    record(
        "streaming: share of speed lost",
        1 - seconds["memory"] / seconds["file"],
        at_most=0.15,
        ceiling=0.4,
    )


def test_compression_and_reading(race, record, tmp_path):
    def read(**place):
        with xr.open_dataset("plain.nc") as ds:
            return ds.real_gdp.isel(**place).values

    run(n=100_000, outputs=None, out="plain.nc", n_jobs=-1).close()
    seconds = race(
        {
            "compress": partial(run_to_file, n=N, outputs=None, compress=True),
            "member": partial(read, member=54_321),
            "time": partial(read, time=150),
        },
        rounds=3,
    )
    small, plain = ((tmp_path / name).stat().st_size for name in ("bench.nc", "plain.nc"))
    record("compressed: members per second", N / seconds["compress"])
    record("compressed: share of the size", small / N / (plain / 100_000), ceiling=0.8)
    record("100,000 members: seconds to open and read one member", seconds["member"])
    record("100,000 members: seconds to open and read one time", seconds["time"])


def test_two_workers(race, record):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0, "cwd": ROOT}
    with ExitStack() as stack:
        pair = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", WORKER], **pipes))
            for _ in range(2)
        ]

        def apart():
            for process in pair:
                process.stdin.write(b"\n")
            assert [int(process.stdout.readline()) for process in pair] == [N, N]

        seconds = race({"processes": apart, "workers": partial(run, n=2 * N, n_jobs=2)})
    record("two workers: members per second", 2 * N / seconds["workers"])
    record(
        "two workers over two processes",
        seconds["processes"] / seconds["workers"],
        at_least=0.9,
        floor=0.7,
    )


def test_time_per_member_is_flat(race, record):
    def in_runs_of(n):  # the same total, so that all meet the same noise
        return lambda: [run(n=n, n_jobs=-1).close() for _ in range(max(1, 200_000 // n))]

    sizes = (10**3, 10**4, 10**5, 10**6)
    seconds = race({n: in_runs_of(n) for n in sizes}, rounds=3, warm_up=False)
    speed = {n: max(n, 200_000) / seconds[n] for n in sizes}
    for n in sizes:
        record(f"{n:,} members on all cores: members per second", speed[n])
    record(
        "time per member at 10^6 over 10^4",
        np.divide(speed[10**4], speed[10**6]),
        at_most=1.1,
        ceiling=1.4,
    )


STREAMING = """
import time
from benchmarks.workload import run_to_file
def stream(n):
    run_to_file(n=n, outputs=None, n_jobs=2)
def measured():
    started = time.process_time()
    stream(100_000)
    print("cpu", time.process_time() - started)
stream(4000)
measured()
"""


class TimedLock:
    held: ClassVar[list[float]] = []

    def __init__(self):
        self._lock = threading.Lock()

    def acquire(self, *arguments):
        if got := self._lock.acquire(*arguments):
            self._since = time.perf_counter()
        return got

    def release(self, *_):
        self.held.append(time.perf_counter() - self._since)
        self._lock.release()

    __enter__, __exit__ = acquire, release


def test_streaming_holds_few_locks(benchmark, record, monkeypatch):
    """py-spy looks from outside at whether any thread holds the interpreter's lock."""
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--gil", "--nonblocking"]
    spy += ["-r", "500", "-f", "raw", "-o", "spy.txt", "--", sys.executable, "-c", STREAMING]
    options = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "capture_output": True, "text": True}
    done = benchmark.pedantic(lambda: subprocess.run(spy, **options))
    cpu = float(re.search(r"cpu (\S+)", done.stdout)[1])
    lines = Path("spy.txt").read_text().splitlines()
    # The workers' stacks do not say which run they serve, so the short one is counted too.
    stacks = (line for line in lines if "measured" in line or "_bootstrap (threading" in line)
    in_python = sum(int(line.split()[-1]) for line in stacks if "importlib" not in line) / 500

    timed = SimpleNamespace(**vars(threading))
    timed.Lock, timed.Condition = TimedLock, lambda: threading.Condition(TimedLock())
    for module in (stream, writers, journal):
        monkeypatch.setattr(module, "threading", timed)
    run_to_file(n=100_000, outputs=None, n_jobs=2)
    shares = in_python / cpu, sum(TimedLock.held) / cpu
    record("streaming: share of CPU time with the interpreter's lock", shares[0], floor=1e-4)
    record("streaming: the same with a lock of ours", shares[1], floor=1e-9)
    record("streaming: both", sum(shares), at_most=0.02, ceiling=0.05)


def test_small_scenarios_are_not_tailored(benchmark, record):
    code = """
import time, harmoney_fast as hf
names = hf.parameters().query("default > 0 and default != 1").name[:30]
change = {"start": 50, "factor": 0.99}
scenario = {name: {"base": "FC-111", "changes": {name: change}} for name in names}
for n in (1, 66, 67):
    started = time.perf_counter()
    hf.run_ensemble({"initial_population": "1%"}, n, scenario=scenario, outputs=["real_gdp_max"])
    print(time.perf_counter() - started)
"""

    def cold():
        env = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=".")}
        _, smaller, larger = map(float, run_python(code, env=env).stdout.split())
        ratios.append(larger / smaller)

    ratios = []
    benchmark.pedantic(cold, rounds=3)
    record("thirty scenarios of 67 members over thirty of 66", ratios, at_most=1.2, ceiling=2)
