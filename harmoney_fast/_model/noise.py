"""Random shocks: a member's path follows from its draw alone, and is made when it is solved."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Labels

DRAWS = 2**48  # so that a spreadsheet's 15 digits hold each draw
MOST_DEVIATIONS = 8.0  # z is cut off there, once in 10**15, so that ranges can be checked
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of Steele, Lea and Flood's SplitMix64, in place."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def _normals(draws: Array, salt: int, count: int) -> Array:
    """Over (year, member). A counter needs no generator for each member, as NumPy's would."""
    from scipy.special import ndtri

    keys = _mixed(_mixed(draws.astype(np.float64).view(np.uint64) + _GOLDEN) ^ np.uint64(salt))
    bits = _mixed(keys + _GOLDEN * np.arange(1, count + 1, dtype=np.uint64)[:, None])
    return np.asarray(ndtri(((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52))


def noise_factor(size: Array | float, z: Array | float) -> Array:
    """Its mean is 1, where z is standard normal."""
    return np.asarray(np.exp(size * z - size**2 / 2))


class Noise(NamedTuple):
    """A factor with the mean 1. Arrays are over the members, or of length 1.

    Each year it is exp(size * z - size**2 / 2), and between them it runs straight.
    """

    start: Array
    until: Array
    size: Array
    memory: Array  # years
    draw: Array
    salt: int  # of its name, so that two noises differ even where their draws are the same

    def of_members(self, rows: slice | Labels) -> "Noise":
        start, until, size, memory, draw = (a[rows] if len(a) > 1 else a for a in self[:-1])
        return Noise(start, until, size, memory, draw, self.salt)

    def segments(self, horizon: float) -> tuple[Array, Array, Array, Array]:
        """The factor's start, value, slope and growth, over (member, segment)."""
        members = max(map(len, self[:-1]))
        years = max(math.floor(np.max(np.minimum(self.until, horizon) - self.start)) + 1, 1)
        z = _normals(np.broadcast_to(self.draw, members), self.salt, years + 1)
        if self.memory.any():
            with np.errstate(divide="ignore"):
                kept = np.exp(-1 / self.memory)
            z[1:] *= np.sqrt(1 - kept * kept)
            for year in range(1, years + 1):
                z[year] += kept * z[year - 1]
        factor = noise_factor(self.size, np.clip(z, -MOST_DEVIATIONS, MOST_DEVIATIONS))
        table = np.zeros((4, years + 2, members))
        table[0, 1:-1] = np.minimum(self.start + np.arange(years)[:, None], self.until)
        table[0, -1] = self.until
        table[1, [0, -1]] = 1.0
        table[1, 1:-1] = factor[:-1]
        table[2, 1:-1] = factor[1:] - factor[:-1]
        start, value, slope, growth = table.swapaxes(1, 2)
        return start, value, slope, growth
