"""Keep chains in the far parts of a tempered posterior, which hold little of it so far.

A narrow mode has a tiny share at low powers, however large its share at the end, and plain
resampling loses it. So the chains aim at the posterior times a factor that rises away from the
bulk, and their points are weighted down by that factor (umbrella sampling).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

Array = NDArray[np.float64]

_BULK = 0.98  # of a Gaussian like the population is left as it is
_HIGHEST = 60.0  # factor
_MOST_ADDED = 0.6  # to the weight of the whole


class Umbrella:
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
