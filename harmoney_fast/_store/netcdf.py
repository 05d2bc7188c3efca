"""Create the NetCDF file of a run: all of its metadata and coordinates, and room for its values."""

from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from .._study.study import Study
from . import schema
from .blocks import Blocks, tile_length

COMPRESSION_LEVEL = 1  # higher levels gain little on floats, and take much longer


def _set_attributes(target: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        is_plain = isinstance(value, str) and value.isascii() and len(value) < 60_000
        target.attrs[name] = np.bytes_(value) if is_plain else value  # old readers need char


def _storage(compress: bool) -> dict[str, Any]:
    if compress:
        return {"compression": "gzip", "compression_opts": COMPRESSION_LEVEL, "shuffle": True}
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return {"dcpl": creation, "fill_time": "never"}


def create(path: Path, study: Study, sample: NDArray[Any], blocks: Blocks, compress: bool) -> None:
    """Without compression, every chunk gets its place in the file now."""
    chunk = {"scenario": 1, "member": blocks.size, "time": tile_length(study.solving.n_times)}
    coordinates = schema.coordinates(study, sample)
    with h5netcdf.File(path, "w") as file:
        _set_attributes(file, schema.global_attributes(study))
        file.dimensions = {dimension: len(values) for dimension, values, _ in coordinates.values()}
        for name, (dimension, values, attributes) in coordinates.items():
            if values.dtype.kind == "U":
                values = values.astype(h5py.string_dtype())
            created = file.create_variable(name, (dimension,), values.dtype, values)
            _set_attributes(created, attributes)
        for name, variable in schema.variables(study).items():
            dimensions, attributes = tuple(schema.sizes(study, variable)), dict(variable.attributes)
            if study.design.factors:
                attributes["coordinates"] = " ".join(study.design.factors)
            if variable.dtype == "bool":
                attributes["dtype"] = "bool"  # NetCDF has no such type; this is xarray's mark
            dtype = "int8" if variable.dtype == "bool" else variable.dtype
            chunks = tuple(chunk[dimension] for dimension in dimensions)
            created = file.create_variable(
                name, dimensions, dtype, chunks=chunks, **_storage(compress)
            )
            _set_attributes(created, attributes)


def chunk_addresses(path: Path, names: list[str], blocks: Blocks) -> dict[str, NDArray[np.int64]]:
    """Where each variable's chunks lie in the file, as (block, time tile)."""
    addresses = {}
    with h5py.File(path, "r") as file:
        for name in names:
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
            addresses[name] = found.reshape(len(blocks), -1)
    return addresses
