import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.store.support import STUDY, interrupt
from tests.support import (
    ROOT,
    harmoney,
    has_saved_work,
    linux_only,
    start_harmoney,
    wait_until,
    write_study,
)


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("when", "least_kills"), [("at_random_moments", 12), ("at_every_line", 50)]
)
def test_a_killed_run_resumes_bit_for_bit(when, least_kills, compress):
    command = [sys.executable, ROOT / "tests/store/crashes.py", when, str(compress)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) >= least_kills


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(("jobs", "how"), [("1", "SIGINT"), ("2", "SIGINT"), ("2", "SIGTERM")])
def test_ctrl_c_exits_with_130_and_the_same_command_resumes(jobs, how):
    arguments = ["run", write_study(n=60_000, t_end=200, outputs=["real_gdp_final"]), "-j", jobs]
    with start_harmoney(*arguments, stderr=subprocess.PIPE, text=True) as run:
        wait_until(lambda: has_saved_work("study.nc"), during=run)
        run.send_signal(getattr(signal, how))
        said = run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert "Repeat the same command" in said
    assert "Traceback" not in said
    seed = json.loads(Path("study.nc.partial/manifest.json").read_text())["study"]["seed"]
    assert "already done" in harmoney(*arguments).stdout
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study("study.toml", seed=seed))


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_does_not_wait_for_a_block_to_end(jobs):
    # Each member takes over ten million steps.
    study = write_study(n=64, t_end=100_000, dt=1e4, rtol=1e-13)
    Path(study).write_text(Path(study).read_text() + "[params]\ntau_cu = 0.003\n")
    with start_harmoney("run", study, "-j", str(jobs)) as run:
        wait_until(Path("study.nc.partial/manifest.json").exists, during=run)
        time.sleep(2)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    assert not has_saved_work("study.nc")


@pytest.mark.slow
@linux_only
def test_two_runs_cannot_write_one_output(no_solving):
    study = write_study(n=10**6, seed=1, outputs=[])
    with start_harmoney("run", study, "-j", "1") as first:
        try:
            wait_until(lambda: has_saved_work("study.nc"), during=first)
            with pytest.raises(hf.InputError, match="another run is writing"):
                hf.run_study(study, out="study.nc", overwrite=True)
            assert has_saved_work("study.nc")
        finally:
            first.kill()


@pytest.mark.slow
@linux_only
def test_a_disk_that_fills_loses_neither_finished_work_nor_the_older_file():
    import resource

    def little_room():  # the kernel then refuses writes past this size, as a full disk would
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000_000,) * 2)

    hf.simulate()  # so that the compile cache is written without the limit
    Path("study.nc").write_text("older")
    arguments = ["run", write_study(n=3000, seed=1, compress=True), "--overwrite"]
    full = harmoney(*arguments, preexec_fn=little_room)
    assert full.returncode == 1
    assert "Finished work is kept" in full.stderr
    assert "Traceback" not in full.stderr
    assert Path("study.nc").read_text() == "older"
    assert "already done" in harmoney(*arguments).stdout
    xr.testing.assert_identical(xr.load_dataset("study.nc"), hf.run_study("study.toml"))


def test_an_unfinished_run_never_looks_finished():
    interrupt(**STUDY)
    assert os.listdir() == ["a.nc.partial"]
    for name in ("a.nc", "a.nc.partial", "a.nc.partial/data"):
        with pytest.raises(hf.InputError, match="unfinished run"):
            hf.summary(name, "t_stop")
    with pytest.raises(OSError, match="NetCDF: (Unknown file format|HDF error)"):
        xr.open_dataset("a.nc.partial/data", engine="netcdf4")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 201}, "n was 200 and is now 201"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"vary": {"mu": (0.117, 0.2)}}, "vary.mu.high was 0.143.* and is now 0.2"),
        ({"params": {"r_l": 0.1}}, "params.r_l was not set and is now 0.1"),
        ({"compress": True}, "compress was False"),
    ],
)
def test_a_changed_study_is_refused_naming_what_differs(changes, message):
    interrupt(**STUDY)
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**STUDY | changes, out="a.nc")
    assert has_saved_work("a.nc")
    with hf.run_ensemble(**STUDY | changes, out="a.nc", overwrite=True) as afresh:
        xr.testing.assert_identical(afresh, hf.run_ensemble(**STUDY | changes))


POLICY = STUDY | {
    "vary": {"damage": (0, 2), "r_l_start": (2, 10)},
    "model": ROOT / "ensembles/climate.py",
    "scenario": {
        "as is": "MC-100",
        "teuer / ≥ 8%": {"base": "MC-100", "changes": {"r_l": {"start": 5, "to": 0.08}}},
    },
    "changes": {"beta_n": {"path": {0: 0.03, 10: 0.02}}},
    "formulas": {"file": "carbon / population"},
    "outputs": ["file", "file_at_7.5", "r_l_path"],
}


@pytest.mark.slow
@pytest.mark.parametrize("compress", [False, True])
def test_a_study_with_every_feature_resumes_but_not_once_it_is_changed(compress):
    interrupt(**POLICY, compress=compress)
    for changes, message in [
        ({"formulas": {"file": "carbon"}}, "formulas.file was"),
        ({"changes": {"beta_n": {"path": {0: 0.03, 10: 0.021}}}}, "changes.beta_n.path"),
        ({"changes": None}, "changes was"),
        ({"scenario": dict(reversed(POLICY["scenario"].items()))}, "order of scenario"),
    ]:
        with pytest.raises(hf.InputError, match=message):
            hf.run_ensemble(**POLICY | changes, out="a.nc", compress=compress)
    with hf.run_ensemble(**POLICY, out="a.nc", compress=compress) as resumed:
        xr.testing.assert_identical(resumed, hf.run_ensemble(**POLICY))


def test_a_changed_table_is_refused():
    table = pd.DataFrame({"mu": [0.1] * 200})
    interrupt(vary=table, t_end=20, n_jobs=4)
    table.loc[199, "mu"] = 0.2
    with pytest.raises(hf.InputError, match="values of the members have changed"):
        hf.run_ensemble(table, t_end=20, out="a.nc")


def test_a_torn_journal_and_another_number_of_jobs_do_no_harm():
    interrupt(**STUDY)
    journal = Path("a.nc.partial/journal")
    journal.write_bytes(journal.read_bytes()[:-3] + b"garbage" * 30)
    with hf.run_ensemble(**STUDY | {"n_jobs": 1}, out="a.nc") as resumed:
        xr.testing.assert_identical(resumed, hf.run_ensemble(**STUDY))


@pytest.mark.parametrize(
    ("name", "compress"),
    [
        ("data", True),
        *((name, False) for name in ("data", "sample.npy", "addresses.npz", "manifest.json")),
    ],
)
def test_an_unfinished_run_that_was_cut_short_is_refused(name, compress, request):
    interrupt(**STUDY, compress=compress)
    path = Path("a.nc.partial", name)
    os.truncate(path, path.stat().st_size // 2)
    request.getfixturevalue("no_solving")
    with pytest.raises(hf.InputError, match="damaged; delete a.nc.partial"):
        hf.run_ensemble(**STUDY, out="a.nc", compress=compress)
