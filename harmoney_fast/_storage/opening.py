"""Open NetCDF files from any thread, under any name, and never read another's numbers.

h5netcdf does the work. netCDF4 crashes when two threads use it, takes a backslash for a slash, and
fails where HDF5 cannot lock; so it only reads what h5netcdf cannot, all at once and from memory.

`Dataset.to_netcdf` empties its target before it reads the Dataset. So that this cannot destroy a
result, a small one is read whole and let go, and a large one is guarded for as long as it is open.
"""

import io
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .attributes import restore_units

if TYPE_CHECKING:
    import xarray as xr
    from xarray.backends import CachingFileManager

MOST_LOADED = 32 * 2**20  # bytes of values: a result with no more is read whole

Stamp = tuple[int, int, int]
_managers: "weakref.WeakKeyDictionary[CachingFileManager[Any], str]" = weakref.WeakKeyDictionary()
# One for each file. With two, HDF5 crashes on a variable of text after either is closed.
_handles: "weakref.WeakValueDictionary[tuple[str, Stamp], Any]" = weakref.WeakValueDictionary()
# It covers both tables, and every call of netCDF4. The garbage collector may take it at any point.
_lock = threading.RLock()
# A unit such as "Gt CO2 since 1850" or "days" is the user's own, and its numbers are no times.
_AS_NUMBERS: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def _stamp(path: str) -> Stamp:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _guard(path: str, holder: object) -> Callable[[], object]:
    """Keep netCDF4 from emptying a file while `holder` lives, or until the result is called.

    It has an HDF5 of its own, which empties a file before it asks for the lock that h5py holds.
    It refuses only a file that it has open itself.
    """
    import netCDF4

    def close() -> None:
        with _lock:
            file.close()

    try:
        with _lock:
            file = netCDF4.Dataset(path)
    except (OSError, ValueError):  # then it cannot reach the file to write, either
        return lambda: None
    return weakref.finalize(holder, close)


@cache
def _reader() -> Any:
    """h5netcdf's File, over one of h5py's that opens each variable once and not at each look."""
    import h5netcdf
    import h5py

    class SharedFile(h5py.File):
        @cached_property
        def _found(self) -> dict[str, Any]:
            return {}

        @cached_property
        def readers(self) -> "weakref.WeakValueDictionary[int, Any]":
            return weakref.WeakValueDictionary()

        @cached_property
        def datasets(self) -> list[Any]:
            entries = (self[f"/{name}"] for name in self)
            return [entry for entry in entries if isinstance(entry, h5py.Dataset)]

        @property
        def is_small(self) -> bool:
            return bool(sum(dataset.nbytes for dataset in self.datasets) <= MOST_LOADED)

        def __getitem__(self, name: Any) -> Any:
            if not isinstance(name, str):
                return super().__getitem__(name)
            if name not in self._found:
                self._found[name] = super().__getitem__(name)
            return self._found[name]

    class Reader(h5netcdf.File):
        def __init__(self, path: str, **options: Any) -> None:
            key = os.path.realpath(path), _stamp(path)
            self.end_guard: Callable[[], object] = lambda: None
            with _lock:
                self.hdf5 = _handles.get(key) or SharedFile(path, "r", **options)
                _handles[key] = self.hdf5
                self.hdf5.readers[id(self)] = self
            super().__init__(self.hdf5, "r", decode_vlen_strings=True)

        def close(self) -> None:
            super().close()
            with _lock:
                self.hdf5.readers.pop(id(self), None)
                if not self.hdf5.readers:
                    self.hdf5.close()
            self.end_guard()

        def __del__(self) -> None:
            """h5py closes a file that nothing holds."""

    return Reader


class _Opener:
    """xarray opens a file again by its name, whenever a Dataset is read after it was closed."""

    def __init__(self, path: str, is_handed_out: bool) -> None:
        self._path = path
        self._stamp = _stamp(path)
        self._is_handed_out = is_handed_out

    def __call__(self, mode: str) -> Any:
        if _stamp(self._path) != self._stamp:
            raise InputError(
                f"{self._path} was replaced or changed after this Dataset was opened, so its "
                "numbers are gone; open the file again, and use ds.load() to keep a result in "
                "memory"
            )
        # With locks first: HDF5 refuses a process that opens one file both with and without them.
        try:
            file = _reader()(self._path)
        except OSError:
            file = _reader()(self._path, locking=False)
        if self._is_handed_out and not file.hdf5.is_small:
            file.end_guard = _guard(self._path, file)
        self._is_handed_out = True  # whatever is read after it was closed has reached the user
        return file


def _foreign_filters(hdf5: Any) -> set[int]:
    """The compressors of a file that h5py does not bring, such as netCDF4's zstd."""
    import h5py

    codes = set()
    for dataset in hdf5.datasets:
        creation = dataset.id.get_create_plist()
        codes |= {creation.get_filter(place)[0] for place in range(creation.get_nfilters())}
    return {code for code in codes if code >= h5py.h5z.FILTER_RESERVED} - {h5py.h5z.FILTER_LZF}


def _by_netcdf4(path: str) -> "xr.Dataset":
    import netCDF4
    import xarray as xr

    with _lock, netCDF4.Dataset("memory.nc", memory=Path(path).read_bytes()) as file:
        store = xr.backends.NetCDF4DataStore(file)
        ds = xr.open_dataset(store, engine="store", **_AS_NUMBERS).load()
    ds.set_close(None)
    return ds


def _open_classic(path: str) -> "xr.Dataset":
    """From memory, netCDF4 reads past the end of a file that is mostly attributes, and fails."""
    import xarray as xr

    try:
        return _by_netcdf4(path)
    except PermissionError as error:
        content = io.BytesIO(Path(path).read_bytes())
        with suppress(LookupError, TypeError, ValueError):  # it really is cut short
            return xr.load_dataset(content, engine="scipy", **_AS_NUMBERS)
        raise error


def _with_foreign_filters(path: str, codes: set[int]) -> "xr.Dataset":
    try:
        return _by_netcdf4(path)
    except RuntimeError as error:
        if "filter" not in str(error).lower():
            raise
        raise InputError(
            f"{path} is compressed with HDF5's filter {min(codes)}, which neither h5py nor netCDF4 "
            "has here; save it again with zlib"
        ) from None


def _open_hdf5(path: str, is_handed_out: bool) -> "xr.Dataset":
    import xarray as xr
    from xarray import backends

    manager = backends.CachingFileManager(_Opener(path, is_handed_out), mode="r")
    with ExitStack() as unless_lazy:
        unless_lazy.callback(manager.close)
        hdf5 = manager.acquire().hdf5
        if codes := _foreign_filters(hdf5):
            return _with_foreign_filters(path, codes)
        store = backends.H5NetCDFStore(manager, mode="r")
        # With the cache, what a user writes into `values` stays there.
        ds = xr.open_dataset(store, engine="store", cache=is_handed_out, **_AS_NUMBERS)
        if hdf5.is_small:
            ds.load().set_close(None)
            return ds
        unless_lazy.pop_all()
    with _lock:
        _managers[manager] = os.path.realpath(path)
    return ds


def _decode_dates(ds: "xr.Dataset") -> None:
    """A user may have saved real dates or time spans with a result. xarray marks those."""
    import xarray as xr

    marked = {}
    for name, variable in ds.variables.items():
        is_span = str(variable.attrs.get("dtype", "")).startswith("timedelta")
        if is_span or "calendar" in variable.attrs:
            marked[name] = variable
    if marked:
        ds.update(xr.decode_cf(xr.Dataset(marked), decode_timedelta=True).variables)


def open_file(given: Path, is_handed_out: bool) -> "xr.Dataset":
    """The Dataset of a file. A large one is read only as it is needed.

    `is_handed_out` says that it goes to the user, and is not closed before our call returns.
    """
    path = str(given.absolute())
    with given.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    ds = _open_classic(path) if is_classic else _open_hdf5(path, is_handed_out)
    _decode_dates(ds)
    for variable in ds.variables.values():
        restore_units(variable.attrs)
    ds.encoding["source"] = path
    return ds


def close_all(path: Path) -> None:
    """Let go of a file that Datasets of this process hold open."""
    with _lock:
        managers = list(_managers.items())
    for manager, held in managers:
        if held == os.path.realpath(path):
            manager.close()
