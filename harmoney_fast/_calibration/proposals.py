"""Where the points of a population might go next. Each half is proposed from the other.

Two kinds of move share the work, by how far each has lately carried the points. A draw from a
Gaussian mixture crosses the whole posterior, and between its modes, in one step. A difference of
two other points (ter Braak's differential evolution) still works where no mixture fits.
"""

import math
import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr, ndtri

Array = NDArray[np.float64]

_MOST_COMPONENTS = 8
_MOST_FITTED = 2000  # points that a mixture is fitted to
_WIDE_SHARE, _WIDE_FACTOR = 0.1, 2.0  # a wider copy of each component keeps the tails reachable
_JUMP_SHARE = 0.1  # of the differences are taken whole, which leads from one mode to another
_ACCEPTANCE = 0.25  # that the length of the other differences is tuned to
_LEAST_SHARE = 0.2  # of the moves, for each kind


class _Mixture:
    """Over normal scores, where a posterior that leans on a bound has no edge."""

    def __init__(self, points: Array, rng: np.random.Generator) -> None:
        from sklearn.mixture import GaussianMixture

        scores = ndtri(rng.permutation(points)[:_MOST_FITTED])
        dimensions, centre = scores.shape[1], scores.mean(0)
        spread = np.atleast_2d(np.cov(scores.T, bias=True))
        root = np.linalg.cholesky(spread + np.diag(1e-10 * np.diag(spread) + 1e-24))
        distinct = len(np.unique(scores, axis=0))
        count = int(np.clip(distinct // (10 * dimensions + 20), 1, _MOST_COMPONENTS))
        mixture = GaussianMixture(
            count,
            init_params="k-means++",
            reg_covar=1e-4,
            tol=0.01,
            max_iter=25,
            random_state=int(rng.integers(2**32)),
        )
        with warnings.catch_warnings(action="ignore"):  # a rough fit only costs acceptance
            mixture.fit(np.linalg.solve(root, (scores - centre).T).T)
        # A component with few points is too narrow by chance: lend it some of the others' width.
        pooled = np.einsum("k,kij->ij", mixture.weights_, mixture.covariances_)
        lent = (2 / (2 + distinct * mixture.weights_))[:, None, None]
        roots = root @ np.linalg.cholesky((1 - lent) * mixture.covariances_ + lent * pooled)
        self._means, self._roots = centre + mixture.means_ @ root.T, roots
        self._inverses, self._weights = np.linalg.inv(roots), mixture.weights_
        self._log_heights = np.log(self._weights) - np.linalg.slogdet(roots)[1]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        component = rng.choice(len(self._weights), count, p=self._weights)
        noise = rng.standard_normal((count, self._means.shape[1]))
        noise[rng.random(count) < _WIDE_SHARE] *= _WIDE_FACTOR
        return ndtr(self._means[component] + np.einsum("nij,nj->ni", self._roots[component], noise))

    def log_density(self, points: Array) -> Array:
        """On the cube, up to a constant."""
        scores = ndtri(points)
        offsets = scores - self._means[:, None]
        squares = ((offsets @ self._inverses.transpose(0, 2, 1)) ** 2).sum(2)
        wide = math.log(_WIDE_SHARE / (1 - _WIDE_SHARE)) - scores.shape[1] * math.log(_WIDE_FACTOR)
        shapes = np.logaddexp(-squares / 2, wide - squares / (2 * _WIDE_FACTOR**2))
        return logsumexp(shapes + self._log_heights[:, None], axis=0) + (scores**2).sum(1) / 2


class Proposals:
    def __init__(self, points: Array, sides: NDArray[np.bool_], rng: np.random.Generator) -> None:
        if min(sides.sum(), (~sides).sum()) < 2:
            sides = np.arange(len(points)) % 2 == 0
        self._rng, self._sides = rng, (np.flatnonzero(sides), np.flatnonzero(~sides))
        self._mixtures = [_Mixture(points[others], rng) for others in self._sides[::-1]]
        self._length, self._mixture_share = 1.2 / math.sqrt(2 * points.shape[1]), 0.6
        self._variances = points.var(0) + 1e-300
        self._is_drawn = np.zeros(len(points), bool)

    def _differences(self, others: Array, count: int) -> Array:
        rng = self._rng
        first = rng.integers(len(others), size=count)
        second = (first + rng.integers(1, len(others), size=count)) % len(others)
        lengths = self._length * np.exp(0.7 * rng.standard_normal(count))
        lengths[rng.random(count) < _JUMP_SHARE] = 1
        jitter = 1e-6 * np.sqrt(self._variances) * rng.standard_normal((count, others.shape[1]))
        return lengths[:, None] * (others[first] - others[second]) + jitter

    def draw(self, points: Array) -> tuple[Array, Array]:
        """The proposed points, and the log of Hastings' ratio for each."""
        proposed, log_ratio = points.copy(), np.zeros(len(points))
        self._is_drawn = self._rng.random(len(points)) < self._mixture_share
        for own, others, mixture in zip(
            self._sides, self._sides[::-1], self._mixtures, strict=True
        ):
            drawn, stepped = own[self._is_drawn[own]], own[~self._is_drawn[own]]
            proposed[stepped] += self._differences(points[others], len(stepped))
            proposed[drawn] = mixture.draw(len(drawn), self._rng)
            with np.errstate(invalid="ignore"):  # a draw on the cube's face, which is refused
                log_ratio[drawn] = mixture.log_density(points[drawn])
                log_ratio[drawn] -= mixture.log_density(proposed[drawn])
        return proposed, log_ratio

    def learn(self, points: Array, proposed: Array, accepted: NDArray[np.bool_]) -> None:
        travelled = accepted * ((proposed - points) ** 2 / self._variances).sum(1)
        drawn, stepped = travelled[self._is_drawn].mean(), travelled[~self._is_drawn].mean()
        if drawn + stepped > 0:
            self._mixture_share = np.clip(drawn / (drawn + stepped), _LEAST_SHARE, 1 - _LEAST_SHARE)
        self._length *= math.exp(2 * (accepted[~self._is_drawn].mean() - _ACCEPTANCE))
