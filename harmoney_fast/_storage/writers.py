"""Two ways to get blocks onto the disk so that a kill at any moment damages nothing.

HDF5 does not survive a kill while it writes, so it never writes while members are solved. Both
writers put plain bytes into the file `data`, and a block that was cut short is written again.
"""

import os
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash
from numpy.typing import NDArray

from .._model.outcomes import OK
from . import files, manifest, netcdf
from .files import write_at
from .journal import Entry
from .netcdf import FileLayout
from .schema import tile_length

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PIECE = 2**22  # bytes read at a time


def _chunk_shape(layout: FileLayout, name: str) -> tuple[int, int]:
    """How many chunks a block of this variable has, and the bytes in each."""
    variable = layout.variables[name]
    times = layout.n_times if variable.is_series else 1
    length = tile_length(times)
    return -(-times // length), layout.blocks.size * length * np.dtype(variable.dtype).itemsize


class InPlaceWriter:
    """`data` is the final NetCDF file, laid out beforehand; values go straight to their places.

    Its signature is blank until the end, so that no program takes it for a result.
    """

    def __init__(self, folder: Path, layout: FileLayout) -> None:
        self._data, self._index, self._layout = folder / "data", folder / "addresses.npz", layout
        self._addresses: dict[str, NDArray[np.int64]] = {}

    def create(self) -> None:
        netcdf.create(self._data, self._layout, compress=False)
        self._addresses = netcdf.chunk_addresses(self._data, self._layout)
        with self._data.open("r+b", buffering=0) as file:
            write_at(file, 0, bytes(len(_HDF5_SIGNATURE)))
            files.reserve(file.fileno())
            files.sync(file.fileno())
        # Not np.savez, whose own arguments would clash with a variable called `file`.
        with self._index.open("wb") as index:
            with zipfile.ZipFile(index, "w") as archive:
                for name, addresses in self._addresses.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                        np.save(entry, addresses)
            index.flush()
            files.sync(index.fileno())

    def load(self) -> None:
        try:
            with self._index.open("rb") as index, np.load(index) as addresses:
                self._addresses = {name: addresses[name] for name in self._layout.variables}
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
            raise manifest.damaged(self._index) from None

    def frame(self) -> str:
        """A checksum of all that is not a block's: attributes, coordinates and HDF5's own trees."""
        starts = np.concatenate([addresses.ravel() for addresses in self._addresses.values()])
        lengths = np.concatenate(
            [np.full(a.size, _chunk_shape(self._layout, n)[1]) for n, a in self._addresses.items()]
        )
        firsts = np.sort(np.append(starts + lengths, len(_HDF5_SIGNATURE)))
        lasts = np.sort(np.append(starts, self._data.stat().st_size))
        digest = xxhash.xxh3_64()
        with self._data.open("rb", buffering=0) as file:
            for first, last in np.column_stack([firsts, lasts])[firsts < lasts].tolist():
                file.seek(first)
                for position in range(first, last, _PIECE):
                    digest.update(file.read(min(_PIECE, last - position)))
        return digest.hexdigest()

    @staticmethod
    def encode(chunks: NDArray[np.generic]) -> memoryview:
        return chunks.data.cast("B")

    def write(self, file: BinaryIO, block: int, name: str, encoded: memoryview) -> int:
        addresses: list[int] = self._addresses[name][block].tolist()
        size = len(encoded) // len(addresses)
        # Chunks mostly lie end to end, and one large write is much cheaper than many.
        breaks = [i for i in range(1, len(addresses)) if addresses[i] - addresses[i - 1] != size]
        for start, stop in zip([0, *breaks], [*breaks, len(addresses)], strict=True):
            write_at(file, addresses[start], encoded[start * size : stop * size])
        return addresses[0]

    def read(self, file: BinaryIO, block: int, name: str, place: int) -> Iterator[bytes]:
        """The chunks as they were written, one by one."""
        for address in self._addresses[name][block].tolist():
            file.seek(address)
            yield file.read(_chunk_shape(self._layout, name)[1])

    @staticmethod
    def as_encoded(chunk: bytes) -> bytes:
        return chunk

    def unveil(self) -> None:
        with self._data.open("r+b", buffering=0) as file:
            write_at(file, 0, _HDF5_SIGNATURE)


class CompressingWriter:
    """`data` is a log of compressed chunks, which are copied into a NetCDF file at the end."""

    def __init__(self, folder: Path, layout: FileLayout) -> None:
        self._data, self._layout = folder / "data", layout
        self._reserving, self._end = threading.Lock(), 0

    def create(self) -> None:
        self._data.write_bytes(b"")

    def load(self) -> None:
        """The log needs no index beyond the journal."""

    def frame(self) -> None:
        """The log holds nothing but blocks."""

    def encode(self, chunks: NDArray[np.generic]) -> memoryview:
        """As HDF5's shuffle and deflate filters would, but in the worker's own thread."""
        record = bytearray()
        for chunk in chunks:
            shuffled = chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes()
            record += self.as_encoded(zlib.compress(shuffled, netcdf.COMPRESSION_LEVEL))
        return memoryview(record)

    def write(self, file: BinaryIO, block: int, name: str, encoded: memoryview) -> int:
        with self._reserving:
            place = self._end = self._end or os.fstat(file.fileno()).st_size
            self._end += len(encoded)
        write_at(file, place, encoded)
        return place

    def read(self, file: BinaryIO, block: int, name: str, place: int) -> Iterator[bytes]:
        """The chunks as they were written, one by one."""
        count, size = _chunk_shape(self._layout, name)
        file.seek(place)
        for _ in range(count):  # a damaged length must not ask for all memory
            yield file.read(min(int.from_bytes(file.read(8), "little"), 2 * size + 100))

    @staticmethod
    def as_encoded(chunk: bytes) -> bytes:
        return len(chunk).to_bytes(8, "little") + chunk


Writer = InPlaceWriter | CompressingWriter


_SECTOR = 512  # bytes: the least that a disk loses


def is_sound(entry: Entry, data: BinaryIO, writer: Writer, layout: FileLayout) -> bool:
    stored = (
        (name, chunk, tile)
        for name, place in zip(layout.variables, entry.places, strict=True)
        for tile, chunk in enumerate(writer.read(data, entry.block, name, place))
    )
    if entry.checksum is not None:
        digest = xxhash.xxh3_64()
        for _, chunk, _ in stored:
            digest.update(writer.as_encoded(chunk))
        return digest.intdigest() == entry.checksum
    if isinstance(writer, CompressingWriter):
        return all(_inflates(chunk) for _, chunk, _ in stored)
    return all(_looks_written(entry, layout, *piece) for piece in stored)


def _inflates(chunk: bytes) -> bool:
    """zlib keeps a checksum of its own."""
    try:
        zlib.decompress(chunk)
    except zlib.error:
        return False
    return True


def _looks_written(entry: Entry, layout: FileLayout, name: str, chunk: bytes, tile: int) -> bool:
    """Format 1 has no checksums, but a lost write leaves zeros. A false alarm costs only time.

    A lost sector lies wholly in a chunk, or covers its start or its end.
    """
    variable, members = layout.variables[name], layout.blocks.locate(entry.block)[1]
    values = np.frombuffer(chunk, variable.dtype).reshape(layout.blocks.size, -1)
    times = layout.n_times - tile * tile_length(layout.n_times)
    width = values.shape[1]
    values = values[: members.stop - members.start, :times]  # without the padding
    if name == "status":
        return bool(np.count_nonzero(values != OK) == entry.failures)
    zero = values == 0
    if variable.is_series and tile == 0:  # many start at exactly zero, which says nothing
        zero[0, 0] &= zero[0, 1]
    in_a_sector = max(1, _SECTOR // values.itemsize // width * values.shape[1])
    return not (zero[0, 0] or zero[-1, -1] or bytes([True]) * in_a_sector in zero.tobytes())
