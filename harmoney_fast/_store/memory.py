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
        """A run in which nothing is varied has no `member` dimension."""
        import pandas as pd
        import xarray as xr
        from xarray.indexes import PandasIndex

        # xarray's ordinary constructors import Dask where it is installed, which would double
        # the time to a first result. Ready-made variables and indexes do not.
        skipped = () if self.study.design.factors else ("member",)
        data = {}
        coordinates: dict[Any, Any] = {}
        indexes: dict[Any, Any] = {}
        for name, variable in schema.variables(self.study).items():
            sizes = {
                k: n for k, n in schema.sizes(self.study, variable).items() if k not in skipped
            }
            values = self._arrays[name].reshape(tuple(sizes.values()))
            data[name] = xr.Variable(tuple(sizes), values, variable.attributes, fastpath=True)
        for name, (dim, values, attributes) in schema.coordinates(self.study, self.sample).items():
            if dim in skipped:
                continue
            coordinates[name] = xr.Variable((dim,), values, attributes, fastpath=True)
            if name == dim:
                indexes[name] = PandasIndex(pd.Index(values), dim, values.dtype)
                coordinates |= indexes[name].create_variables({name: coordinates[name]})
        labels = xr.Coordinates(coordinates, indexes)
        return xr.Dataset(data, labels, schema.global_attributes(self.study))
