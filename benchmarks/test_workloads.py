"""What users really ask for, as a share of the speed of W."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import harmoney_fast as hf
from tests.support import ROOT, run_python

from .test_commits import COLD_START
from .workload import FOUR_SUMMARIES, MEMBERS, W, run

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("one_core")]

CLIMATE = ROOT / "ensembles" / "climate.py"
RAMP_AND_STEP = {
    "r_l": {"start": 80, "years": 10, "to": 0.08},
    "gamma": {"start": 120, "factor": 0.9},
}
STACKED = {
    "a": {"start": 0, "growth": 0.002},
    "slump": {"of": "a", "start": 90, "lasts": 10, "factor": 0.95},
    "recovery": {"of": "a", "start": 120, "years": 10, "by": 0.02},
}
WEATHER = {"weather": {"of": "gamma", "noise": 0.2, "memory": 5}}


def test_shares_of_w(race, record):
    # Name: the call, its goal, and the share under which it has regressed.
    cases = {
        "four summaries": (partial(run, outputs=FOUR_SUMMARIES), 0.9, 0.75),
        "eight series": (partial(run, outputs=None), None, 0.6),
        "calls of 256": (lambda: [run(n=256) for _ in range(MEMBERS // 256)], 0.85, 0.75),
        "a ramp and a step": (partial(run, changes=RAMP_AND_STEP), 0.8, 0.7),
        "three stacked changes": (partial(run, changes=STACKED), 0.85, 0.7),
        "one noise": (partial(run, changes=WEATHER), 0.5, 0.22),
        "the climate example": (partial(run, model=CLIMATE), 0.75, 0.65),
        "the tax example": (partial(run, model=CLIMATE.with_name("carbon_tax.py")), 0.8, 0.7),
        "the transition example": (
            partial(run, model=CLIMATE.with_name("transition.py")),
            0.8,
            0.7,
        ),
    }
    seconds = race({"W": run} | {name: case[0] for name, case in cases.items()}, rounds=11)
    record("W: members per second", MEMBERS / seconds["W"])
    for name, (_, goal, floor) in cases.items():
        record(f"{name}: share of W", seconds["W"] / seconds[name], at_least=goal, floor=floor)
    for name in ("three stacked changes", "one noise"):
        more_steps = float(cases[name][0]().steps.mean() / run().steps.mean())
        record(f"{name}: steps of that economy, over those of W", more_steps)


def test_calendar(race, record):
    members = run().reset_coords()[list(W["vary"])].to_dataframe()
    members["year_zero"] = np.linspace(1850, 1940, MEMBERS)
    push = {"push": {"of": "eta", "calendar": True, "start": 2030, "years": 20, "factor": 0.7}}
    solve = partial(run, vary=members, outputs=None, changes=push)
    ds = solve()
    seconds = race({"run": solve, "calendar": partial(hf.calendar, ds)})
    share = seconds["calendar"] / seconds["run"]
    record("calendar of eight series: time over that of the run", share, at_most=1, ceiling=1.5)


def test_from_an_edit_to_a_result(benchmark, record, tmp_path_factory):
    seconds = []

    def edited(power, env):
        Path("climate.py").write_text(CLIMATE.read_text().replace("** 2", f"** {power}"))
        code = COLD_START.replace("simulate()", "simulate(model='climate.py')")
        return float(run_python(code, env=env).stdout)

    def one_round():
        warm, cold = ({"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))} for _ in "ab")
        default = float(run_python(COLD_START, env=warm).stdout)
        seconds.append((default, edited(3, warm), edited(2, cold)))

    benchmark.pedantic(one_round, rounds=2)
    default, after_edit, from_nothing = np.transpose(seconds)
    record("the climate example, from an edit to a result: seconds", after_edit)
    record("that over the default's first compilation", after_edit / default, at_most=1.5)
    record("the same with nothing in the cache", from_nothing / default, at_most=1.5)
