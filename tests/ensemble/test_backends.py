"""Other processes, and a real Dask cluster whose workers share no folder with the run."""

import os
import signal
from pathlib import Path

import joblib
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import harmoney_fast as hf
from harmoney_fast._ensemble import workers
from tests.support import (
    harmoney,
    has_saved_work,
    linux_only,
    start_harmoney,
    wait_until,
    workload,
    write_study,
)

STUDY = {"vary": workload("45%"), "n": 333, "scenario": ["FC-111", "MC-000"], "seed": 1, "dt": 30}


@pytest.fixture(scope="module")
def threaded():
    return hf.run_ensemble(**STUDY)


@pytest.fixture
def cluster(tmp_path_factory):
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        client.run(os.chdir, tmp_path_factory.mktemp("elsewhere"))
        yield client


def kernels_held():
    from harmoney_fast._engine import cache

    return len(cache._kernels)


def test_processes_give_the_same(threaded):
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert not workers.Workers(-1).are_local
        xr.testing.assert_identical(hf.run_ensemble(**STUDY), threaded)
        with hf.run_ensemble(**STUDY, out="a.nc") as streamed:
            xr.testing.assert_identical(streamed, threaded)


def test_dask_gives_the_same_and_each_worker_loads_one_kernel(cluster, threaded):
    assert set(cluster.run(kernels_held).values()) == {0}
    with joblib.parallel_config(backend="dask"):
        xr.testing.assert_identical(hf.run_ensemble(**STUDY), threaded)
        with hf.run_ensemble(**STUDY, out="a.nc") as streamed:
            xr.testing.assert_identical(streamed, threaded)
    assert set(cluster.run(kernels_held).values()) == {1}
    assert not any(cluster.run(os.listdir).values())


@linux_only
def test_a_dask_worker_may_be_killed_in_mid_run(cluster):
    study = write_study(n=60_000, seed=1, outputs=["real_gdp"], dt=100)
    address, victim = next(iter(cluster.run(os.getpid).items()))
    with start_harmoney("run", study, "--scheduler", cluster.scheduler.address) as run:
        wait_until(lambda: has_saved_work("study.nc") and cluster.processing()[address])
        os.kill(victim, signal.SIGKILL)
        assert not Path("study.nc").exists()
        assert run.wait(200) == 0
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study(study))


def test_a_worker_with_other_equations_is_refused(cluster):
    def change_equations():
        from harmoney_fast._ensemble import workers

        workers.FINGERPRINT = "other"

    cluster.run(change_equations)
    with (
        joblib.parallel_config(backend="dask"),
        pytest.raises(hf.InputError, match="other equations"),
    ):
        hf.run_ensemble(**STUDY)


def test_a_bad_scheduler_address_is_the_users_mistake():
    done = harmoney("run", write_study(n=5), "--scheduler", "nonsense://127.0.0.1:1")
    assert done.returncode == 2
    assert "cannot reach a Dask scheduler" in done.stderr
    assert "Traceback" not in done.stderr
