"""The likelihood of one series, with its scale, error and correlation integrated out.

The misses e (differences of logarithms, or plain ones) are Gaussian with standard deviation
`error`, and those k years apart have the correlation `correlation ** k`. An unknown scale adds a
constant to every log-miss. That constant and the error integrate in closed form, and the
correlation on a grid, so none of them costs the sampler a dimension.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .smc.mixture import log_sum_exp

Array = NDArray[np.float64]

# The priors. Each is proper, so that the evidence is defined.
LOG_SCALE_WIDTH = 40 * math.log(10)  # a scale is log-uniform from 1e-20 to 1e20
ERROR_SHAPE = 0.1  # error ** 2 is inverse gamma: nearly log-uniform, fading out under LEAST_ERROR
LEAST_ERROR = 1e-3
INDEPENDENT_SHARE = 0.5  # of the correlation's prior lies at 0; the rest is uniform
HIGHEST_CORRELATION = 0.99


class ErrorDraw(NamedTuple):
    """One draw for each member."""

    log_scale: Array
    error: Array
    correlation: Array


def _correlations(count: int) -> tuple[Array, Array]:
    """Nodes and their prior weights. Even steps in arcsin follow the width of the likelihood."""
    cells = max(24, math.ceil(2.5 * math.sqrt(count)))
    edges = np.sin(np.linspace(0, math.asin(HIGHEST_CORRELATION), cells + 1))
    weights = (1 - INDEPENDENT_SHARE) * np.diff(edges) / HIGHEST_CORRELATION
    return np.append(0, (edges[1:] + edges[:-1]) / 2), np.append(INDEPENDENT_SHARE, weights)


class ErrorModel:
    def __init__(self, years: Array, has_offset: bool, error: float | None, size: float) -> None:
        """`size` is that of the data, for plain differences, and 1 for logarithms."""
        self._has_offset, self._error = has_offset, error
        self._floor = ERROR_SHAPE * (LEAST_ERROR * size) ** 2
        self._freedom = len(years) - has_offset
        nodes, prior = _correlations(len(years)) if error is None else (np.zeros(1), np.ones(1))
        self._nodes: Array = nodes

        # The inverse of the correlation matrix is tridiagonal, as (year, node).
        carried = self._nodes ** np.diff(years)[:, None]
        fresh = 1 - carried**2
        self._beside = -carried / fresh
        self._diagonal = np.vstack([np.ones_like(self._nodes), 1 / fresh])
        self._diagonal[:-1] += carried**2 / fresh
        self._row_sums = self._diagonal.copy()
        self._row_sums[:-1] += self._beside
        self._row_sums[1:] += self._beside
        self._total = self._row_sums.sum(0)

        self._constant = np.log(prior) - np.log(fresh).sum(0) / 2
        self._constant -= self._freedom / 2 * math.log(2 * math.pi)
        if has_offset:
            self._constant -= np.log(self._total) / 2 + math.log(LOG_SCALE_WIDTH)

    def _squares(self, misses: Array) -> tuple[Array, Array]:
        """The least weighted sum of squares, and the offset that gives it, as (member, node)."""
        centre = misses.mean(1, keepdims=True) * self._has_offset  # against cancellation
        misses = misses - centre
        squares = misses**2 @ self._diagonal + 2 * (misses[:, 1:] * misses[:, :-1]) @ self._beside
        if not self._has_offset:
            return np.maximum(squares, 0), np.zeros_like(squares)
        shift = misses @ self._row_sums / self._total
        return np.maximum(squares - shift**2 * self._total, 0), centre + shift

    def _by_node(self, squares: Array) -> Array:
        if self._error is not None:
            spread = self._freedom * math.log(self._error) + squares / (2 * self._error**2)
            return self._constant - spread
        shape = ERROR_SHAPE + self._freedom / 2
        norm = ERROR_SHAPE * math.log(self._floor) + gammaln(shape) - gammaln(ERROR_SHAPE)
        return self._constant + norm - shape * np.log(self._floor + squares / 2)

    def log_likelihood(self, misses: Array) -> Array:
        """Of misses over (member, year). A member with one that is not finite has none."""
        result, usable = np.full(len(misses), -np.inf), (np.abs(misses) < 1e100).all(1)
        if usable.any():
            result[usable] = log_sum_exp(self._by_node(self._squares(misses[usable])[0]), axis=1)
        return result

    def draw(self, misses: Array, rng: np.random.Generator) -> ErrorDraw:
        """What was integrated out, from its posterior given each member."""
        squares, offsets = self._squares(misses)
        node = np.argmax(self._by_node(squares) + rng.gumbel(size=squares.shape), axis=1)
        chosen = np.arange(len(misses)), node
        if self._error is None:
            gammas = rng.gamma(ERROR_SHAPE + self._freedom / 2, size=len(misses))
            error = np.sqrt((self._floor + squares[chosen] / 2) / gammas)
        else:
            error = np.full(len(misses), self._error)
        scatter = error / np.sqrt(self._total[node]) * rng.standard_normal(len(misses))
        return ErrorDraw(offsets[chosen] + scatter * self._has_offset, error, self._nodes[node])
