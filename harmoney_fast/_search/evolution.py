"""Let pymoo's NSGA-II propose policies, and keep the best of all that it has proposed."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from .._arrays import Array, Labels
from .problem import Problem

GENERATION = 64  # policies
_MOST_KEPT = 500
_PATIENCE, _LEAST_GAIN = 8, 0.002  # generations, and the share of hypervolume that they must add
_OVERHANG = 0.02  # of a lever's range: proposals beyond it land on its bounds exactly
_NO_VALUE = 1e6  # misses more than any limit

Scores = tuple[Array, Array, Array]  # goals, limits, and the share of futures without a value


class Archive(NamedTuple):
    """The policies that no other beats; or, while none meets the limits, the closest."""

    policies: Array
    goals: Array
    miss: Array  # of the limits: 0 if they are met

    def some(self, rows: Labels) -> "Archive":
        return Archive(*(part[rows] for part in self))

    @property
    def has_values(self) -> bool:
        return bool(self.miss[0] < _NO_VALUE)


def _scaled(goals: Array, like: Array, floor: Array) -> Array:
    """So that the front `like` spans 0 to 1 in each goal."""
    return np.asarray((goals - like.min(axis=0)) / np.maximum(np.ptp(like, axis=0), floor))


def _hypervolume(points: Array) -> float:
    if points.shape[1] == 1:
        return max(1.1 - float(points.min()), 0.0)
    measure = moocore.hypervolume if points.shape[1] <= 4 else moocore.hv_approx
    return float(measure(points, ref=np.full(points.shape[1], 1.1)))


def thinned(archive: Archive, most: int) -> Archive:
    """Drop those that add least. The best in each goal stays."""
    if len(archive.goals) <= most:
        return archive
    points = _scaled(archive.goals, archive.goals, np.array(1e-300))
    best = np.unique(points.argmin(axis=0))
    if points.shape[1] > 3:  # hypervolumes are slow there, so the rest are spread evenly
        rows, gap = [*best], np.linalg.norm(points[:, None] - points[best], axis=2).min(axis=1)
        while len(rows) < most:
            rows.append(gap.argmax())
            gap = np.minimum(gap, np.linalg.norm(points - points[rows[-1]], axis=1))
        return archive.some(np.unique(rows))
    kept = np.arange(len(points))
    while len(kept) > most:
        adds = moocore.hv_contributions(points[kept], ref=np.full(points.shape[1], 1.1))
        kept = np.delete(kept, np.where(np.isin(kept, best), np.inf, adds).argmin())
    return archive.some(kept)


def _best_of(*archives: Archive) -> Archive:
    joined = Archive(*map(np.concatenate, zip(*archives, strict=True)))
    closest = joined.some(np.flatnonzero(joined.miss == joined.miss.min()))
    if closest.goals.shape[1] == 1:
        return closest.some(closest.goals.argmin(axis=0))
    return thinned(closest.some(np.flatnonzero(moocore.is_nondominated(closest.goals))), _MOST_KEPT)


def _spread(columns: Array) -> Array:
    """Of each, by its quartiles; 1 where it has none."""
    finite = (column[np.isfinite(column)] for column in columns.T)
    return np.array([(len(v) and np.ptp(np.quantile(v, [0.25, 0.75]))) or 1.0 for v in finite])


class Evolution:
    """`archive` is always whole, so that an interrupted search keeps it."""

    def __init__(self, problem: Problem, score: Callable[[Array], Scores]) -> None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem as Box
        from pymoo.core.termination import NoTermination
        from pymoo.operators.sampling.lhs import LHS

        self._problem, self._score = problem, score
        sizes = {"n_var": len(problem.levers), "n_obj": len(problem.goals), "n_ieq_constr": 1}
        self._algorithm = NSGA2(GENERATION, sampling=LHS())
        box = Box(**sizes, xl=-_OVERHANG, xu=1 + _OVERHANG)
        self._algorithm.setup(box, termination=NoTermination(), seed=problem.seed)
        self._recent: deque[Archive] = deque(maxlen=_PATIENCE + 1)
        self.evaluations = 0

    @property
    def archive(self) -> Archive:
        return self._recent[-1]

    def advance(self) -> None:
        """Try one generation."""
        proposed = self._algorithm.ask()[: self._problem.evaluations - self.evaluations]
        shares = np.clip(proposed.get("X"), 0, 1).T
        levers = zip(self._problem.levers.values(), shares, strict=True)
        policies = np.column_stack([lever.quantile(share) for lever, share in levers])
        goals, limits, lacking = self._score(policies)
        if not self.evaluations:
            self._floor, self._sizes = 0.05 * _spread(goals), _spread(limits)
        miss = np.minimum(np.maximum(limits, 0) / self._sizes, _NO_VALUE / 100).sum(axis=1)
        has_values = np.asarray(np.isfinite(goals).all(axis=1))
        miss = np.where(has_values, miss, _NO_VALUE * (1 + lacking))
        goals = np.where(has_values[:, None], goals, 0.0)
        self._recent.append(_best_of(*list(self._recent)[-1:], Archive(policies, goals, miss)))
        self.evaluations += len(policies)
        proposed.set("F", goals, "G", miss[:, None])
        self._algorithm.tell(infills=proposed)

    @property
    def has_settled(self) -> bool:
        if len(self._recent) <= _PATIENCE:
            return False
        old, new = self._recent[0], self._recent[-1]
        if old.miss[0] > 0:
            return bool(new.miss[0] > old.miss[0] * (1 - _LEAST_GAIN))
        before, now = (_hypervolume(_scaled(a.goals, new.goals, self._floor)) for a in (old, new))
        return now - before < _LEAST_GAIN * now
