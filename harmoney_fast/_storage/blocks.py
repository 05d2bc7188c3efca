"""Blocks of members: the unit of work, of writing and of resuming."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_TIME_TILES = 16  # reading one time reads this fraction of a series


@dataclass(frozen=True)
class Blocks:
    """Each scenario's members, cut into blocks that are numbered through all scenarios."""

    scenarios: int
    members: int
    size: int

    @property
    def per_scenario(self) -> int:
        return math.ceil(self.members / self.size)

    def __len__(self) -> int:
        return self.scenarios * self.per_scenario

    def locate(self, block: int) -> tuple[int, slice]:
        """The scenario and the members of a block."""
        scenario, position = divmod(block, self.per_scenario)
        return scenario, slice(position * self.size, min((position + 1) * self.size, self.members))


def tile_length(n_times: int) -> int:
    """How many times a chunk of the file holds. It holds them for one block of members."""
    return min(n_times, max(16, math.ceil(n_times / _TIME_TILES)))


def as_chunks(values: NDArray[np.generic], size: int) -> NDArray[np.generic]:
    """A block's values as the file holds them: one chunk per row, padded to full size."""
    values = values.reshape(len(values), -1)
    count, n_times = values.shape
    length = tile_length(n_times)
    whole, rest = divmod(n_times, length)
    chunks = np.empty((whole + bool(rest), size, length), values.dtype)
    chunks[:whole, :count] = (
        values[:, : whole * length].reshape(count, whole, length).swapaxes(0, 1)
    )
    chunks[:, count:] = 0
    if rest:
        chunks[-1, :count, :rest], chunks[-1, :, rest:] = values[:, -rest:], 0
    return chunks.reshape(len(chunks), -1)
