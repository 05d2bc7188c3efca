"""Where the chains might go next. Each half of them is guided by the earlier points of the other.

Two kinds of move share the work, by how far each has lately carried the chains. A draw from a
Gaussian mixture crosses the whole posterior, and between its modes, in one step. A difference of
two guiding points (ter Braak's differential evolution) still works where no mixture fits.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .mixture import Mixture

Array = NDArray[np.float64]

_JUMP_SHARE = 0.1  # of the differences are taken whole, which leads from one mode to another
_ACCEPTANCE = 0.25  # that the length of the other differences is tuned to
_LEAST_SHARE = 0.1  # of the moves, for each kind


class Half(NamedTuple):
    chains: NDArray[np.intp]
    guides: Array
    mixture: Mixture


class Proposed(NamedTuple):
    points: Array
    log_ratio: Array  # Hastings'
    is_drawn: NDArray[np.bool_]  # from a mixture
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

    def learn(self, points: Array, proposed: Proposed, accepted: NDArray[np.bool_]) -> None:
        is_drawn = proposed.is_drawn
        if is_drawn.all() or not is_drawn.any():
            return
        travelled = accepted * ((proposed.points - points) ** 2 / (points.var(0) + 1e-200)).sum(1)
        drawn, stepped = travelled[is_drawn].mean(), travelled[~is_drawn].mean()
        if drawn + stepped > 0:
            self._mixture_share = np.clip(drawn / (drawn + stepped), _LEAST_SHARE, 1 - _LEAST_SHARE)
        change = math.exp(accepted[~is_drawn].mean() - _ACCEPTANCE)
        self._length = float(np.clip(self._length * change, 1e-3, 2))
