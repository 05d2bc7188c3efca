"""Create the NetCDF file of a run: all of its metadata and coordinates, and room for its values.

HDF5's own locks are off: the run's lock covers these files, and not every file system has any.
"""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._study.study import Study
from .._version import __version__
from . import hdf5, schema
from .hdf5 import set_attributes
from .schema import Blocks, tile_length

_ENDS_OF_FORMAT_1 = ("status", "t_stop", "feasible", "steps")
_ATTRIBUTES_OF_FORMAT_1 = "Conventions title source history references design seed".split()


def is_format_1(manifest: dict[str, Any]) -> bool:
    return manifest["variables"] is None


def means_the_same_in_format_1(study: Study) -> bool:
    """Format 1 weighs all times alike in a mean, which is another number on an uneven grid."""
    times = study.solving.times
    is_even = math.isclose(times[-1] - times[-2], times[1] - times[0], rel_tol=1e-9)
    return is_even or not any(name.endswith("_mean") for name in study.solving.outputs)


@dataclass(frozen=True)
class FileLayout:
    study: Study
    sample: Array
    blocks: Blocks
    manifest: dict[str, Any]

    @property
    def n_times(self) -> int:
        return self.study.solving.n_times

    @cached_property
    def variables(self) -> dict[str, schema.Variable]:
        """In the order of the journal. Format 1 has no flags, and none is made up for it."""
        known = schema.variables(self.study)
        names = self.manifest["variables"] or (*self.study.solving.outputs, *_ENDS_OF_FORMAT_1)
        return {name: known[name] for name in names}

    def dimensions(self, name: str) -> tuple[str, ...]:
        return tuple(schema.sizes(self.study, self.variables[name]))

    def coordinates(self) -> dict[str, tuple[str, Any, dict[str, str]]]:
        coordinates = schema.coordinates(self.study, self.sample)
        if is_format_1(self.manifest):
            known = {"scenario", "member", "time", *self.study.design.factors}
            return {name: entry for name, entry in coordinates.items() if name in known}
        return coordinates

    def attributes(self) -> dict[str, Any]:
        attributes = schema.global_attributes(self.study)
        attributes |= schema.sample_attributes(self.study, self.sample)
        if is_format_1(self.manifest):
            attributes = {k: v for k, v in attributes.items() if k in _ATTRIBUTES_OF_FORMAT_1} | {
                "format_version": np.int32(1),
                "harmoney_fast_version": __version__,
                "equations": self.manifest["equations"],
                "study": json.dumps(self.manifest["study"]),
            }
        releases = ", ".join(self.manifest["releases"])
        return attributes | {"history": f"made by harmoney_fast {releases}"}


Buffer = bytes | bytearray | memoryview
COMPRESSION_LEVEL = 1  # higher levels gain little on floats, and take much longer


def _storage(compress: bool) -> dict[str, Any]:
    if compress:
        return {"compression": "gzip", "compression_opts": COMPRESSION_LEVEL, "shuffle": True}
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return {"dcpl": creation, "fill_time": "never"}


def create(path: Path, layout: FileLayout, compress: bool) -> None:
    """Without compression, every chunk gets its place in the file now."""
    chunk = {"scenario": 1, "member": layout.blocks.size, "time": tile_length(layout.n_times)}
    coordinates = layout.coordinates()
    along = {
        name: dimension for name, (dimension, _, _) in coordinates.items() if name != dimension
    }
    labels = [name for name in along if along[name] == "member"]
    with hdf5.shielded(path, "w+b") as disk, hdf5.new_netcdf(disk) as file:
        set_attributes(file, layout.attributes())
        if others := [name for name in along if name not in labels]:  # xarray's mark for these
            set_attributes(file, {"coordinates": " ".join(others)})
        file.dimensions = {dimension: len(values) for dimension, values, _ in coordinates.values()}
        for name, (dimension, values, attributes) in coordinates.items():
            if values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            created = file.create_variable(name, (dimension,), values.dtype, values)
            set_attributes(created, attributes)
            disk.check()
        for name, variable in layout.variables.items():
            dimensions, attributes = layout.dimensions(name), dict(variable.attributes)
            if labels:
                attributes["coordinates"] = " ".join(labels)
            if variable.dtype == "bool":
                attributes["dtype"] = "bool"  # NetCDF has no such type; this is xarray's mark
            dtype = "int8" if variable.dtype == "bool" else variable.dtype
            chunks = tuple(chunk[dimension] for dimension in dimensions)
            created = file.create_variable(
                name, dimensions, dtype, chunks=chunks, **_storage(compress)
            )
            set_attributes(created, attributes)


def chunk_addresses(path: Path, layout: FileLayout) -> dict[str, NDArray[np.int64]]:
    """Where each variable's chunks lie in the file, as (block, time tile)."""
    addresses = {}
    with h5py.File(path, "r", locking=False) as file:
        for name in layout.variables:
            dataset = file[name]
            counts = [
                -(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)
            ]
            found = np.zeros(counts, np.int64)

            def note(chunk: Any, found: Any = found, steps: Any = dataset.chunks) -> None:
                found[tuple(map(int.__floordiv__, chunk.chunk_offset, steps))] = chunk.byte_offset

            dataset.id.chunk_iter(note)
            if not found.all():
                raise OSError(f"HDF5 did not allocate {name} in {path}")
            addresses[name] = found.reshape(len(layout.blocks), -1)
    return addresses


def fill(path: Path, layout: FileLayout, chunks_of: Callable[[int, str], Iterable[Buffer]]) -> None:
    """Copy in the chunks of each block and variable, as they are."""
    with hdf5.shielded(path, "r+b") as disk, h5py.File(disk, "r+") as file:
        for name, variable in layout.variables.items():
            dataset = file[name]
            times = [[time] for time in range(0, layout.n_times, tile_length(layout.n_times))]
            for block in range(len(layout.blocks)):
                scenario, members = layout.blocks.locate(block)
                corner = ([scenario] if layout.study.has_scenario_axis else []) + [members.start]
                tiles = times if variable.is_series else [[]]
                for tile, chunk in zip(tiles, chunks_of(block, name), strict=True):
                    dataset.id.write_direct_chunk(corner + tile, chunk)
                disk.check()
