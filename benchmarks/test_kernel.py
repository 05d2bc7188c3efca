"""How well the kernel uses a core."""

import itertools
import re
from functools import partial

import numba
import numpy as np
import pytest

from harmoney_fast._engine.compiler import builds
from harmoney_fast._engine.simd.rows import layout, viewer
from harmoney_fast._engine.solver import batch
from harmoney_fast._model.definition import HARMONEY
from harmoney_fast._model.inputs import Inputs
from tests.support import rates_assembly, workload as varied

from . import workload
from .workload import MEMBERS, errors

pytestmark = pytest.mark.usefixtures("one_core")

CHAINS, REPEATS = 10, 20_000_000
_view = viewer(layout(f"x{row}" for row in range(CHAINS + 1)))


@numba.njit
def multiply_add(work, zeros):
    """Enough independent chains to keep every multiplier busy."""
    w = _view(work, zeros)
    a, b, c, d, e, x = w[0], w[1], w[2], w[3], w[4], w[10]
    f, g, h, i, j = w[5], w[6], w[7], w[8], w[9]
    for _ in range(REPEATS):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        f, g, h, i, j = f * x + x, g * x + x, h * x + x, i * x + x, j * x + x
    w[0] = a + b + c + d + e + f + g + h + i + j


def test_distance_to_the_arithmetic_limit(race, record):
    """The limit counts only the products of six right-hand sides, the stages and the error."""
    ds, series = workload.run(), frozenset(workload.FINALS)
    inputs = Inputs(workload.inputs())
    build = builds.build_for(HARMONEY, inputs, series, "double", job_years=np.inf)
    code, width = rates_assembly(build), build.lanes.width
    per_register = 8 if "zmm" in code else 4 if "ymm" in code else 2
    registers = width // per_register
    in_rates = len(re.findall(r"\bv?(?:mul|fn?m(?:add|sub)\d+)pd\b", code)) / registers
    products, steps = 6 * in_rates + 28 * len(build.staged.states), float(ds.steps.mean())
    work = batch.aligned_zeros((CHAINS + 1) * per_register, float)
    most = partial(multiply_add, work, (0,) * per_register)
    seconds = race({"limit": most, "W": workload.run}, 21)
    limit = CHAINS * REPEATS / seconds["limit"] * per_register / (products * steps)
    record("lanes", width)
    record("steps per member", steps)
    record("instructions in the right-hand side", len(re.findall(r"^\t[a-z]", code, re.M)))
    record("divisions in the right-hand side", len(re.findall(r"divpd\b", code)) / registers)
    record("multiplications per member and step", products)
    record("members per second, were multiplying all the work", limit)
    record("share of that limit", MEMBERS / seconds["W"] / limit)


def test_members_that_end_at_different_times(benchmark, record, monkeypatch):
    from harmoney_fast._run import members

    offered = []

    def counting(*arguments, **options):
        result = batch.solve_batch(*arguments, **options)
        offered.append(result.lane_steps)
        return result

    monkeypatch.setattr(members, "solve_batch", counting)
    ds = benchmark.pedantic(workload.run, kwargs={"vary": varied("45%"), "n": 10_000}, rounds=5)
    record("within 45%: members per second", 10_000 / benchmark.stats["median"])
    record("within 45%: members that ended early", int((ds.status != 0).sum()))
    record("within 45%: share of lanes busy", 5 * int(ds.steps.sum()) / sum(offered), at_least=0.9)


def test_single_precision(race, record):
    single = partial(workload.finals, precision="single")
    seconds = race({"double": workload.finals, "single": single})
    record(
        "single precision: speed-up", seconds["double"] / seconds["single"], at_least=1.8, floor=1.4
    )
    record("single precision: worst error", np.max(errors(single())), ceiling=1e-3)


@pytest.mark.filterwarnings("ignore::harmoney_fast.ResultWarning")
def test_single_precision_agrees_on_wide_ensembles(benchmark, record):
    outputs = [*workload.FOUR_SUMMARIES, "real_gdp_final", "population_final"]
    agreeing, misses = [], []

    def compare():
        for scenario, spread in itertools.product(("FC-111", "MC-100"), ("10%", "30%", "45%")):
            study = {"vary": varied(spread), "scenario": scenario, "outputs": outputs}
            pair = [workload.run(**study, precision=own) for own in ("single", "double")]
            fates = [ds[["status", "feasible", "runaway", "die_off"]].to_dataarray() for ds in pair]
            agreeing.append(float((fates[0] == fates[1]).all("variable").mean()))
            single, double = (ds[outputs].quantile([0.25, 0.5, 0.75]).to_dataarray() for ds in pair)
            misses.append(float(abs(single / double - 1).max()))

    benchmark.pedantic(compare)
    record("single precision: fates that agree", min(agreeing), at_least=0.997, floor=0.997)
    record("single precision: worst quartile", max(misses), at_most=0.01, ceiling=0.01)
