"""Open and save NetCDF files under any name, on any file system, and never read another's numbers.

netCDF4 is the first choice, as it is xarray's. But it takes a backslash for a slash, fails on
Windows in a folder whose name is not ASCII, and fails where HDF5 cannot lock. h5netcdf does not.
"""

import os
import re
import weakref
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from xarray.backends import CachingFileManager

Stamp = tuple[int, int, int]
_managers: "weakref.WeakKeyDictionary[CachingFileManager[Any], str]" = weakref.WeakKeyDictionary()


def _suits_netcdf4(path: str) -> bool:
    return bool(re.fullmatch(r"[\w /.:+=,~()-]*[\w)]", path.replace(os.sep, "/"), re.ASCII))


def _stamp(path: str) -> Stamp:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _by_netcdf4(path: str) -> Any:
    import netCDF4

    return netCDF4.Dataset(path)


def _from_memory(path: str) -> Any:
    """For the classic formats, which h5netcdf does not read. We write none."""
    import netCDF4

    return netCDF4.Dataset("classic.nc", memory=Path(path).read_bytes())


def _by_h5netcdf(path: str) -> Any:
    import h5netcdf

    # With locks first: HDF5 refuses a process that opens one file both with and without them.
    with suppress(OSError):
        return h5netcdf.File(path, "r", decode_vlen_strings=True)
    return h5netcdf.File(path, "r", decode_vlen_strings=True, locking=False)


def _open_unchanged(opener: Any, path: str, stamp: Stamp, mode: str) -> Any:
    """xarray opens a file again by its name, whenever a Dataset is read after it was closed."""
    if _stamp(path) != stamp:
        raise InputError(
            f"{path} was replaced or changed after this Dataset was opened, so its numbers are "
            "gone; open the file again, and use ds.load() to keep a result in memory"
        )
    return opener(path)


def _open_with(opener: Any, path: str) -> "xr.Dataset":
    import xarray as xr
    from xarray import backends

    manager = backends.CachingFileManager(_open_unchanged, opener, path, _stamp(path), mode="r")
    kind: Any = backends.H5NetCDFStore if opener is _by_h5netcdf else backends.NetCDF4DataStore
    try:
        ds = xr.open_dataset(kind(manager, mode="r"), engine="store", cache=False)
    except BaseException:
        manager.close()
        raise
    _managers[manager], ds.encoding["source"] = os.path.realpath(path), path
    return ds


def open_lazily(given: Path) -> "xr.Dataset":
    path = str(given.absolute())
    if _suits_netcdf4(path):
        with suppress(OSError):
            return _open_with(_by_netcdf4, path)
    with given.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    return _open_with(_from_memory if is_classic else _by_h5netcdf, path)


def close_all(path: Path) -> None:
    """Let go of a file that Datasets of this process hold open."""
    for manager, held in list(_managers.items()):
        if held == os.path.realpath(path):
            manager.close()


def save(ds: "xr.Dataset", path: Path) -> None:
    """Write a small Dataset whole."""
    encoding = {"time": {"_FillValue": None}} if "time" in ds.variables else {}
    if _suits_netcdf4(str(path.absolute())):
        with suppress(OSError):
            ds.to_netcdf(path, engine="netcdf4", encoding=encoding)
            return
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    # to_netcdf cannot turn locks off, and given an open file, older ones write the classic format.
    with h5netcdf.File(path, "w", locking=False) as file:
        ds.dump_to_store(H5NetCDFStore(file, mode="w"), encoding=encoding)
