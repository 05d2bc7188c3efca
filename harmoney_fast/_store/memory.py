"""Collect the blocks of a run in memory."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._study.study import Study
from . import schema
from .blocks import Blocks

if TYPE_CHECKING:
    import xarray as xr


class MemoryStore:
    def __init__(self, study: Study, sample: NDArray[Any], blocks: Blocks) -> None:
        self.study, self.sample, self.blocks = study, sample, blocks
        self.done: dict[int, int] = {}
        self._arrays = {}
        for name, variable in schema.variables(study).items():
            shape = (
                blocks.scenarios,
                blocks.members,
                *[study.solving.n_times] * variable.is_series,
            )
            self._arrays[name] = np.empty(shape, variable.dtype)

    def put(self, block: int, results: dict[str, NDArray[Any]]) -> None:
        place = self.blocks.locate(block)
        for name, values in results.items():
            self._arrays[name][place] = values

    def finish(self) -> "xr.Dataset":
        return schema.to_dataset(self.study, self.sample, self._arrays)
