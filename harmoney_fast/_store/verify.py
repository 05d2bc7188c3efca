"""Read a journalled block back, and tell whether it is what was written."""

import zlib
from typing import BinaryIO

import numpy as np
import xxhash

from .._model.status import OK
from .blocks import tile_length
from .journal import Entry
from .layout import Layout
from .writers import CompressingWriter, Writer

_SECTOR = 512  # bytes: the least that a disk loses


def is_sound(entry: Entry, data: BinaryIO, writer: Writer, layout: Layout) -> bool:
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


def _looks_written(entry: Entry, layout: Layout, name: str, chunk: bytes, tile: int) -> bool:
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
