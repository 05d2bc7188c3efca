"""Two ways to get blocks onto the disk so that a kill at any moment damages nothing.

HDF5 does not survive a kill while it writes, so it never writes while members are solved. Both
writers put plain bytes into the file `data`, and a block that was cut short is written again.
"""

import errno
import os
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from .._study.study import Study
from . import netcdf, schema
from .blocks import Blocks, as_chunks

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_at(file: BinaryIO, position: int, content: Any) -> None:
    """An unbuffered write may stop short."""
    rest = memoryview(content).cast("B")
    file.seek(position)
    while rest:
        rest = rest[file.write(rest) :]


def _reserve(file: BinaryIO) -> None:
    """Claim the disk space now, where the system allows it."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), 0, os.fstat(file.fileno()).st_size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise


class InPlaceWriter:
    """`data` is the final NetCDF file, laid out beforehand; values go straight to their places.

    Its signature is blank until the end, so that no program takes it for a result.
    """

    def __init__(self, folder: Path, study: Study, sample: NDArray[Any], blocks: Blocks) -> None:
        self._folder, self._study, self._sample, self._blocks = folder, study, sample, blocks
        self._addresses: dict[str, NDArray[np.int64]] = {}

    def create(self) -> None:
        data, names = self._folder / "data", list(schema.variables(self._study))
        netcdf.create(data, self._study, self._sample, self._blocks, compress=False)
        addresses: dict[str, Any] = netcdf.chunk_addresses(data, names, self._blocks)
        with data.open("r+b", buffering=0) as file:
            write_at(file, 0, bytes(len(_HDF5_SIGNATURE)))
            _reserve(file)
            os.fsync(file.fileno())
        with (self._folder / "addresses.npz").open("wb") as index:
            np.savez(index, **addresses)
            index.flush()
            os.fsync(index.fileno())

    def load(self) -> None:
        with np.load(self._folder / "addresses.npz") as addresses:
            self._addresses = dict(addresses)

    def encode(self, values: NDArray[Any]) -> Any:
        return as_chunks(values, self._blocks.size)

    def write(self, file: BinaryIO, block: int, name: str, chunks: Any) -> int:
        addresses = self._addresses[name][block]
        # Chunks mostly lie end to end, and one large write is much cheaper than many.
        breaks = np.flatnonzero(np.diff(addresses) != chunks[0].nbytes) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(chunks)], strict=True):
            write_at(file, int(addresses[start]), chunks[start:stop])
        return int(addresses[0])

    def assemble(self, places: Any) -> Path:
        with (self._folder / "data").open("r+b", buffering=0) as file:
            write_at(file, 0, _HDF5_SIGNATURE)
        return self._folder / "data"


class CompressingWriter:
    """`data` is a log of compressed chunks, which are copied into a NetCDF file at the end."""

    def __init__(self, folder: Path, study: Study, sample: NDArray[Any], blocks: Blocks) -> None:
        self._folder, self._study, self._sample, self._blocks = folder, study, sample, blocks

    def create(self) -> None:
        (self._folder / "data").write_bytes(b"")

    def load(self) -> None:
        """The log needs no index beyond the journal."""

    def encode(self, values: NDArray[Any]) -> Any:
        """As HDF5's shuffle and deflate filters would, but in the worker's own thread."""
        record = bytearray()
        for chunk in as_chunks(values, self._blocks.size):
            shuffled = chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes()
            packed = zlib.compress(shuffled, netcdf.COMPRESSION_LEVEL)
            record += len(packed).to_bytes(8, "little") + packed
        return record

    def write(self, file: BinaryIO, block: int, name: str, chunks: Any) -> int:
        end = file.seek(0, os.SEEK_END)
        write_at(file, end, chunks)
        return end

    def assemble(self, places: Any) -> Path:
        result = self._folder / "assembled"
        result.unlink(missing_ok=True)
        netcdf.create(result, self._study, self._sample, self._blocks, compress=True)
        with h5py.File(result, "r+") as file, (self._folder / "data").open("rb") as log:
            for column, (name, variable) in enumerate(schema.variables(self._study).items()):
                dataset = file[name]
                for block, place in enumerate(places[:, column]):
                    scenario, members = self._blocks.locate(block)
                    corner = [scenario] * self._study.has_scenario_axis + [members.start]
                    corners = [corner]
                    if variable.is_series:
                        starts = range(0, dataset.shape[-1], dataset.chunks[-1])
                        corners = [[*corner, start] for start in starts]
                    log.seek(place)
                    for offsets in corners:
                        packed = log.read(int.from_bytes(log.read(8), "little"))
                        dataset.id.write_direct_chunk(offsets, packed)
        return result
