"""How long a user waits: to start, for one run, for a refusal, for Ctrl-C, and for indices."""

import resource
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from SALib.analyze import sobol

import harmoney_fast as hf
from tests.support import (
    WORKLOAD,
    harmoney,
    has_saved_work,
    run_python,
    start_harmoney,
    wait_until,
    write_study,
)

from . import workload


def test_warm_start(race, record):
    seconds = race(
        {
            "imports": partial(run_python, "import numba, xarray"),
            "first": partial(run_python, "import harmoney_fast as hf; hf.simulate()"),
            "help": partial(harmoney, "--help"),
        },
        rounds=15,
    )
    record("harmoney --help: seconds", seconds["help"])
    record("import and a first simulate: seconds", seconds["first"])
    record("that over `import numba, xarray`", seconds["first"] / seconds["imports"], at_most=2)


def test_input_past_a_limit_is_refused_quickly_in_2_gb(race, record):
    with open("huge.csv", "wb") as file:
        file.truncate(5 * 10**9)
    Path("long.csv").write_text("mu\n" + "0.1\n" * 20_000_000)
    Path("long.toml").write_text("# padding\n" * 10**6)
    studies = [
        "long.toml",
        write_study("members.toml", n=10**12),
        write_study("times.toml", n=10, dt=1e-9),
        write_study("years.toml", n=10, t_end=1e9),
        write_study("grid.toml", n=10**6, design="grid"),
        write_study("memory.toml", n=10**8, outputs=[]),
        write_study("disk.toml", n=10**7, outputs="all", dt=0.01),
    ]
    for table in ("huge", "long"):
        Path(f"{table}-table.toml").write_text(f'members = "{table}.csv"')
        studies.append(f"{table}-table.toml")

    def refused(study):
        cap = partial(resource.setrlimit, resource.RLIMIT_AS, (2 * 10**9,) * 2)
        done = harmoney("run", study, preexec_fn=cap)
        assert done.returncode == 2, done.stderr

    seconds = race({study: partial(refused, study) for study in studies}, rounds=3)
    record("slowest refusal: seconds", max(map(np.median, seconds.values())), at_most=1)


def test_ctrl_c(benchmark, record):
    waits = []

    def interrupt(jobs):
        command = ["run", write_study(n=50_000), "-j", jobs, "-o", f"{len(waits)}.nc"]
        with start_harmoney(*command) as run:
            wait_until(lambda: has_saved_work(command[-1]), during=run)
            run.send_signal(signal.SIGINT)
            started = time.perf_counter()
            assert run.wait() == 130
            waits.append(time.perf_counter() - started)
        Path(f"{command[-1]}.partial/data").unlink()

    benchmark.pedantic(lambda: [interrupt(jobs) for jobs in "12"], rounds=3)
    record("slowest exit on Ctrl-C: seconds", max(waits), at_most=2)


@pytest.mark.filterwarnings("ignore")
def test_sobol_indices_over_time(race, record):
    ds = workload.run(n=4096, design="sobol", outputs="real_gdp", n_jobs=-1)
    problem = {"num_vars": 14, "names": WORKLOAD, "bounds": [[0, 1]] * 14}
    columns = np.ascontiguousarray(ds.real_gdp.values.T)

    def salib():
        return [sobol.analyze(problem, y, calc_second_order=False)["ST"] for y in columns]

    ours = partial(hf.sensitivity, ds, "real_gdp")
    seconds = race({"SALib": salib, "ours": ours}, rounds=1, warm_up=False)
    record("Sobol indices at 301 times: seconds", seconds["ours"])
    record("that many times as fast as SALib", seconds["SALib"] / seconds["ours"], at_least=20)
