"""Tempered sequential Monte Carlo on the unit cube. It knows nothing of what it fits.

A population drawn from the prior is carried to the posterior through likelihood ** power, with the
power rising from 0 to 1. Each stage reweights, resamples, and moves every point by Metropolis steps
until the population has forgotten where it stood. The likelihood sees whole populations at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import logsumexp

from .proposals import Proposals

Array = NDArray[np.float64]

_KEPT_SHARE = 0.5  # of the effective sample, from one stage to the next
_MEMORY, _FINAL_MEMORY = 0.35, 0.1  # the correlation with a stage's start at which it may end
_SWEEPS, _FINAL_SWEEPS = 60, 200  # at most, in a stage
_STAGES = 100
_PRIOR_ROUNDS = 20  # of fresh draws, where few points have any likelihood
_MIXED_MEMORY, _MIXED_DISTINCT = 0.5, 0.5


class NothingFits(Exception):
    """Too few draws from the prior have a likelihood above zero."""

    def __init__(self, alive: int, drawn: int) -> None:
        super().__init__(f"{alive} of {drawn} draws have a likelihood")
        self.alive, self.drawn = alive, drawn


@dataclass(frozen=True)
class Population:
    points: Array  # (point, dimension), equally weighted and in random order
    log_likelihood: Array
    log_evidence: float
    power: float  # 1, unless the stages ran out
    stages: int
    evaluations: int
    memory: float  # the largest correlation between the last stage's start and its end
    distinct: float  # the share of the points that are no copies

    @property
    def has_mixed(self) -> bool:
        return self.power == 1 and self.memory < _MIXED_MEMORY and self.distinct > _MIXED_DISTINCT


def _next_power(log_likelihood: Array, power: float) -> float:
    relative = log_likelihood - log_likelihood.max()

    def excess(log_step: float) -> float:
        weights = np.exp(math.exp(log_step) * relative)
        return float(weights.sum() ** 2 / (weights**2).sum() / len(weights) - _KEPT_SHARE)

    longest, shortest = math.log(1 - power), -700.0
    if excess(longest) >= 0:
        return 1.0
    step = brentq(excess, shortest, longest, xtol=1e-3) if excess(shortest) > 0 else shortest
    return min(1.0, power + math.exp(step))


def _resample(log_weights: Array, size: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Systematically, which adds less noise than independent draws."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (rng.random() + np.arange(size)) / size * edges[-1]
    return np.minimum(np.searchsorted(edges, marks, side="right"), len(edges) - 1)


def _memory(before: Array, after: Array) -> float:
    """The largest correlation of a column with its earlier self, less what chance would give."""
    before, after = before - before.mean(0), after - after.mean(0)
    spread = np.sqrt((before**2).sum(0) * (after**2).sum(0))
    shared = (before * after).sum(0)
    correlations = np.divide(shared, spread, out=np.zeros_like(shared), where=spread > 0)
    return max(0.0, float(correlations.max()) - 1 / math.sqrt(len(before)))


class _Sampler:
    def __init__(
        self,
        log_likelihood: Callable[[Array], Array],
        rng: np.random.Generator,
        report: Callable[[float, int], None],
    ) -> None:
        self._function, self._rng, self._report = log_likelihood, rng, report
        self.evaluations, self.power = 0, 0.0

    def _evaluate(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        inside = ((points > 0) & (points < 1)).all(1)
        if inside.any():
            values[inside] = self._function(points[inside])
        self.evaluations += int(inside.sum())
        self._report(self.power, self.evaluations)
        return np.where(np.isfinite(values), values, -np.inf)

    def from_prior(self, size: int, dimensions: int) -> tuple[Array, Array, float]:
        """Points that have a likelihood, their log-likelihoods, and the log of their share."""
        points, values, drawn = np.empty((0, dimensions)), np.empty(0), 0
        while len(points) < size / 2 and drawn < _PRIOR_ROUNDS * size:
            fresh = self._rng.random((size, dimensions))
            found = self._evaluate(fresh)
            points = np.concatenate([points, fresh[found > -np.inf]])
            values, drawn = np.append(values, found[found > -np.inf]), drawn + size
        if len(points) < 10 * (dimensions + 1):
            raise NothingFits(len(points), drawn)
        return points, values, math.log(len(points) / drawn)

    def move(self, points: Array, values: Array, sides: NDArray[np.bool_]) -> float:
        """Metropolis sweeps, in place. Returns how much of its start the population remembers."""
        is_final, size = self.power == 1, len(points)
        proposals, start = Proposals(points, sides, self._rng), np.column_stack([points, values])
        has_moved = np.zeros(size, bool)
        for _ in range(_FINAL_SWEEPS if is_final else _SWEEPS):
            proposed, log_ratio = proposals.draw(points)
            found = self._evaluate(proposed)
            with np.errstate(invalid="ignore"):
                accepted = (
                    -self._rng.exponential(size=size) < self.power * (found - values) + log_ratio
                )
            proposals.learn(points, proposed, accepted)
            points[accepted], values[accepted] = proposed[accepted], found[accepted]
            has_moved |= accepted
            memory = _memory(start, np.column_stack([points, values]))
            wanted, moved = (_FINAL_MEMORY, 0.98) if is_final else (_MEMORY, 0.8)
            if memory < wanted and has_moved.mean() > moved:
                break
        return memory


def sample(
    log_likelihood: Callable[[Array], Array],
    dimensions: int,
    size: int,
    rng: np.random.Generator,
    report: Callable[[float, int], None] = lambda power, evaluations: None,
) -> Population:
    """Sample the posterior of a uniform prior on the unit cube.

    `log_likelihood` maps (point, dimension) to (point,); -inf and NaN rule a point out.
    `report` hears the power and the count of evaluations after each sweep.
    """
    sampler = _Sampler(log_likelihood, rng, report)
    points, values, log_evidence = sampler.from_prior(size, dimensions)
    stages, memory = 0, 1.0
    while sampler.power < 1 and stages < _STAGES:
        power = _next_power(values, sampler.power)
        log_weights = (power - sampler.power) * values
        log_evidence += float(logsumexp(log_weights)) - math.log(len(values))
        parents = _resample(log_weights, size, rng)
        points, values, sampler.power = points[parents], values[parents], power
        # Copies of one parent stay on one side, so that no point is proposed from itself.
        sides = np.unique(parents, return_inverse=True)[1] % 2 == 0
        memory, stages = sampler.move(points, values, sides), stages + 1
    order, distinct = rng.permutation(size), len(np.unique(points, axis=0)) / size
    return Population(
        points[order],
        values[order],
        log_evidence,
        sampler.power,
        stages,
        sampler.evaluations,
        memory,
        distinct,
    )
