"""Kill real runs with SIGKILL and resume them. test_resume.py runs this in a process of its own.

Each run is a fork, which spares it the imports.
"""

import os
import random
import signal
import sys
import time
import traceback
from pathlib import Path

import xarray as xr

import harmoney_fast as hf
from harmoney_fast._storage import files, stream, writers

OUT, MANIFEST = Path("a.nc"), Path("a.nc.partial/manifest.json")
STUDY = {"vary": {"gamma": (0, 0.01), "mu": "10%"}, "outputs": ["capital", "real_gdp_max"]}
WATCHED = {module.__file__ for module in (files, stream, writers)}


def in_a_fork(work, kill_after=None):
    """Return whether the work was killed."""
    child = os.fork()
    if not child:
        try:
            work()
            os._exit(0)
        finally:
            traceback.print_exc()
            os._exit(1)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def traced(work, on_line):
    def trace(frame, event, _):
        if frame.f_code.co_filename not in WATCHED:
            return None
        if event == "line":
            on_line(frame)
        return trace

    sys.settrace(trace)
    work()
    sys.settrace(None)


def check(expected):
    with xr.open_dataset(OUT) as ds:
        xr.testing.assert_identical(ds, expected)
        assert all(ds[name].values.tobytes() == v.values.tobytes() for name, v in expected.items())


def at_random_moments(compress):
    study = STUDY | {"n": 12_000, "seed": 1}
    started = time.perf_counter()
    expected = hf.run_ensemble(**study)
    moments, longest, kills = random.Random(0), (time.perf_counter() - started) / 3, 0
    while kills < 12:
        while not OUT.exists() or MANIFEST.exists():
            moment = moments.uniform(0, longest)
            kills += in_a_fork(lambda: hf.run_ensemble(**study, out=OUT, compress=compress), moment)
            longest *= 1.1
            if OUT.exists():
                check(expected)
        OUT.unlink()
        longest /= 2
    return kills


def at_every_line(compress):
    """Die just before the last visit to each line that sets up, finishes or tidies the files."""
    study = STUDY | {"n": 40, "seed": 1, "t_end": 20, "n_jobs": 1}
    expected, visits = hf.run_ensemble(**study), []
    steps = {
        "_start",
        "create",
        "put",
        "finish",
        "_assemble",
        "unveil",
        "_publish",
        "publish",
        "leave",
        "_clear",
    }

    def run():
        hf.run_ensemble(**study, out=OUT, compress=compress).close()

    traced(run, lambda frame: visits.append((frame.f_code, frame.f_lineno)))
    moments = {visit: i for i, visit in enumerate(visits) if visit[0].co_name in steps}.values()
    for moment in moments:
        OUT.unlink()
        ahead = iter(range(moment))

        def die(frame, ahead=ahead):
            if next(ahead, None) is None:
                os.kill(os.getpid(), signal.SIGKILL)

        assert in_a_fork(lambda die=die: traced(run, die))
        if OUT.exists():
            check(expected)
        try:
            run()
        except hf.InputError as error:  # only a run that had finished
            assert "exists" in str(error)
        check(expected)
        assert os.listdir() == [OUT.name]
    return len(moments)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](sys.argv[2] == "True"))
