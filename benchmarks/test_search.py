"""The policy search: its share of time in the kernel, and beside EMA Workbench."""

import time
import tracemalloc
from collections import defaultdict
from contextlib import suppress

import moocore
import numpy as np
import pytest

import harmoney_fast as hf
from harmoney_fast._engine.solver import batch
from harmoney_fast._run.resolve import resolve
from harmoney_fast._search.problem import check_problem

pytestmark = [
    pytest.mark.usefixtures("one_core"),
    pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning"),
]
CHANGES = {
    "thrift": {"of": "kappa_1", "start": 40, "years": 10, "to": 1.2},
    "births": {"of": "beta_n", "start": 40, "years": 20, "factor": 0.8},
}
EXAMPLE = {
    "levers": {"thrift_to": (0.8, 1.8), "births_factor": (0.4, 1), "births_start": (20, 160)},
    "maximize": {"output": "mean(real_gdp_mean)"},
    "minimize": {"footprint": "mean(extraction_total)", "debt": "quantile(debt_ratio_max, 0.9)"},
    "subject_to": ["share(die_off) <= 0.05"],
    "vary": {"gamma": "20%", "mu": (0.11, 0.15), "r_l": (0.03, 0.07)},
    "n": 64,
    "scenario": "MC-100",
    "changes": CHANGES,
    "seed": 1,
    "n_jobs": 1,
}
OUTPUTS = ["real_gdp_mean", "extraction_total", "debt_ratio_max"]


def timed(**changes):
    started = time.perf_counter()
    return hf.optimize(**EXAMPLE | changes), time.perf_counter() - started


def test_time_in_the_kernel(benchmark, record, monkeypatch):
    hf.optimize(**EXAMPLE, evaluations=1)
    spent, kernel = [], batch._kernel

    def watched(*arguments):
        def advance(*arrays):
            started = time.perf_counter()
            is_done = kernel(*arguments)(*arrays)
            spent.append(time.perf_counter() - started)
            return is_done

        return advance

    monkeypatch.setattr(batch, "_kernel", watched)
    found, seconds = benchmark.pedantic(timed)
    record(f"the example, {found.evaluations:,} policies: seconds", seconds)
    record("share of that in the kernel", sum(spent) / seconds, at_least=0.8, floor=0.6)


def test_memory_is_flat(benchmark, record, monkeypatch):
    monkeypatch.setattr("harmoney_fast._search.evolution._LEAST_GAIN", -np.inf)

    def peak(evaluations):
        tracemalloc.start()
        hf.optimize(**EXAMPLE | {"n": 2, "t_end": 100}, evaluations=evaluations)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    _, few, many = benchmark.pedantic(lambda: [peak(n) for n in (64, 2000, 8000)])
    record("peak memory of 8,000 policies over that of 2,000", many / few, ceiling=1.3)


class OutOfTime(BaseException):
    pass


def by_ema(futures, seconds):
    """Its robust optimisation, with one call of `simulate` for each run.

    Return when it knew each policy, and its goals. Any that meets the limit counts for its front.
    """
    import ema_workbench as ema

    runs, started = defaultdict(list), time.perf_counter()

    def model(thrift_to, births_factor, births_start, **params):
        if time.perf_counter() - started > seconds:
            raise OutOfTime
        births = CHANGES["births"] | {"factor": births_factor, "start": births_start}
        changes = {"thrift": CHANGES["thrift"] | {"to": thrift_to}, "births": births}
        run = hf.simulate("MC-100", params, changes=changes, outputs=OUTPUTS)
        values = {name: float(run[name]) for name in (*OUTPUTS, "die_off")}
        runs[thrift_to, births_factor, births_start].append(
            [*values.values(), time.perf_counter() - started]
        )
        return values

    peer, outcome = ema.Model("harmoney", model), ema.ScalarOutcome
    peer.levers = [ema.RealParameter(name, *ends) for name, ends in EXAMPLE["levers"].items()]
    peer.uncertainties = [ema.RealParameter(name, 0, 1) for name in EXAMPLE["vary"]]
    peer.outcomes = [outcome(name) for name in (*OUTPUTS, "die_off")]
    goals = [
        outcome("output", outcome.MAXIMIZE, "real_gdp_mean", np.mean),
        outcome("footprint", outcome.MINIMIZE, "extraction_total", np.mean),
        outcome("debt", outcome.MINIMIZE, "debt_ratio_max", lambda x: np.quantile(x, 0.9)),
        # It limits only what is a goal. This one is 0 wherever the limit is met.
        outcome("deaths", outcome.MINIMIZE, "die_off", lambda x: max(0, np.mean(x) - 0.05)),
    ]
    limit = ema.Constraint("few", outcome_names="deaths", function=float)
    is_version_2 = hasattr(ema, "Scenario")
    scenario = ema.Scenario if is_version_2 else ema.Sample
    # Version 3 insists on a file of its archives.
    archives = {} if is_version_2 else {"filename": "archives.tar", "directory": "."}
    scenarios = [
        scenario(str(i), **dict(zip(EXAMPLE["vary"], row, strict=True)))
        for i, row in enumerate(futures)
    ]
    with suppress(OutOfTime), ema.SequentialEvaluator(peer) as evaluator:
        evaluator.robust_optimize(
            goals,
            scenarios,
            nfe=10**5,
            epsilons=[0.1, 10, 0.01, 1],
            constraints=[limit],
            population_size=64,
            **archives,
        )
    whole = [
        np.array(rows[: len(futures)]).T for rows in runs.values() if len(rows) >= len(futures)
    ]
    known = [
        (at[-1], -a.mean(), b.mean(), np.quantile(c, 0.9))
        for a, b, c, d, at in whole
        if d.mean() <= 0.05
    ]
    return np.array([row for row in known if np.isfinite(row).all()]), len(whole)


def test_beside_ema_workbench(benchmark, record):
    """The peer gets twenty times the time of our shortest search that is within 1% of settled."""

    def front(found):
        return np.column_stack(
            [-found.output_searched, found.footprint_searched, found.debt_searched]
        )

    settled = front(timed()[0])
    corner = settled.max(axis=0) + 0.1 * np.ptp(settled, axis=0)
    full = moocore.hypervolume(settled, ref=corner)
    for evaluations in range(256, 6400, 128):
        found, seconds = timed(evaluations=evaluations)
        if (ours := moocore.hypervolume(front(found), ref=corner)) >= 0.99 * full:
            break
    futures = check_problem(resolve(EXAMPLE)).searched.values
    known, tried = benchmark.pedantic(by_ema, (futures, 22 * seconds))
    volumes = [moocore.hypervolume(known[: i + 1, 1:], ref=corner) for i in range(len(known))]
    reached = [at for at, volume in zip(known[:, 0], volumes, strict=True) if volume >= ours]
    record(f"ours, {evaluations:,} policies and their judging: seconds", seconds)
    record(f"EMA Workbench, {tried:,} policies: share of our hypervolume", volumes[-1] / ours)
    label = "its time to ours" if reached else "it has not reached ours after times our time"
    record(label, min([*reached, 22 * seconds]) / seconds, at_least=20, floor=5)
