"""Calls from several threads, from one that outlives the main thread, and from a forked process."""

import pytest

from tests.support import ROOT, linux_only, run_python


@pytest.mark.slow
@pytest.mark.parametrize("most_loaded", [0, 10**9], ids=["large files", "small files"])
def test_threads_write_open_and_analyse_files_at_once(most_loaded):
    code = f"""
from harmoney_fast._storage import opening
from tests.ensemble.crowd import work
opening.MOST_LOADED = {most_loaded}
print(work(threads=4, rounds=3))
"""
    assert run_python(code, env={"PYTHONPATH": str(ROOT)}).stdout == "12\n"


@pytest.mark.slow
def test_a_thread_may_outlive_the_main_one():
    code = """
import threading, harmoney_fast as hf
def late():
    threading.main_thread().join()
    ds = hf.run_ensemble({"mu": "1%"}, 600, n_jobs=2, outputs=["real_gdp_max"], out="a.nc")
    print(int(ds.real_gdp_max.count()), hf.sensitivity(ds, "real_gdp_max").share.size)
threading.Thread(target=late).start()
"""
    done = run_python(code)
    assert done.stdout == "600 1\n", done.stderr


@pytest.mark.slow
@linux_only
def test_a_fork_after_ctrl_c_in_a_compilation_does_not_wait_for_ever():
    code = """
import multiprocessing, os, signal, time, harmoney_fast as hf
from harmoney_fast._engine.compiler import builds
hf.simulate()
model, parent, usual = hf.Model(), os.getpid(), builds.staged
model.output("twice")(lambda t, s, p: 2 * t)
def interrupted(*arguments):
    if os.getpid() == parent:
        os.kill(parent, signal.SIGINT)
        time.sleep(1)
    return usual(*arguments)
builds.staged = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    hf.simulate(model=model)
except KeyboardInterrupt:
    work = lambda: print(float(hf.simulate(model=model).twice[-1]), flush=True)
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join(60)
"""
    assert run_python(code).stdout == "600.0\n"
