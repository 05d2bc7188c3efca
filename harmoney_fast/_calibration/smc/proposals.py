"""Where the chains might go next. Each half of them is guided by the earlier points of the other.

Two kinds of move share the work, by how far each has lately carried the chains. A draw from a
Gaussian mixture crosses the whole posterior, and between its modes, in one step. A difference of
two guiding points (ter Braak's differential evolution) still works where no mixture fits.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, Labels, Mask

_MOST_COMPONENTS = 8
_ROUNDS, _ITERATIONS = 5, 4
_LENT = 3.0  # points' worth of the common width, for a component that is too narrow by chance
_LEAST_WEIGHT = 0.02  # so that a mode with few points is still visited
_WIDE_SHARE, _WIDE_FACTOR = 0.1, 1.7  # a wider copy of each component keeps the tails reachable
_MOST_IMPUTED = 1.5  # draws beyond the faces, for each point
_MOST_REDRAWN = 8


def log_sum_exp(values: Array, axis: int = 0) -> Array:
    """SciPy's takes a millisecond to look at its arguments."""
    top = values.max(axis, keepdims=True)
    return np.asarray(np.log(np.exp(values - top).sum(axis)) + top.squeeze(axis))


def is_inside(points: Array) -> Mask:
    return np.asarray(((points > 0) & (points < 1)).all(1))


def _first_shares(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Each point goes to the nearest of some centres that lie far apart (k-means++)."""
    squares = [((points - rng.choice(points)) ** 2).sum(1)]
    for _ in range(count - 1):
        nearest = np.min(squares, axis=0) ** 2 + 1e-300
        squares.append(((points - rng.choice(points, p=nearest / nearest.sum())) ** 2).sum(1))
    return np.eye(count)[:, np.argmin(squares, axis=0)]


class Mixture:
    """A Gaussian mixture that is cut off at the faces of the unit cube.

    It is fitted by expectation and maximisation. What lies beyond the faces is missing data, and is
    filled in by draws of the mixture so far. Mapping the cube onto all of space would bend the
    straight ridges that these posteriors have. scikit-learn's GaussianMixture knows no cut, and
    calling it took longer than all of a fit's runs.
    """

    _weights: Array
    _heights: Array  # the logarithm of each component's peak
    _falls: Array  # from there, as coefficients of the moments

    def __init__(self, points: Array, weights: Array, rng: np.random.Generator) -> None:
        self._d = d = points.shape[1]
        self._effective = weights.sum() ** 2 / (weights**2).sum()
        weights = weights / weights.mean()
        self._centre = np.average(points, 0, weights)
        spread = np.atleast_2d(np.cov(points.T, bias=True, aweights=weights))
        self._root = np.linalg.cholesky(spread + np.diag(1e-10 * np.diag(spread) + 1e-24))
        self._whitener = np.linalg.inv(self._root).T
        needed = max(4 * d + 10, d * (d - 4))  # points, for each component
        count = int(np.clip(self._effective // needed, 1, _MOST_COMPONENTS))
        own = self._moments(points)
        self._maximise(own, weights * _first_shares(own[:, 1 : d + 1], count, rng))
        for _ in range(_ROUNDS):
            drawn = self._draw(len(points), 0.0, rng)
            beyond = self._moments(drawn[~is_inside(drawn)])
            each = 1 / max(1 - len(beyond) / len(drawn), len(beyond) / len(drawn) / _MOST_IMPUTED)
            moments, counts = np.vstack([own, beyond]), np.append(weights, [each] * len(beyond))
            for _ in range(_ITERATIONS):
                logs = self._heights[:, None] + self._falls @ moments.T
                shares = np.exp(logs - logs.max(0))
                self._maximise(moments, shares * (counts / shares.sum(0)))
        raised = np.maximum(self._weights, _LEAST_WEIGHT)
        self._heights += np.log(raised / raised.sum() / self._weights)
        self._weights = raised / raised.sum()

    def _moments(self, points: Array) -> Array:
        """1, x and the products of x: both steps of the fit are linear in these."""
        x = (points - self._centre) @ self._whitener
        products = (x[:, :, None] * x[:, None, :]).reshape(len(x), self._d**2)
        return np.hstack([np.ones((len(x), 1)), x, products])

    def _maximise(self, moments: Array, shares: Array) -> None:
        d, sums = self._d, shares @ moments
        sizes = sums[:, :1] + 1e-9
        self._weights, means = sizes[:, 0] / sizes.sum(), sums[:, 1 : d + 1] / sizes
        spreads = (sums[:, d + 1 :] / sizes).reshape(-1, d, d) - means[:, :, None] * means[:, None]
        lent = (_LENT / (_LENT + self._effective * self._weights))[:, None, None]
        pooled = np.tensordot(self._weights, spreads, 1) + 1e-6 * np.eye(d)
        self._means, self._spreads = means, (1 - lent) * spreads + lent * pooled
        inverses = np.linalg.inv(self._spreads)
        pulls = (inverses @ means[:, :, None])[:, :, 0]
        self._heights = np.log(self._weights) - np.linalg.slogdet(self._spreads)[1] / 2
        constants = (pulls * means).sum(1, keepdims=True)
        self._falls = np.hstack([-constants / 2, pulls, -inverses.reshape(-1, d * d) / 2])

    def _draw(self, count: int, wide_share: float, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, self._d))
        noise[rng.random(count) < wide_share] *= _WIDE_FACTOR
        parts = np.split(noise, np.cumsum(rng.multinomial(count, self._weights))[:-1])
        roots = np.linalg.cholesky(self._spreads)
        white = [m + part @ root.T for m, part, root in zip(self._means, parts, roots, strict=True)]
        return self._centre + rng.permutation(np.vstack(white)) @ self._root.T

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Points, inside the cube as far as some more draws allow, and how many draws they took."""
        points, taken = self._draw(count, _WIDE_SHARE, rng), count
        for _ in range(_MOST_REDRAWN):
            if len(beyond := np.flatnonzero(~is_inside(points))):
                points[beyond], taken = (
                    self._draw(len(beyond), _WIDE_SHARE, rng),
                    taken + len(beyond),
                )
        return points, taken

    def log_density(self, points: Array) -> Array:
        """Of one draw, before the cut."""
        falls, heights = self._falls @ self._moments(points).T, self._heights[:, None]
        plain = heights + math.log(1 - _WIDE_SHARE) + falls
        wide = heights + math.log(_WIDE_SHARE / _WIDE_FACTOR**self._d) + falls / _WIDE_FACTOR**2
        volume = np.log(np.diag(self._root)).sum() + self._d / 2 * math.log(2 * math.pi)
        return log_sum_exp(np.vstack([plain, wide])) - volume


_JUMP_SHARE = 0.1  # of the differences are taken whole, which leads from one mode to another
_ACCEPTANCE = 0.25  # that the length of the other differences is tuned to
_LEAST_SHARE = 0.1  # of the moves, for each kind


class Half(NamedTuple):
    chains: Labels
    guides: Array
    mixture: Mixture


class Proposed(NamedTuple):
    points: Array
    log_ratio: Array  # Hastings'
    is_drawn: Mask  # from a mixture
    log_density: Array  # of that mixture, for those
    draws: int  # that those took


class Proposals:
    """It keeps what it has learnt from one stage to the next."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._length, self._mixture_share = 1.2 / math.sqrt(2 * dimensions), 0.8

    def _differences(self, guides: Array, count: int) -> Array:
        rng = self._rng
        first, second = guides[rng.integers(len(guides), size=(2, count))]
        lengths = self._length * np.exp(0.7 * rng.standard_normal(count))
        lengths[rng.random(count) < _JUMP_SHARE] = 1
        jitter = 1e-6 * np.ptp(guides, axis=0) * rng.standard_normal(first.shape)
        return lengths[:, None] * (first - second) + jitter

    def draw(self, points: Array, halves: list[Half]) -> Proposed:
        proposed, (before, after) = points.copy(), np.zeros((2, len(points)))
        is_drawn = self._rng.random(len(points)) < self._mixture_share
        draws = 0
        for chains, guides, mixture in halves:
            drawn, stepped = chains[is_drawn[chains]], chains[~is_drawn[chains]]
            proposed[stepped] += self._differences(guides, len(stepped))
            proposed[drawn], taken = mixture.draw(len(drawn), self._rng)
            draws += taken
            both = mixture.log_density(np.vstack([points[drawn], proposed[drawn]]))
            before[drawn], after[drawn] = both.reshape(2, -1)
        return Proposed(proposed, before - after, is_drawn, after, draws)

    def learn(self, points: Array, proposed: Proposed, accepted: Mask) -> None:
        is_drawn = proposed.is_drawn
        if is_drawn.all() or not is_drawn.any():
            return
        travelled = accepted * ((proposed.points - points) ** 2 / (points.var(0) + 1e-200)).sum(1)
        drawn, stepped = travelled[is_drawn].mean(), travelled[~is_drawn].mean()
        if drawn + stepped > 0:
            self._mixture_share = np.clip(drawn / (drawn + stepped), _LEAST_SHARE, 1 - _LEAST_SHARE)
        change = math.exp(accepted[~is_drawn].mean() - _ACCEPTANCE)
        self._length = float(np.clip(self._length * change, 1e-3, 2))
