"""Series, files, workers and large ensembles."""

import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np
import xarray as xr

from tests.support import ROOT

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
