"""Collect the blocks of a run in memory."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._study.study import Study
from . import schema
from .schema import Blocks

if TYPE_CHECKING:
    import xarray as xr


class MemoryStore:
    def __init__(self, study: Study, sample: NDArray[Any], blocks: Blocks) -> None:
        self.study, self.sample, self.blocks = study, sample, blocks
        self.done: dict[int, int] = {}
        self._variables = schema.variables(study)
        per_run = (blocks.scenarios * blocks.members,)
        per_time = (*per_run, study.solving.n_times)
        # Over (scenario * member) or (scenario * member, time).
        self.arrays = {
            name: np.empty(per_time if variable.is_series else per_run, variable.dtype)
            for name, variable in self._variables.items()
        }
        self._lent: dict[int, dict[str, NDArray[Any]]] = {}

    def _rows(self, block: int) -> slice:
        scenario, members = self.blocks.locate(block)
        first = scenario * self.blocks.members
        return slice(first + members.start, first + members.stop)

    def places(self, block: int) -> dict[str, NDArray[Any]]:
        """Where a block's outputs belong, so that a worker in this process writes them once."""
        rows, arrays = self._rows(block), self.arrays
        self._lent[block] = {name: arrays[name][rows] for name in self.study.solving.outputs}
        return self._lent[block]

    def put(self, block: int, results: dict[str, NDArray[Any]]) -> None:
        rows, lent = self._rows(block), self._lent.pop(block, {})
        for name, array in self.arrays.items():
            if results[name] is not lent.get(name):
                array[rows] = results[name]

    def finish(self) -> "xr.Dataset":
        """A run in which nothing is varied has no `member` dimension."""
        import pandas as pd
        import xarray as xr
        from xarray.indexes import PandasIndex

        study = self.study
        per_run = {"scenario": len(study.scenarios)} if study.has_scenario_axis else {}
        per_run |= {"member": study.design.members} if study.design.factors else {}
        sizes = per_run | {"time": study.solving.n_times}
        layouts = [(tuple(layout), tuple(layout.values())) for layout in (per_run, sizes)]
        variables: dict[Hashable, xr.Variable] = {}
        for name, variable in self._variables.items():
            dims, shape = layouts[variable.is_series]
            values = self.arrays[name].reshape(shape)
            variables[name] = xr.Variable(dims, values, variable.attributes, fastpath=True)
        indexes: dict[Hashable, xr.Index] = {}
        sizes |= {
            c.dimension: len(c.values) for c in study.carried.values() if c.dimension != "member"
        }
        for name, (dim, values, attributes) in schema.coordinates(study, self.sample).items():
            if dim in sizes:
                variables[name] = xr.Variable((dim,), values, attributes, fastpath=True)
            elif name != "member":  # of the one member
                variables[name] = xr.Variable((), values[0], attributes)
            if dim in sizes and name == dim:
                indexes[name] = PandasIndex(pd.Index(values), dim, values.dtype)
                variables |= indexes[name].create_variables({name: variables[name]})
        # xarray's constructor aligns and copies every variable, which takes longer than a single
        # run does. It also imports Dask, which would double the time to a first result.
        return xr.Dataset._construct_direct(
            variables,
            variables.keys() - self._variables.keys(),
            dict(sizes.items()),
            schema.global_attributes(study),
            indexes,
        )
