"""We use the cores that the user asks for, and leave the process as we found it."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import harmoney_fast as hf
from harmoney_fast import _cores
from harmoney_fast._run.workers import Workers
from tests.store.support import STUDY, cut_finely
from tests.support import linux_only, run_python


@pytest.mark.parametrize(
    "config",
    [
        {},
        {"prefer": "threads"},
        {"require": "sharedmem"},
        {"backend": "loky", "require": "sharedmem"},
    ],
    ids=str,
)
def test_a_preference_for_threads_keeps_every_core(config):
    with joblib.parallel_config(**config):
        workers = Workers(-1)
        assert (workers.count, workers.are_local) == (joblib.cpu_count(), True)
    with joblib.parallel_config(**config, n_jobs=3):
        assert (Workers(-1).count, Workers(5).count) == (3, 5)


def test_a_preference_for_processes_is_heeded(request):
    expected = hf.run_ensemble(**STUDY)
    request.getfixturevalue("no_solving")
    with joblib.parallel_config(prefer="processes"):
        assert Workers(-1).count == joblib.cpu_count()
        xr.testing.assert_identical(hf.run_ensemble(**STUDY | {"n_jobs": 2}), expected)


@pytest.mark.parametrize("allowed", [0, 1, 2, 3, 4])
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_work_goes_on_with_the_threads_that_the_system_allows(allowed, monkeypatch):
    model = hf.Model()  # which must be compiled, too
    model.output("x")(lambda t, s, p: allowed + t * s.population)
    start, left = threading.Thread.start, iter(range(allowed))

    def start_some(thread):
        if next(left, None) is None:
            raise RuntimeError("can't start new thread")
        start(thread)

    cut_finely(monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", start_some)
        ds = hf.run_ensemble(**STUDY, model=model, out="a.nc")
        ranked = hf.sensitivity(ds, "x")
    xr.testing.assert_identical(ds, hf.run_ensemble(**STUDY, model=model))
    xr.testing.assert_identical(ranked, hf.sensitivity(ds, "x"))


def test_threads_end_with_the_work_also_if_it_fails():
    before = threading.active_count()
    assert _cores.in_threads(abs, range(-50, 0)) == list(range(50, 0, -1))
    with pytest.raises(ZeroDivisionError):
        _cores.in_threads(lambda x: 1 / x, range(-50, 50))
    assert threading.active_count() <= before


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set from a thread that then ends, so that no thread is in control of the limit."""
    hf.steady_state("MC-100")  # which loads SciPy's BLAS too
    if not blas_threads():
        pytest.skip("threadpoolctl cannot control this BLAS")
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limit.restore_original_limits).result()


@pytest.mark.usefixtures("two_blas_threads")
def test_overlapping_calls_hold_blas_to_one_thread_until_the_last_has_left():
    first, second = _cores.one_blas_thread(), _cores.one_blas_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_a_users_own_limit_works_in_another_thread_after_our_call():
    def limited():
        with threadpool_limits(1, "blas"):
            return blas_threads()

    hf.steady_state("MC-100")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_threads() == {2}


COUNT_FORKS = """
import atexit, os
forks = []
os.register_at_fork(before=lambda: forks.append(1))
atexit.register(lambda: print("forks:", len(forks)))
"""


@linux_only
@pytest.mark.slow
def test_a_report_forks_no_caller_and_reads_a_classic_file_rightly():
    ds = hf.run_ensemble({"mu": "5%", "gamma": "5%"}, 4000, seed=1, dt=30, outputs="real_gdp")
    ds.to_netcdf("runs.nc", format="NETCDF3_64BIT")
    code = """
import pathlib, xarray as xr, harmoney_fast as hf
from_file = hf.report(xr.open_dataset("runs.nc"), "file.html").read_bytes()
print(from_file == hf.report(xr.load_dataset("runs.nc"), "memory.html").read_bytes())
"""
    assert run_python(COUNT_FORKS + code).stdout == "True\nforks: 0\n"


@linux_only
@pytest.mark.slow
@pytest.mark.parametrize("has_native_thread", [False, True])
def test_the_command_forks_only_where_no_other_thread_runs(has_native_thread):
    if joblib.cpu_count() == 1:
        pytest.skip("one core needs no fork")
    hf.run_ensemble(**STUDY, outputs="real_gdp", out="runs.nc")
    native = "import faulthandler; faulthandler.dump_traceback_later(999)"  # a thread of C's
    code = f"""
{native * has_native_thread}
import sys
from harmoney_fast._cli.main import script
sys.argv[1:] = "report runs.nc -o runs.html".split()
script()
"""
    said = run_python(COUNT_FORKS + code).stdout
    assert said.endswith("forks: 0\n") == has_native_thread
    assert os.path.exists("runs.html")
