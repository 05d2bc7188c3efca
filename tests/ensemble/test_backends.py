"""Other processes: joblib's, and those of a Dask cluster that shares no folder with the run."""

import os
import shutil
import signal
import subprocess
import sys

import joblib
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import harmoney_fast as hf
from harmoney_fast._run import members, workers
from tests.support import ROOT, has_saved_work, linux_only, wait_until, workload

STUDY = {"vary": workload("45%"), "n": 333, "scenario": ["FC-111", "MC-000"], "seed": 1, "dt": 30}
CLIMATE = {"vary": {"damage": (0, 2)}, "n": 64, "seed": 1, "outputs": ["carbon_per_person"]}


@pytest.fixture(scope="module")
def threaded():
    return hf.run_ensemble(**STUDY)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(os.chdir, tmp_path_factory.mktemp("elsewhere"))
        yield client


@pytest.fixture(params=["loky", "dask"])
def elsewhere(request):
    is_dask = request.param == "dask"
    options = {"client": request.getfixturevalue("client")} if is_dask else {"n_jobs": 2}
    return lambda: joblib.parallel_config(request.param, **options)


@pytest.mark.slow
def test_other_processes_give_the_same(elsewhere, threaded, no_solving):
    with elsewhere():
        assert not workers.Workers(-1).are_local
        xr.testing.assert_identical(hf.run_ensemble(**STUDY), threaded)
        with hf.run_ensemble(**STUDY, out="a.nc") as streamed:
            xr.testing.assert_identical(streamed, threaded)


def test_a_users_model_needs_its_file_on_no_worker(elsewhere):
    shutil.copy(ROOT / "ensembles/climate.py", ".")
    study = CLIMATE | {"model": "climate.py", "changes": {"r_l": {"start": 50, "to": 0.06}}}
    study |= {"formulas": {"twice": "2 * carbon"}, "outputs": [*CLIMATE["outputs"], "twice_max"]}
    here = hf.run_ensemble(**study)
    with elsewhere(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(members, "solve_members", None)
        xr.testing.assert_identical(hf.run_ensemble(**study), here)


@pytest.mark.slow
def test_a_model_from_a_notebook_runs_on_processes_and_on_dask(client):
    from jupyter_client.manager import run_kernel

    cells = [
        (ROOT / "ensembles/climate.py").read_text(encoding="utf-8"),
        f"""
import joblib
from harmoney_fast._run import members
members.solve_members = None  # nothing is to be solved in the notebook itself
address = {client.scheduler.address!r}
for backend, options in ("loky", dict(n_jobs=2)), ("dask", dict(scheduler_host=address)):
    with joblib.parallel_config(backend, **options):
        hf.run_ensemble(**{CLIMATE}, model=model, out=backend + ".nc").close()
""",
    ]
    with run_kernel(env=os.environ | {"IPYTHONDIR": os.getcwd()}) as notebook:
        for cell in cells:
            reply = notebook.execute(cell, reply=True, timeout=200)["content"]
            assert reply["status"] == "ok", reply["evalue"]
    from_the_file = hf.run_ensemble(**CLIMATE, model=ROOT / "ensembles/climate.py")
    assert from_the_file.carbon_per_person.max() > 1
    for name in ("loky.nc", "dask.nc"):
        ds = xr.load_dataset(name)
        xr.testing.assert_equal(ds, from_the_file)
        assert "def depreciation" in ds.model_source


def test_a_fit_on_other_processes_is_the_same(elsewhere):
    observed = {"population": hf.simulate(t_end=20, dt=2).population.to_series()}
    study = {"vary": {"beta_n": "10%"}, "n": 64, "seed": 1, "scale": 1, "error": 0.02, "t_end": 20}
    here = hf.calibrate(observed, **study)
    with elsewhere():
        xr.testing.assert_identical(hf.calibrate(observed, **study), here)


def test_dask_workers_write_nothing_and_keep_nothing(client):
    with joblib.parallel_config("dask", client=client):
        hf.run_ensemble(**STUDY, out="a.nc").close()
    assert not any(client.run(os.listdir).values())
    wait_until(lambda: not any(client.has_what().values()))


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    ("victim", "message"), [("run", "KeyboardInterrupt"), ("worker", "a worker process failed")]
)
def test_ctrl_c_or_a_killed_process_ends_a_run_on_processes(victim, message):
    code = """
import joblib, signal, harmoney_fast as hf
signal.signal(signal.SIGINT, signal.default_int_handler)
with joblib.parallel_config("loky", n_jobs=2):
    hf.run_ensemble({"mu": "1%"}, 300_000, outputs=[], out="a.nc")
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as run:
        try:
            wait_until(lambda: has_saved_work("a.nc"), during=run)
            if victim == "run":
                run.send_signal(signal.SIGINT)
            else:
                children = psutil.Process(run.pid).children()
                next(c for c in children if "--process-name" in c.cmdline()).kill()
            said = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert message in said
    assert "Finished work is kept" in said
