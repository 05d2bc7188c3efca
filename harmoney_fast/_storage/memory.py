"""Collect the blocks of a run in memory."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._study.options import Solving
from .._study.study import Study
from . import schema
from .schema import Blocks

if TYPE_CHECKING:
    import xarray as xr


@lru_cache(maxsize=8)
def _single_run_like(solving: Solving) -> "xr.Dataset":
    """A Dataset to copy with other values. Making one anew takes as long as a single run does."""
    import xarray as xr

    no_series = np.broadcast_to(np.nan, solving.n_times)
    variables: dict[str, Any] = {}
    for name, variable in schema.variables_of_a_single_run(solving).items():
        if variable.is_series:
            variables[name] = ("time", no_series, variable.attributes)
        else:
            variables[name] = ((), np.nan, variable.attributes)
    return xr.Dataset(variables, {"time": schema.time_coordinate(solving)})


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
        """The result. A run in which nothing is varied has no `member` dimension."""
        import xarray as xr

        study = self.study
        per_run = {}
        if study.has_scenario_axis:
            per_run["scenario"] = len(study.scenarios)
        if study.design.factors:
            per_run["member"] = study.design.members
        per_time = per_run | {"time": study.solving.n_times}

        coordinates = self._coordinates()
        attributes = schema.global_attributes(study) | schema.sample_attributes(study, self.sample)
        values = {}
        for name, variable in self._variables.items():
            sizes = per_time if variable.is_series else per_run
            values[name] = self.arrays[name].reshape(tuple(sizes.values()))
        if list(coordinates) == ["time"]:
            ds = _single_run_like(study.solving).copy(data=values)
            ds.attrs = attributes
            return ds

        variables = {}
        for name, variable in self._variables.items():
            dimensions = tuple(per_time if variable.is_series else per_run)
            variables[name] = (dimensions, values[name], variable.attributes)
        return xr.Dataset(variables, coordinates, attributes)

    def _coordinates(self) -> dict[str, Any]:
        """In a single run, what would lie along `member` is a single number."""
        coordinates: dict[str, Any] = {}
        for name, entry in schema.coordinates(self.study, self.sample).items():
            dimension, values, attributes = entry
            if dimension != "member" or self.study.design.factors:
                coordinates[name] = entry
            elif name != "member":
                coordinates[name] = ((), values[0], attributes)
        return coordinates
