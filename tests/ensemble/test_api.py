import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.support import linux_only, run_python, write_study

VARY = {"Kappa_1": (1.2, 1.8), "mu": "10%", "initial_population": "5%"}
DEFAULTS = "resources population capital extraction real_gdp participation debt_ratio wage_share"
ENDS = ["status", "t_stop", "feasible", "steps", "runaway", "die_off"]


def test_the_shape_of_an_ensemble():
    ds = hf.run_ensemble(VARY, 5, seed=1)
    assert list(ds.data_vars) == [*DEFAULTS.split(), *ENDS, "origin"]
    assert ds.real_gdp.dims == ("member", "time")
    assert ds.time.values.tolist() == list(range(301))
    assert {ds[name].dims for name in ("kappa_1", "mu", "initial_population", *ENDS)} == {
        ("member",)
    }
    np.testing.assert_allclose(ds.population[:, 0], ds.initial_population)
    assert ds.status.flag_meanings == "ok collapsed diverged step_limit"
    assert ds.status.flag_values.tolist() == [0, 1, 2, 3]
    assert (ds.format_version, ds.harmoney_fast_version) == (4, hf.__version__)


def test_a_single_run_has_every_output_with_unit_and_meaning():
    run = hf.simulate()
    assert list(run.data_vars) == [*hf.outputs().name, *ENDS]
    assert dict(run.sizes) == {"time": 301}
    assert all(v.attrs["units"] and v.attrs["long_name"] for v in run.variables.values())


def test_scenarios_share_one_sample():
    vary = {"kappa_1": "10%"}
    both = hf.run_ensemble(vary, 20, scenario=["FC-000", "mc100"], seed=1, dt=50)
    assert both.real_gdp.dims == ("scenario", "member", "time")
    for name in ("FC-000", "MC-100"):
        alone = hf.run_ensemble(vary, 20, scenario=name, seed=1, dt=50)
        xr.testing.assert_equal(both.sel(scenario=name, drop=True), alone)


def test_summaries_agree_with_xarray_also_where_members_end_early():
    kinds = ("final", "last", "max", "min", "mean", "peak_time")
    options = {"vary": {"gamma": {"values": [0, 0.01]}, "mu": "10%"}, "n": 10, "seed": 1}
    ds = hf.run_ensemble(outputs=[f"real_gdp_{kind}" for kind in kinds], **options)
    whole = hf.run_ensemble(outputs="real_gdp", **options)
    series = whole.real_gdp
    assert set(ds.status.values) == {0, 1}
    assert "real_gdp" not in ds
    expected = {
        "final": series[:, -1],
        "last": series.to_pandas().ffill(axis=1).iloc[:, -1],
        "max": series.max("time"),
        "min": series.min("time"),
        "mean": series.mean("time", skipna=False),
        "peak_time": series.idxmax("time"),
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(ds[f"real_gdp_{kind}"], values, rtol=1e-14)
        np.testing.assert_allclose(hf.summary(whole, f"real_gdp_{kind}"), values, rtol=1e-14)


def test_a_tie_gives_the_first_peak_time():
    assert float(hf.simulate(outputs="bargaining_power_peak_time").bargaining_power_peak_time) == 0


def test_float32_only_rounds_what_is_stored():
    small, full = (hf.run_ensemble(VARY, 5, seed=1, dtype=kind) for kind in ("float32", "float64"))
    assert small.capital.dtype == np.float32
    np.testing.assert_array_equal(small.capital, full.capital.astype(np.float32))


def test_a_study_file_is_the_same_as_the_call():
    from_file = hf.run_study(write_study(n=50, seed=3, t_end=20), n=7)
    call = hf.run_ensemble({"kappa_1": "10%", "gamma": "10%"}, 7, seed=3, t_end=20)
    xr.testing.assert_identical(from_file, call)


def test_a_result_of_explicit_members_runs_again():
    with hf.run_ensemble(pd.DataFrame({"mu": [0.1, 0.2, 0.15]}), t_end=5, out="first.nc") as first:
        xr.testing.assert_identical(hf.run_study("first.nc"), first)
        longer = hf.run_study("first.nc", t_end=9, outputs="entropy")
        assert longer.entropy.shape == (3, 10)
        np.testing.assert_array_equal(longer.mu, first.mu)


def test_progress_shows_speed_time_left_and_failures(capsys):
    hf.run_ensemble({"gamma": {"values": [0, 0.01]}}, 10, seed=1, progress=True, out="a.nc").close()
    shown = capsys.readouterr()
    assert shown.out == ""
    for words in ("10/10", "members/s", "left", "5 failed", "5 collapsed", "5 not feasible"):
        assert words in shown.err
    assert "members per second" in shown.err
    assert shown.err.endswith("wrote a.nc\n")


@pytest.mark.slow
def test_a_script_without_a_main_guard_works_and_is_silent_in_a_pipe():
    hf.simulate()  # so that there is no compiling to announce
    code = "import harmoney_fast as hf; print(hf.run_ensemble({'mu': '9%'}, 99, n_jobs=2).mu.size)"
    Path("script.py").write_text(code)
    done = run_python("import runpy; runpy.run_path('script.py', run_name='__main__')")
    assert (done.stdout, done.stderr) == ("99\n", "")


@pytest.mark.slow
def test_a_notebook_works_and_shows_progress():
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel()
    messages = []
    try:
        code = "import harmoney_fast as hf; hf.run_ensemble({'mu': '9%'}, 99, out='a.nc')"
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = json.dumps([message["content"] for message in messages])
    assert reply["content"]["status"] == "ok"
    assert "99/99" in shown
    assert "text/html" in shown


@linux_only
def test_a_process_confined_to_one_cpu_uses_one_worker():
    code = "from harmoney_fast._run.workers import Workers; print(Workers(-1).count)"
    one = {min(os.sched_getaffinity(0))}
    assert run_python(code, preexec_fn=lambda: os.sched_setaffinity(0, one)).stdout == "1\n"
