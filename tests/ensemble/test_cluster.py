"""Dask clusters that are empty, small, mixed or dying."""

import signal
import subprocess
import threading
from pathlib import Path

import joblib
import pytest
import xarray as xr
from distributed import LocalCluster

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._run import cluster, members
from tests.ensemble.farm import WITHOUT_US, Farm, in_background
from tests.platforms.copies import LATER_RELEASE, OTHER_PROFIT_SHARE, OTHER_SOLVER, edited_copy
from tests.support import (
    harmoney,
    has_saved_work,
    linux_only,
    start_harmoney,
    wait_until,
    write_study,
)

PATIENCE = 90  # seconds, for what takes one or two


@pytest.fixture(scope="module")
def shared_farm(tmp_path_factory):
    with Farm(tmp_path_factory.mktemp("elsewhere")) as farm:
        yield farm


@pytest.fixture
def farm(shared_farm):
    yield shared_farm
    shared_farm.dismiss_workers()


@pytest.fixture
def study():
    return write_study(n=640, seed=1, t_end=20, outputs=["profit_share"])


@pytest.fixture
def said(capsys):
    """All that has gone to standard error so far."""
    heard = []
    return lambda: heard.append(capsys.readouterr().err) or "".join(heard)


@pytest.fixture
def gate(monkeypatch):
    """Workers in this process solve two blocks, and then wait for the gate to open."""
    solve, free, opened = members.solve_members, iter(range(2)), threading.Event()

    def held(*arguments, **options):
        if next(free, None) is None:
            opened.wait(PATIENCE)
        return solve(*arguments, **options)

    monkeypatch.setattr(members, "solve_members", held)
    yield opened
    opened.set()


def start(study, farm):
    return in_background(main, ["run", study, "--scheduler", farm.address])


def assert_right(study):
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study(study))


def assert_resumes(study, capsys):
    assert main(["run", study]) == 0
    assert "already done" in capsys.readouterr().out
    assert_right(study)


def test_a_cluster_of_one_thread_does_the_work(farm, study):
    worker = farm.add_thread()
    assert start(study, farm).result(PATIENCE) == 0
    by_command = worker.state.executed_count
    with joblib.parallel_config(backend="dask", client=farm.client):
        xr.testing.assert_identical(hf.run_study(study), xr.load_dataset("study.nc"))
    assert worker.state.executed_count > by_command > 0
    assert_right(study)


def test_an_empty_cluster_is_waited_for_aloud_and_late_workers_are_used(farm, study, said, gate):
    run = start(study, farm)
    wait_until(
        lambda: f"Waiting for workers: the Dask scheduler at {farm.address}" in said(),
        30,
        during=run,
    )
    first = farm.add_thread()
    wait_until(lambda: f"The worker {first.address} has joined" in said(), during=run)
    wait_until(lambda: has_saved_work("study.nc"), during=run)
    second = farm.add_thread()
    wait_until(lambda: second.state.executing_count, during=run)
    gate.set()
    assert run.result(PATIENCE) == 0
    assert_right(study)


@pytest.mark.parametrize("seconds", [0, 0.3])
def test_joblibs_limit_on_that_wait_is_kept(farm, study, seconds):
    with (
        joblib.parallel_config("dask", client=farm.client, wait_for_workers_timeout=seconds),
        pytest.raises(TimeoutError, match=f"has had no worker for {seconds} s"),
    ):
        hf.run_study(study)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (OTHER_PROFIT_SHARE, "has other equations, tables, outputs or summaries"),
        (LATER_RELEASE, f"has harmoney_fast 99.0, and this run has {hf.__version__}"),
        (OTHER_SOLVER, "has another build of harmoney_fast"),
    ],
    ids=["output", "release", "solver"],
)
def test_an_unfit_worker_is_named_before_any_work(farm, study, said, edit, fault):
    farm.add_thread()
    unfit, _ = farm.add_process(path=edited_copy(*edit))
    assert start(study, farm).result(PATIENCE) == 2
    assert f"the worker {unfit} {fault}" in said()
    assert not Path("study.nc").exists()


def test_a_cluster_that_lacks_the_package_does_not_hang(farm, study, said):
    unfit, _ = farm.add_process(WITHOUT_US, threads=2)
    assert start(study, farm).result(PATIENCE) == 2
    assert f"the worker {unfit} cannot import harmoney_fast (ModuleNotFoundError" in said()


def test_an_unfit_worker_is_named_as_it_joins(farm, study, said, gate, capsys):
    farm.add_thread()
    run = start(study, farm)
    wait_until(lambda: has_saved_work("study.nc"), during=run)
    unfit, _ = farm.add_process(WITHOUT_US)
    assert run.result(PATIENCE) == 2
    assert f"the worker {unfit} cannot import harmoney_fast" in said()
    assert "Finished work is kept" in said()
    gate.set()
    assert_resumes(study, capsys)


def test_a_failed_task_ends_the_run_and_names_its_worker(farm, study, said, capsys):
    solve, sound = members.solve_members, iter(range(2))

    def short_of_memory(*arguments, **options):
        if next(sound, None) is None:
            wait_until(lambda: has_saved_work(Path(folder, "study.nc")))
            raise MemoryError("no room")
        return solve(*arguments, **options)

    worker, folder = farm.add_thread(), Path.cwd()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(members, "solve_members", short_of_memory)
        assert start(study, farm).result(PATIENCE) == 1
    assert f"a block failed on the worker {worker.address}: MemoryError: no room" in said()
    assert_resumes(study, capsys)


STALLS = """
import time
from harmoney_fast._run import cluster, members
solve, pauses = members.solve_members, iter([0, 0])
members.solve_members = lambda *a, **k: time.sleep(next(pauses, 600)) or solve(*a, **k)
"""


@pytest.mark.slow
def test_the_blocks_of_a_killed_worker_go_to_the_next(farm, study, said):
    _, victim = farm.add_process(STALLS)
    run = start(study, farm)
    wait_until(lambda: has_saved_work("study.nc"), during=run)
    victim.kill()
    wait_until(lambda: "Waiting for workers" in said(), during=run)
    farm.add_thread()
    assert run.result(PATIENCE) == 0
    assert_right(study)


DIES = """
import os
from harmoney_fast._run import members
members.solve_members = lambda *arguments, **options: os._exit(1)
"""


@pytest.mark.slow
def test_a_block_that_kills_its_workers_ends_the_run(tmp_path, study, said, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with Farm(tmp_path) as farm:
        victim, _ = farm.add_process(DIES)
        assert start(study, farm).result(PATIENCE) == 1
    assert f"workers keep dying on one block, last {victim}" in said()


def test_an_adaptive_cluster_is_made_to_start_workers(study):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=0, threads_per_worker=1, protocol="tcp", **local) as empty:
        empty.adapt(maximum=1, interval="100ms")
        assert (
            in_background(main, ["run", study, "--scheduler", empty.scheduler_address]).result(
                PATIENCE
            )
            == 0
        )
    assert_right(study)


@pytest.mark.slow
@linux_only
def test_ctrl_c_ends_a_run_on_a_cluster_and_withdraws_its_tasks(farm, study, gate, capsys):
    farm.add_thread()
    options = {"stderr": subprocess.PIPE, "text": True}
    with start_harmoney("run", study, "--scheduler", farm.address, **options) as run:
        try:
            wait_until(lambda: has_saved_work("study.nc"), during=run)
            run.send_signal(signal.SIGINT)
            complaint = run.communicate(timeout=PATIENCE / 3)[1]
        finally:
            run.kill()
    assert run.returncode == 130
    assert "Traceback" not in complaint
    wait_until(lambda: not any(farm.client.processing().values()))
    gate.set()
    assert_resumes(study, capsys)


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    ("how", "message"), [("SIGKILL", "connection was closed"), ("SIGSTOP", "not answered for 4 s")]
)
def test_a_lost_scheduler_ends_the_run(how, message, tmp_path, study, said, capsys):
    with Farm(tmp_path) as farm, pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "_longest_silence", lambda: 4)
        farm.add_process(STALLS)
        run = start(study, farm)
        wait_until(lambda: has_saved_work("study.nc"), during=run)
        farm.scheduler.send_signal(getattr(signal, how))
        assert run.result(PATIENCE / 3) == 1
    assert f"lost the Dask scheduler at {farm.address}" in said()
    assert message in said()
    assert_resumes(study, capsys)


@pytest.mark.slow
def test_a_bad_scheduler_address_is_the_users_mistake():
    done = harmoney("run", write_study(n=5), "--scheduler", "nonsense://127.0.0.1:1")
    assert done.returncode == 2
    assert "cannot reach a Dask scheduler" in done.stderr
    assert "Traceback" not in done.stderr
