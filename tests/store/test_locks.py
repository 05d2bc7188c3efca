"""File systems that lack locks, or other calls."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._storage import lock, stream
from tests.store.support import STUDY, interrupt
from tests.support import ROOT, has_saved_work, linux_only, wait_until, write_study


def with_broken(calls, *arguments):
    return [sys.executable, ROOT / "tests/store/broken_calls.py", calls, *arguments]


@pytest.mark.slow
@linux_only
def test_without_locks_a_run_keeps_others_out_is_killed_and_resumes():
    study = write_study(n=30_000, seed=1, t_end=100, outputs=["real_gdp_final"])
    command = with_broken("flock=ENOLCK", "-m", "harmoney_fast", "run", study, "-j", "1")
    with subprocess.Popen(command) as first:
        try:
            wait_until(lambda: has_saved_work("study.nc"), during=first)
            assert first.poll() is None
            first.send_signal(signal.SIGSTOP)
            with pytest.raises(hf.InputError, match="another run is writing"):
                hf.run_study(study, out="study.nc")
        finally:
            first.kill()
    resumed = subprocess.run(command, capture_output=True, text=True)
    assert "already done" in resumed.stdout, resumed.stderr
    assert "Waiting" not in resumed.stderr
    assert sorted(os.listdir()) == ["study.nc", "study.toml"]
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study(study))


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    "calls", ["flock=EOPNOTSUPP,fallocate=EOPNOTSUPP", "flock=ENOSYS,fsync=EINVAL,fadvise=ENOSYS"]
)
def test_all_that_writes_or_reads_works_where_calls_are_missing(calls, expected):
    code = f"""
import harmoney_fast as hf
from harmoney_fast._cli.main import main
for name in ("plain.nc", "small.nc"):
    hf.run_ensemble(**{STUDY}, out=name, compress=name == "small.nc").load()
    assert main(["export", name, "real_gdp_max", "-o", name + ".csv"]) == 0
assert main(["simulate", "FC-000", "-o", "one.nc"]) == 0
"""
    done = subprocess.run(with_broken(calls, "-c", code), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name in ("plain.nc", "small.nc"):
        xr.testing.assert_identical(xr.load_dataset(name), expected)
    xr.testing.assert_identical(xr.load_dataset("one.nc"), hf.simulate())


@pytest.fixture
def foreign_claim(monkeypatch):
    """What a run on another machine leaves. Its lock, if it has one, is not seen from here."""
    monkeypatch.setattr(lock, "LEASE", 1.0)
    monkeypatch.setattr(lock, "BEAT", 0.25)
    interrupt(**STUDY)
    claim = Path("a.nc.partial/claim-elsewhere-1-0-0")
    claim.touch()
    return claim


@pytest.mark.parametrize("behind", [0, 30])
def test_a_run_on_another_machine_is_respected_while_it_lives(foreign_claim, behind):
    def touch():
        os.utime(foreign_claim, (time.time() - behind,) * 2)

    touch()
    threading.Timer(0.5, touch).start()
    with pytest.raises(hf.InputError, match="another run is writing"):
        hf.run_ensemble(**STUDY, out="a.nc")
    assert list(Path("a.nc.partial").glob("claim-*")) == [foreign_claim]


@pytest.mark.slow
@pytest.mark.parametrize("age", [0, 3600, -3600])
def test_a_run_that_died_on_another_machine_leaves_no_lock(age, foreign_claim, expected, capsys):
    os.utime(foreign_claim, (time.time() - age,) * 2)
    with hf.run_ensemble(**STUDY, out="a.nc") as ds:
        xr.testing.assert_identical(ds, expected)
    assert "Waiting up to 1 s" in capsys.readouterr().err
    assert os.listdir() == ["a.nc"]


def test_a_run_that_was_taken_for_dead_stops_and_removes_nothing(monkeypatch):
    put = stream.FileStore.put

    def lose_the_claim(*arguments):
        put(*arguments)
        for claim in Path("a.nc.partial").glob("claim-*"):
            claim.unlink(missing_ok=True)

    monkeypatch.setattr(stream.FileStore, "put", lose_the_claim)
    with pytest.raises(OSError, match="taken over by another run"):
        hf.run_ensemble(**STUDY, out="a.nc")
    assert Path("a.nc.partial/manifest.json").exists()
    assert not Path("a.nc").exists()


def test_of_runs_that_come_at_once_without_locks_at_most_one_goes_ahead(monkeypatch):
    monkeypatch.setattr(lock, "_lock_natively", lambda descriptor: None)
    together = threading.Barrier(4)

    def enter(_):
        held = lock.FolderLock(Path())
        together.wait()
        with suppress(lock.Busy):
            held.acquire()
            return held

    winners = []
    with ThreadPoolExecutor(4) as pool:
        for _ in range(30):
            inside = list(filter(None, pool.map(enter, range(4))))
            winners.append(len(inside))
            for held in inside:
                held.release()
    assert max(winners) == 1


@linux_only
def test_a_forked_worker_that_outlives_its_run_holds_no_lock():
    code = """
import os, sys
from pathlib import Path
from harmoney_fast._storage.lock import FolderLock
lock = FolderLock(Path())
lock.acquire()
if os.fork() == 0:
    print("forked", flush=True)
    sys.stdin.read()
os._exit(0)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as run:
        assert run.stdout.readline() == b"forked\n"
        run.wait()
        following = lock.FolderLock(Path())
        following.acquire()
        assert len(list(Path().glob("claim-*"))) == 1
        following.release()
