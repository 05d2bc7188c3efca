"""Solve policies in futures, and judge a front on fresh ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Labels, Mask
from .._diagnostics import Diagnostic, collecting
from .._model.outcomes import OK
from .._results.calendar import in_calendar_years
from .._results.outputs import values_of
from .._results.result import Result
from .._run.evaluator import evaluate
from .._storage.schema import bytes_per_run
from .._study.members import Members
from .._study.policy import without_policy
from .._study.study import Study
from .goals import Measure, Values
from .problem import Problem

_BYTES_AT_ONCE = 2**25
_RESAMPLES, _CELLS_AT_ONCE = 200, 2**21
Z_95 = 1.96
ENDED = " ended"  # among the values, under a name that no formula can hold


class Judge:
    """The values that goals and limits read, for any policies in one set of futures."""

    def __init__(self, problem: Problem, futures: Members, n_jobs: int) -> None:
        self._problem = problem
        self._futures = futures
        self._n_jobs = n_jobs
        self.diagnostics: set[Diagnostic] = set()  # of how the values were read
        self.units: dict[str, str] = {}
        study = problem.study
        scenario = {study.scenarios[0]: without_policy(study, problem.levers)}
        plain = replace(study, fixed={}, changes={}, named=scenario)
        self.no_policy = self._solved(plain, [], np.empty((1, 0)))
        for name in problem.spelt:  # a change that is not made has no numbers
            self.no_policy.setdefault(name, np.full((1, 1), np.nan))

    def _solved(self, study: Study, levers: list[str], policies: Array) -> dict[str, Array]:
        """Each value over (policy, future). `policies` is over (policy, lever)."""
        problem = self._problem
        count = self._futures.count
        futures = self._futures.some(np.tile(np.arange(count), len(policies)))
        runs = futures.with_columns(levers, np.repeat(policies, count, axis=0))
        study = study.with_members(
            Members(runs.names, np.asfortranarray(runs.values), runs.year_zero)
        )
        solved = evaluate(study, self._n_jobs, will_repeat=True)
        result = Result(solved.finish(), study)
        values = {ENDED: solved.arrays["status"] > OK}
        with collecting() as met:
            dated = in_calendar_years(result) if problem.dated else result
            for name, proper in problem.spelt.items():
                is_unmade = proper in problem.levers and problem.study.factors[proper].key
                if is_unmade and not levers:
                    continue
                array = values_of(dated if proper in problem.dated else result, proper)
                values[name] = array.values
                self.units[name] = array.attrs.get("units", "")
                fitted = futures.fitted.get(problem.dated.get(proper, ""))
                if fitted:
                    values[name] = values[name] * fitted.scale.values
                    self.units[name] = fitted.unit
        # The verdict counts missing values and early ends by itself.
        self.diagnostics.update(one for one in met if one.code == "time-gap")
        shaped = {}
        for name, column in values.items():
            table = np.reshape(column, (len(policies), count)).astype(float)
            is_lever = problem.spelt.get(name) in problem.levers
            shaped[name] = table[:, :1] if is_lever else table
        return shaped

    def batches(self, policies: Array) -> list[Array]:
        """Few enough at once for memory."""
        each = self._futures.count * (bytes_per_run(self._problem.study) + 500)
        return np.array_split(
            policies, min(len(policies), -(-len(policies) * each // _BYTES_AT_ONCE))
        )

    def values(self, policies: Array) -> Values:
        solved = self._solved(self._problem.study, list(self._problem.levers), policies)
        return Values(solved, self.no_policy)

    def scores(self, policies: Array) -> tuple[Array, Array, Array]:
        """Over the policies: each goal, each limit, and the share of futures that lack a value."""
        problem, rows = self._problem, []
        for values in map(self.values, self.batches(policies)):
            measures = (measure(values) for measure in (*problem.goals.values(), *problem.limits))
            lacking = np.any(
                np.broadcast_arrays(*map(np.isnan, values.of_policies.values())), axis=0
            )
            rows.append(np.hstack([*measures, lacking.mean(axis=1, keepdims=True)]))
        table, goals = np.vstack(rows), len(problem.goals)
        return table[:, :goals], table[:, goals:-1], table[:, -1]


class Verdict(NamedTuple):
    """On the fresh futures. Goals are over (policy, goal), and less is better."""

    goals: Array
    conf: Array
    meets_limits: Mask
    ended_early: Array
    resampled: Array  # (policy, goal, resample)

    def some(self, rows: Labels) -> "Verdict":
        return Verdict._make(part[rows] for part in self)

    @property
    def beaten(self) -> Mask:
        """Whether one that meets the limits is as good in every goal, and better in one."""
        ours, theirs = self.goals[:, None], self.goals[None, self.meets_limits]
        beats = np.asarray((theirs <= ours).all(axis=2) & (theirs < ours).any(axis=2))
        return np.asarray(beats.any(axis=1))

    def tie_groups(self) -> Labels:
        """A policy joins the first one that it cannot be told from in any goal.

        All meet the same futures, so a difference is much surer than either value.
        """
        groups = np.arange(len(self.goals))
        with np.errstate(invalid="ignore"):
            for first in range(len(groups)):
                if groups[first] == first:
                    doubt = Z_95 * (self.resampled - self.resampled[first]).std(axis=2)
                    is_tied = (np.abs(self.goals - self.goals[first]) <= doubt).all(axis=1)
                    is_free = groups == np.arange(len(groups))
                    groups[first:][(is_tied & is_free)[first:]] = first
        return np.unique(groups, return_inverse=True)[1]


def _resampled(measure: Measure, values: Values, count: int) -> Array:
    """By the bootstrap, with the same draws for every policy."""
    rng, policies = np.random.default_rng(0), len(values.of_policies[ENDED])
    step = max(1, _CELLS_AT_ONCE // (count * policies))
    sizes = np.diff([*range(0, _RESAMPLES, step), _RESAMPLES])
    draws = (np.array([rng.integers(count, size=count) for _ in range(size)]) for size in sizes)
    return np.hstack([measure(values, futures) for futures in draws])


def verdict_on(values: Values, problem: Problem) -> Verdict:
    ended, goals = values.of_policies[ENDED], list(problem.goals.values())
    count = ended.shape[1]
    found = np.hstack([goal(values) for goal in goals])
    resampled = np.stack([_resampled(goal, values, count) for goal in goals], axis=1)
    with np.errstate(invalid="ignore"):
        conf = np.nan_to_num(Z_95 * resampled.std(axis=2, ddof=1), nan=np.inf, posinf=np.inf)
    # A share of 0 or 1 does not move in any resample, and is still unsure: the rule of three.
    conf = np.maximum(
        conf if count > 1 else np.zeros_like(conf),
        [3 / count * (g.is_share and count > 1) for g in goals],
    )
    meets = np.all(
        [np.ones(len(found)), *(one(values)[:, 0] <= 0 for one in problem.limits)], axis=0
    )
    return Verdict(found, conf, meets, ended.mean(axis=1), resampled)
