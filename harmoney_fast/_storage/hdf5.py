"""Let HDF5 write NetCDF files, and keep it from the two things that it does badly.

It crashes after a write that failed. And it takes time and space that grow with the square of the
number of variables.
"""

import io
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from .attributes import for_a_file

if TYPE_CHECKING:
    import xarray as xr

_USERS_OF_A_DIMENSION = "REFERENCE_LIST"  # the attribute, in HDF5's standard for dimension scales
_VARIABLES_IN_A_BATCH = 200


class ShieldedFile(io.RawIOBase):
    """A file in which no write fails. Once the disk refuses one, the rest stay in memory.

    `check` raises the disk's error, at a moment when HDF5 is not at work.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0
        self._size = file.seek(0, os.SEEK_END)
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        start = self._position
        length = len(buffer)
        self._file.seek(start)
        content = bytearray(self._file.read(length).ljust(length, b"\0"))
        for position, piece in self._unwritten:
            first = max(start, position)
            last = min(start + length, position + len(piece))
            if first < last:
                content[first - start : last - start] = piece[first - position : last - position]
        memoryview(buffer).cast("B")[:] = content
        self._position += length
        return length

    def write(self, buffer: Any) -> int:
        content = memoryview(buffer).cast("B")
        if self._error is None:
            self._write_to_disk(content)
        if self._error is not None:
            self._unwritten.append((self._position, bytes(content)))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def _write_to_disk(self, content: memoryview) -> None:
        try:
            self._file.seek(self._position)
            while content:  # an unbuffered write may stop short
                content = content[self._file.write(content) :]
        except OSError as error:
            self._error = error

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size


@contextmanager
def shielded(path: Path, mode: str) -> Iterator[ShieldedFile]:
    """A file for HDF5 to write. An error of the disk is raised at the end, if not before."""
    with path.open(mode, buffering=0) as raw:
        file = ShieldedFile(raw)  # type: ignore[arg-type]
        yield file
        file.check()


class _NewFile(h5netcdf.File):
    """A NetCDF file that may get thousands of variables.

    HDF5 lists a dimension's variables in one attribute. It writes that anew for each variable, and
    loses the space of the old one. So the list is taken out now and then, and put back at the end.
    """

    def __init__(self, hdf5: h5py.File) -> None:
        super().__init__(hdf5, "w")
        self._hdf5 = hdf5
        self._created = 0
        self._set_aside: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def create_variable(self, name: str, *arguments: Any, **options: Any) -> Any:
        if name in self.dimensions:  # h5netcdf moves the list to the new coordinate
            self.put_lists_back()
        elif self._created % _VARIABLES_IN_A_BATCH == _VARIABLES_IN_A_BATCH - 1:
            self._set_lists_aside()
        self._created += 1
        return super().create_variable(name, *arguments, **options)

    def _set_lists_aside(self) -> None:
        for dimension in self.dimensions:
            attributes = self._hdf5[dimension].attrs
            if _USERS_OF_A_DIMENSION in attributes:
                self._set_aside[dimension].append(attributes.pop(_USERS_OF_A_DIMENSION))

    def put_lists_back(self) -> None:
        if not self._set_aside:
            return
        self._set_lists_aside()
        for dimension, parts in self._set_aside.items():
            whole = np.concatenate(parts, dtype=parts[0].dtype)
            self._hdf5[dimension].attrs.create(_USERS_OF_A_DIMENSION, whole, dtype=parts[0].dtype)
        self._set_aside.clear()


@contextmanager
def new_netcdf(file: ShieldedFile | io.BytesIO) -> Iterator[h5netcdf.File]:
    """An empty NetCDF file to fill."""
    # netCDF4 can add to a file only if it records the order of its variables.
    with h5py.File(file, "w", track_order=True) as hdf5, _NewFile(hdf5) as netcdf:
        yield netcdf
        netcdf.put_lists_back()


def set_attributes(target: Any, attributes: dict[Any, Any]) -> None:
    """Give them to a file of h5netcdf's, or to one of its variables."""
    for name, value in for_a_file(attributes).items():
        target.attrs[name] = value


def as_bytes(ds: "xr.Dataset") -> bytes:
    """The whole NetCDF file of a Dataset, made in memory."""
    from xarray.backends import H5NetCDFStore

    encoding = {}
    if "time" in ds.variables:
        encoding["time"] = {"_FillValue": None}
    buffer = io.BytesIO()
    with new_netcdf(buffer) as file:
        ds.dump_to_store(H5NetCDFStore(file, mode="w"), encoding=encoding)
        for target in (file, *file.variables.values()):
            written = target.attrs.items()
            plain = {name: value for name, value in written if isinstance(value, (str, np.int64))}
            plain.pop("_FillValue", None)  # it must have the type of its variable
            set_attributes(target, plain)
    return buffer.getvalue()
