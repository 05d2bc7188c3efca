import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.support import linux_only, run_python

STUDY = {"vary": {"gamma": {"values": [0, 0.01]}, "mu": "10%"}, "n": 37, "seed": 1, "dt": 7}


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scenario": ["FC-000", "MC-000"], "dtype": "float32", "title": "Größe ≥ 1"},
        {"outputs": ["capital_max"], "params": None, "progress": None},
        {"outputs": [], "design": "sobol", "n": 4, "second_order": True},
    ],
)
@pytest.mark.usefixtures("all_files_are_large")
def test_the_file_holds_what_memory_would(options, compress):
    with hf.run_ensemble(**STUDY | options, out="a.nc", compress=compress, n_jobs=3) as lazy:
        assert not lazy.status.variable._in_memory
        xr.testing.assert_identical(lazy, hf.run_ensemble(**STUDY | options))
    assert os.listdir() == ["a.nc"]


def test_plain_xarray_opens_it_without_us_and_without_a_warning():
    hf.run_ensemble(**STUDY, out="a.nc").close()
    code = """
import sys, warnings, netCDF4, xarray
warnings.simplefilter("error")
ds = xarray.open_dataset("a.nc").load()
print(ds.time.dtype, ds.t_stop.dtype, ds.feasible.dtype)
print("mu" in ds.coords, "harmoney_fast" in sys.modules)
"""
    assert run_python(code).stdout.split() == ["float64", "float64", "bool", "True", "False"]


@pytest.mark.slow
def test_chunks_suit_one_member_and_one_time_and_compression_shrinks():
    for name, compress in (("plain.nc", False), ("small.nc", True)):
        hf.run_ensemble(
            {"mu": "1%"}, 5000, outputs="resources", out=name, compress=compress
        ).close()
    with netCDF4.Dataset("plain.nc") as file:
        members, times = file["resources"].chunking()
    assert members <= 5000 / 3
    assert times <= 301 / 10
    assert os.path.getsize("small.nc") < 0.8 * os.path.getsize("plain.nc")


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("old.nc", "exists.*overwrite"),
        ("no/a.nc", "folder no does not exist"),
        (".", "not an ordinary file"),
        (7, "must be a path"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(out, message, no_solving):
    Path("old.nc").write_text("precious")
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble(**STUDY, out=out)
    assert os.listdir() == ["old.nc"]
    assert Path("old.nc").read_text() == "precious"


@linux_only
def test_a_read_only_folder_is_refused_before_any_work(no_solving):
    Path("locked").mkdir(mode=0o555)
    user, run_ensemble = os.geteuid(), hf.run_ensemble
    os.chmod(".", 0o755)
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        with pytest.raises(hf.InputError, match="cannot write locked/a.nc: Permission denied"):
            run_ensemble(**STUDY, out="locked/a.nc")
    finally:
        os.seteuid(user)


@linux_only
@pytest.mark.usefixtures("all_files_are_large")
def test_overwriting_a_file_that_is_held_open_here_and_elsewhere():
    old = hf.run_ensemble(**STUDY, out="a.nc")
    code = """
import xarray
ds = xarray.open_dataset("a.nc")
input("opened\\n")
print(int(ds.steps.sum()))
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        other.stdout.readline()
        new = hf.run_ensemble(**STUDY | {"n": 5}, out="a.nc", overwrite=True)
        assert int(other.communicate("\n")[0]) == int(hf.run_ensemble(**STUDY).steps.sum())
    xr.testing.assert_identical(old, hf.run_ensemble(**STUDY))
    xr.testing.assert_identical(new, hf.run_ensemble(**STUDY | {"n": 5}))


@pytest.mark.parametrize(
    ("out", "message"),
    [(None, r"needs \d.* TB of memory.*out="), ("a.nc", r"needs \d.* [TP]B of disk.*summaries")],
)
def test_what_cannot_fit_is_refused_with_its_size_and_the_ways_out(out, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.run_ensemble({"mu": "1%"}, 10**7, outputs="all", dt=0.01 if out else 1, out=out)
    assert not os.listdir()


@pytest.mark.slow
@linux_only
def test_four_times_the_members_take_the_same_memory():
    code = """
import harmoney_fast as hf
options = dict(t_end=3, dt=0.01, outputs=["resources", "population"], overwrite=True, n_jobs=2)
hf.run_ensemble({"mu": "1%%"}, %d, out="a.nc", **options)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    hf.simulate()  # compiling would set the peak
    small, large = (1024 * int(run_python(code % n).stdout) for n in (25_000, 100_000))
    assert large - small < 0.2 * os.path.getsize("a.nc") * 3 / 4
    os.remove("a.nc")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_file_follows_cf_but_for_its_abstract_units_and_time():
    if platform.machine() == "aarch64":
        pytest.skip("compliance-checker does not install on ARM Linux")
    from compliance_checker.suite import CheckSuite

    each_unit = hf.outputs().drop_duplicates("unit").name
    hf.run_ensemble(**STUDY, outputs=[*each_unit, "extraction_peak_time"], out="a.nc").close()
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset("a.nc") as file:
        results, errors = suite.run_all(file, ["cf:1.8"])["cf:1.8"]
    assert not errors
    assert sum(result.value[0] for result in results) > 200
    abstract = r'"[^"]*(resources|goods|money|people)[^"]*" are not recognized by UDUNITS'
    no_calendar = "'time' should have standard_name='time'"
    complaints = {text for r in results if r.value[0] < r.value[1] for text in r.msgs}
    assert [text for text in complaints if not re.search(f"{abstract}|{no_calendar}", text)] == []
