"""Tempered sequential Monte Carlo on the unit cube. It knows nothing of what it fits.

A population drawn from the prior is carried to the posterior through likelihood ** power, with the
power rising from 0 to 1. Each stage reweights it, starts chains from some of its points, and moves
them by Metropolis steps until they have forgotten where they stood. Every point that they pass
joins the next population, so few chains do (Dau and Chopin's waste-free scheme). The last stage has
a chain for each point that is asked for. The likelihood sees all chains at once.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._arrays import Array, Labels, Mask
from .proposals import Half, Mixture, Proposals, is_inside, log_sum_exp

_BULK = 0.98  # of a Gaussian like the population is left as it is
_HIGHEST = 60.0  # factor
_MOST_ADDED = 0.6  # to the weight of the whole


class Umbrella:
    """Keeps chains in the far parts of a tempered posterior, which hold little of it so far.

    A narrow mode has a tiny share at low powers, and plain resampling loses it. So the chains aim
    at the posterior times a factor that rises away from the bulk, and are weighted down by it.
    """

    def __init__(self, points: Array, log_weights: Array) -> None:
        weights = np.exp(log_weights - log_weights.max())
        self._centre = np.average(points, 0, weights)
        spread = np.atleast_2d(np.cov(points.T, bias=True, aweights=weights))
        root = np.linalg.cholesky(spread + np.diag(1e-10 * np.diag(spread) + 1e-24))
        self._whitener, self._edge = np.linalg.inv(root).T, chdtri(points.shape[1], 1 - _BULK)
        self._top = math.log(_HIGHEST)
        while np.average(np.exp(self.log_factor(points)), 0, weights) > 1 + _MOST_ADDED:
            self._top *= 0.9

    def log_factor(self, points: Array) -> Array:
        squares = (((points - self._centre) @ self._whitener) ** 2).sum(1)
        return np.asarray(np.clip((squares - self._edge) / 2, 0, self._top))


_KEPT_SHARE = 0.4  # of the effective sample, from one stage to the next
_LEAST_CHAINS, _CHAINS_PER_DIMENSION, _POINTS_PER_CHAIN = 400, 60, 4
_MEMORY, _FINAL_MEMORY = 0.4, 0.15  # the correlation with a stage's start at which it may end
_MOVED, _FINAL_MOVED = 0.6, 0.9  # and the share of the chains that must have moved
_SWEEPS, _FINAL_SWEEPS = 80, 200  # at most, in a stage
_KEPT_SWEEPS = 8  # the latest ones; after so many, the mixtures are also fitted anew
_DRIFT = 4.0  # standard errors by which a mean may move in the last two thirds of a stage
_FIRST_REFIT = 3
_GUIDES = 1500
_STAGES = 100
_LEAST_PRIOR_DRAWS = 1000
_PRIOR_ROUNDS = 20  # of fresh draws, where few points have any likelihood
_MIXED_MEMORY, _MIXED_DISTINCT = 0.5, 0.5
_LEAST_EFFECTIVE = 300  # draws of the last mixtures, for them to give the evidence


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
    memory: float  # the largest correlation between the last stage's start and its end; 1 if adrift
    distinct: float  # the share of the points that are no copies

    @property
    def has_mixed(self) -> bool:
        return self.power == 1 and self.memory < _MIXED_MEMORY and self.distinct > _MIXED_DISTINCT


class _Pool(NamedTuple):
    """The points that some chains passed, chain after chain."""

    points: Array
    values: Array  # the log-likelihoods
    side: Mask  # which half of the chains
    log_weights: Array


def _pool(sweeps: Sequence[Array]) -> _Pool:
    """Each sweep has a row for each chain: its point, then its log-likelihood."""
    # Neighbouring chains often start from one point, so the halves alternate in runs.
    side = np.repeat(np.arange(len(sweeps[0])) // 8 % 2 == 0, len(sweeps))
    rows = np.stack(sweeps, 1).reshape(len(side), -1)
    return _Pool(rows[:, :-1], rows[:, -1], side, np.zeros(len(side)))


def _next_power(pool: _Pool, power: float) -> float:
    """By bisection on the logarithm of the step."""
    weights = np.exp(pool.log_weights - log_sum_exp(pool.log_weights))
    values = pool.values - pool.values.max()

    def is_short(log_step: float) -> bool:
        gains = np.exp(math.exp(log_step) * values)
        return bool((weights @ gains) ** 2 >= _KEPT_SHARE * (weights @ gains**2))

    short, long = -700.0, math.log(1 - power)
    if is_short(long):
        return 1.0
    while long - short > 0.01:
        middle = (short + long) / 2
        short, long = (middle, long) if is_short(middle) else (short, middle)
    return power + math.exp(short)


def _level(points: Array) -> Array:
    return np.zeros(len(points))


def _resample(log_weights: Array, size: int, rng: np.random.Generator) -> Labels:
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
        dimensions: int,
        rng: np.random.Generator,
        report: Callable[[float, int], None],
    ) -> None:
        self._function, self._rng, self._report = log_likelihood, rng, report
        self._dimensions, self._proposals = dimensions, Proposals(dimensions, rng)
        self.evaluations, self.power, self.memory = 0, 0.0, 1.0
        self.is_drifting = False
        self._log_factor: Callable[[Array], Array] = _level
        self._final_weights: list[Array] = []
        self._final_draws = 0

    def _evaluate(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        inside = is_inside(points)
        if inside.any():
            values[inside] = self._function(points[inside])
        self.evaluations += int(inside.sum())
        self._report(self.power, self.evaluations)
        return np.where(np.isfinite(values), values, -np.inf)

    def from_prior(self, size: int) -> tuple[_Pool, float]:
        """Points that have a likelihood, and the log of their share."""
        points, values, drawn = np.empty((0, self._dimensions)), np.empty(0), 0
        while len(points) < size / 2 and drawn < (_PRIOR_ROUNDS if len(points) else 2) * size:
            fresh = self._rng.random((size, self._dimensions))
            found = self._evaluate(fresh)
            points = np.concatenate([points, fresh[found > -np.inf]])
            values, drawn = np.append(values, found[found > -np.inf]), drawn + size
        if len(points) < 10 * (self._dimensions + 1):
            raise NothingFits(len(points), drawn)
        return _pool([np.column_stack([points, values])]), math.log(len(points) / drawn)

    def _halves(self, pool: _Pool, log_weights: Array, sides: Mask) -> list[Half]:
        """For chains on these sides. A mixture that saw a chain's own points would favour it."""
        halves = []
        for side in (True, False):
            others = np.flatnonzero(pool.side != side)
            guides = pool.points[others[_resample(log_weights[others], _GUIDES, self._rng)]]
            _, first, copies = np.unique(guides[:, 0], return_index=True, return_counts=True)
            mixture = Mixture(guides[first], copies.astype(float), self._rng)
            halves.append(Half(np.flatnonzero(sides == side), guides, mixture))
        return halves

    def _sweep(self, points: Array, values: Array, halves: list[Half]) -> Mask:
        """One Metropolis step of every chain, in place. Returns which ones moved."""
        proposed = self._proposals.draw(points, halves)
        found = self._evaluate(proposed.points)
        gain = self.power * (found - values) + proposed.log_ratio
        gain += self._log_factor(proposed.points) - self._log_factor(points)
        accepted = gain > -self._rng.exponential(size=len(points))
        if self.power == 1:
            self._final_weights.append((found - proposed.log_density)[proposed.is_drawn])
            self._final_draws += proposed.draws
        self._proposals.learn(points, proposed, accepted)
        points[accepted], values[accepted] = proposed.points[accepted], found[accepted]
        return accepted

    def stage(self, pool: _Pool, log_weights: Array, chains: int, is_final: bool) -> _Pool:
        """The final stage keeps only where the chains end."""
        self._log_factor = _level if is_final else Umbrella(pool.points, log_weights).log_factor
        log_weights = log_weights + self._log_factor(pool.points)
        parents = _resample(log_weights, chains, self._rng)
        halves = self._halves(pool, log_weights, pool.side[parents])
        points, values = pool.points[parents], pool.values[parents]
        start, has_moved = np.column_stack([points, values]), np.zeros(chains, bool)
        passed, means = deque[Array](maxlen=_KEPT_SWEEPS), [start.mean(0)]
        memory, moved = (_FINAL_MEMORY, _FINAL_MOVED) if is_final else (_MEMORY, _MOVED)
        for sweep in range(1, 1 + (_FINAL_SWEEPS if is_final else _SWEEPS)):
            has_moved |= self._sweep(points, values, halves)
            passed.append(now := np.column_stack([points, values]))
            means.append(now.mean(0))
            # A step of the power that was too long leaves the population still on its way.
            drift = np.abs(means[-1] - means[sweep // 3]) - _DRIFT * now.std(0) / math.sqrt(chains)
            self.memory, self.is_drifting = _memory(start, now), bool(drift.max() > 1e-9)
            if self.memory < memory and has_moved.mean() > moved and not self.is_drifting:
                break
            if sweep == _FIRST_REFIT or sweep % _KEPT_SWEEPS == 0:
                pool = _pool(passed)
                halves = self._halves(pool, pool.log_weights, pool.side[:: len(passed)])
        pool = _pool([now] if is_final else passed)
        return pool._replace(log_weights=-self._log_factor(pool.points))

    def direct_evidence(self) -> float | None:
        """The last mixtures' draws are an importance sample: far closer, where they fit."""
        log_weights = np.concatenate([[], *self._final_weights])
        if not np.isfinite(log_weights).any():
            return None
        total = float(log_sum_exp(log_weights))
        is_close = 2 * total - log_sum_exp(2 * log_weights) > math.log(_LEAST_EFFECTIVE)
        return total - math.log(self._final_draws) if is_close else None


def sample(
    log_likelihood: Callable[[Array], Array],
    dimensions: int,
    size: int,
    rng: np.random.Generator,
    report: Callable[[float, int], None] = lambda power, evaluations: None,
) -> Population:
    """Sample the posterior of a uniform prior on the unit cube.

    `log_likelihood` maps (point, dimension) to (point,); -inf and NaN rule a point out. At least
    `size` points come back. `report` hears the power and the evaluations after each sweep.
    """
    sampler = _Sampler(log_likelihood, dimensions, rng, report)
    chains = max(_LEAST_CHAINS, _CHAINS_PER_DIMENSION * dimensions, size // _POINTS_PER_CHAIN)
    size = max(size, chains)
    pool, log_evidence = sampler.from_prior(max(size, _LEAST_PRIOR_DRAWS))
    for stages in range(1, _STAGES + 1):
        power = _next_power(pool, sampler.power)
        log_weights, sampler.power = pool.log_weights + (power - sampler.power) * pool.values, power
        log_evidence += float(log_sum_exp(log_weights) - log_sum_exp(pool.log_weights))
        is_final = power == 1 or stages == _STAGES
        pool = sampler.stage(pool, log_weights, size if is_final else chains, is_final)
        if is_final:
            break
    direct, order = sampler.direct_evidence(), rng.permutation(size)
    return Population(
        pool.points[order],
        pool.values[order],
        log_evidence if direct is None else direct,
        sampler.power,
        stages,
        sampler.evaluations,
        1.0 if sampler.is_drifting else sampler.memory,
        len(np.unique(pool.points[:, 0])) / size,
    )
