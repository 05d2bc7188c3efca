"""Open and save NetCDF files from any thread, under any name, and never read another's numbers.

h5netcdf does the work. netCDF4 crashes when two threads use it, takes a backslash for a slash, and
fails where HDF5 cannot lock; so it only reads what h5netcdf cannot, all at once and from memory.
"""

import io
import os
import threading
import weakref
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from xarray.backends import CachingFileManager

Stamp = tuple[int, int, int]
_managers: "weakref.WeakKeyDictionary[CachingFileManager[Any], str]" = weakref.WeakKeyDictionary()
_own_lock = threading.Lock()
# One for each file. With two, HDF5 crashes on a variable of text after either is closed.
_handles: "weakref.WeakValueDictionary[tuple[str, Stamp], Any]" = weakref.WeakValueDictionary()
_handles_lock = threading.RLock()  # the garbage collector may close a file at any point


def _stamp(path: str) -> Stamp:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


@cache
def _reader() -> Any:
    """h5netcdf's File, over one of h5py's that opens each variable once and not at each look."""
    import h5netcdf
    import h5py

    class Remembering(h5py.File):
        @cached_property
        def _found(self) -> dict[str, Any]:
            return {}

        @cached_property
        def readers(self) -> "weakref.WeakValueDictionary[int, Any]":
            return weakref.WeakValueDictionary()

        def __getitem__(self, name: Any) -> Any:
            if not isinstance(name, str):
                return super().__getitem__(name)
            if name not in self._found:
                self._found[name] = super().__getitem__(name)
            return self._found[name]

    class Reader(h5netcdf.File):
        def __init__(self, path: str, **options: Any) -> None:
            key = os.path.realpath(path), _stamp(path)
            with _handles_lock:
                self.hdf5 = _handles.get(key) or Remembering(path, "r", **options)
                _handles[key], self.hdf5.readers[id(self)] = self.hdf5, self
            super().__init__(self.hdf5, "r", decode_vlen_strings=True)

        def close(self) -> None:
            super().close()
            with _handles_lock:
                self.hdf5.readers.pop(id(self), None)
                if not self.hdf5.readers:
                    self.hdf5.close()

        def __del__(self) -> None:
            """h5py closes a file that nothing holds."""

    return Reader


def _open_unchanged(path: str, stamp: Stamp, mode: str) -> Any:
    """xarray opens a file again by its name, whenever a Dataset is read after it was closed."""
    if _stamp(path) != stamp:
        raise InputError(
            f"{path} was replaced or changed after this Dataset was opened, so its numbers are "
            "gone; open the file again, and use ds.load() to keep a result in memory"
        )
    # With locks first: HDF5 refuses a process that opens one file both with and without them.
    with suppress(OSError):
        return _reader()(path)
    return _reader()(path, locking=False)


def _has_all_filters(file: Any) -> bool:
    """netCDF4 can save with compressors, such as zstd, that h5py lacks."""
    import h5py

    own_variables = (file[f"/{name}"] for name in file)
    lists = (each.id.get_create_plist() for each in own_variables if isinstance(each, h5py.Dataset))
    filters = (own.get_filter(i)[0] for own in lists for i in range(own.get_nfilters()))
    return all(code < h5py.h5z.FILTER_RESERVED for code in filters)


def _lazily(path: str) -> "xr.Dataset | None":
    import xarray as xr
    from xarray import backends

    manager = backends.CachingFileManager(_open_unchanged, path, _stamp(path), mode="r")
    with ExitStack() as unless_opened:
        unless_opened.callback(manager.close)
        if not _has_all_filters(manager.acquire().hdf5):
            return None
        ds = xr.open_dataset(backends.H5NetCDFStore(manager, mode="r"), engine="store", cache=False)
        unless_opened.pop_all()
    with _own_lock:
        _managers[manager] = os.path.realpath(path)
    return ds


def _whole(path: Path) -> "xr.Dataset":
    import netCDF4
    import xarray as xr

    with _own_lock, netCDF4.Dataset("memory.nc", memory=path.read_bytes()) as file:
        ds = xr.open_dataset(xr.backends.NetCDF4DataStore(file), engine="store").load()
    ds.set_close(None)
    return ds


def open_file(given: Path) -> "xr.Dataset":
    """What we wrote is read only as it is needed."""
    path = str(given.absolute())
    with given.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    ds = None if is_classic else _lazily(path)
    ds = _whole(given) if ds is None else ds
    ds.encoding["source"] = path
    return ds


def close_all(path: Path) -> None:
    """Let go of a file that Datasets of this process hold open."""
    with _own_lock:
        managers = list(_managers.items())
    for manager, held in managers:
        if held == os.path.realpath(path):
            manager.close()


def as_stored(attribute: object) -> object:
    """Old readers need text as char, which holds only so much."""
    is_plain = isinstance(attribute, str) and attribute.isascii() and len(attribute) < 60_000
    return np.bytes_(attribute) if is_plain else attribute


def as_bytes(ds: "xr.Dataset") -> memoryview:
    """A whole file. HDF5 never meets the disk, as it copes badly with one that is full."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    encoding = {"time": {"_FillValue": None}} if "time" in ds.variables else {}
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        ds.dump_to_store(H5NetCDFStore(file, mode="w"), encoding=encoding)
        for target in (file, *file.variables.values()):
            for name, text in [item for item in target.attrs.items() if isinstance(item[1], str)]:
                target.attrs[name] = as_stored(text)
    return buffer.getbuffer()
