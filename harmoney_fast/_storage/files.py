"""Careful use of the file system: check before working, and replace a file whole or not at all."""

import errno
import itertools
import os
import secrets
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from .._errors import InputError, show
from .._study.values import switch
from . import opening

if TYPE_CHECKING:
    import xarray as xr

_seeking = threading.Lock()  # for Windows, which has no write at a position
_LONGEST_NAME = 255  # bytes, on nearly every file system
_LONGEST_STEM = 50  # letters of a name that another is made from: each may take four bytes
NETCDF = "netcdf"
TABLE = "table"
PAGE = "page"
_ENDINGS = {
    NETCDF: ".nc .nc4 .h5 .hdf5",
    TABLE: ".csv .tsv .xlsx .gz",
    PAGE: ".html .htm",
    "other": """.xls .xlsm .xlsb .ods .parquet .feather .json .pkl .npy .npz
        .mat .dta .rds .zip .bz2 .xz .zst .zarr .pdf .png .svg .jpg .docx .md .toml .py""",
}
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY)


def as_path(path: Any, what: str) -> Path:
    if not isinstance(path, (str, os.PathLike)) or not str(path) or "\0" in str(path):
        raise InputError(f"{what} must be a path, not {show(path)}")
    return Path(os.path.expanduser(path))


def partial_folder(out: Path) -> Path:
    """Where a run keeps its work until it is finished."""
    name = os.fsencode(out.name)
    if len(name + b".partial") > _LONGEST_NAME:
        return out.with_name(f"{out.name[:_LONGEST_STEM]}-{zlib.crc32(name):08x}.partial")
    return out.with_name(out.name + ".partial")


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}.tmp")


def promises_other(path: Path, content: str) -> bool:
    """Whether the ending of a name is that of another kind of file than NETCDF, TABLE or PAGE."""
    others = (endings for kind, endings in _ENDINGS.items() if kind != content)
    return any(path.suffix.lower() in endings.split() for endings in others)


def refuse_input(path: Path, given: object) -> None:
    """An output must not replace what it is made from. `given` matters only if it is a path."""
    if not isinstance(given, (str, os.PathLike)):
        return
    if as_path(given, "the input").resolve() == path.resolve():
        raise InputError(f"{given} is the input; name another file for the output")


def refuse_source(path: Path, result: object) -> None:
    """As `refuse_input`, also for the file that a Dataset came from."""
    refuse_input(path, getattr(result, "encoding", {}).get("source", result))


def free_name_beside(path: Path, mark: str) -> Path:
    """A name such as front-interrupted.nc, or front-interrupted-2.nc if that is taken."""
    free = path.with_stem(f"{path.stem[:_LONGEST_STEM]}-{mark}")
    for number in itertools.count(2):
        if not free.exists():
            break
        free = path.with_stem(f"{path.stem[:_LONGEST_STEM]}-{mark}-{number}")
    return free


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(
            f"{path} exists; choose another name, or replace it with --overwrite (overwrite=True)"
        )


def check_output(given: Any, overwrite: object) -> Path:
    """The path of a file to write, once it is known that it can be written."""
    path, overwrite = as_path(given, "the output"), switch(overwrite, "overwrite")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file; give the name of a file")
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist; create it first")
        if not overwrite:
            refuse_existing(path)
        # Not tempfile: on Windows it takes a refusal for a clash of names, and tries for ever.
        trial = _temporary_beside(path)
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path.resolve() if path.is_symlink() else path


def make_folder(given: Any) -> Path:
    path = as_path(given, "the folder")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from None
    return path


def write_at(file: BinaryIO, position: int, content: bytes | memoryview) -> None:
    """Threads may do this side by side. An unbuffered write may stop short."""
    rest = memoryview(content).cast("B")
    while rest:
        if hasattr(os, "pwrite"):
            written = os.pwrite(file.fileno(), rest, position)
        else:
            with _seeking:
                file.seek(position)
                written = file.write(rest)
        rest, position = rest[written:], position + written


def sync(descriptor: int) -> None:
    """Return once a file's bytes would survive a power cut, as far as its file system can tell."""
    if sys.platform == "darwin":  # whose fsync leaves them in the drive's cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def reserve(descriptor: int) -> None:
    """Claim a file's disk space now, where the system allows it."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, 0, os.fstat(descriptor).st_size)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def _replace(finished: Path, path: Path) -> None:
    """Windows replaces no file that is open: in a Dataset, say, or briefly in a virus scanner."""
    for pause in (0, 0.1, 0.4, 1.5):
        with suppress(PermissionError):
            return os.replace(finished, path)
        opening.close_all(path)
        time.sleep(pause)
    try:
        return os.replace(finished, path)
    except PermissionError as error:
        raise PermissionError(
            f"cannot replace {path} ({error.strerror}); close any program that has it open"
        ) from None


def publish(finished: Path, path: Path) -> None:
    """Give a file its real name, once its bytes are on the disk."""
    with finished.open("r+b") as file:
        sync(file.fileno())
    _replace(finished, path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


@contextmanager
def writing(path: Path, drafts: Path) -> Iterator[None]:
    """Name the user's file in an error of the disk. `drafts` is the file or folder in its stead."""
    try:
        yield
    except OSError as error:
        is_ours = error.filename is None or Path(str(error.filename)).is_relative_to(drafts)
        if error.errno is None or not is_ours:
            raise
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds."""
    temporary = _temporary_beside(path)
    try:
        with writing(path, temporary):
            yield temporary
            publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def save(ds: "xr.Dataset", path: Path) -> None:
    """Write a Dataset that is in memory. If that fails, the error says where it is kept instead."""
    from .hdf5 import as_bytes

    content = as_bytes(ds)
    try:
        with replacing(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        error.dataset = ds  # type: ignore[attr-defined]
        spare = Path(tempfile.gettempdir(), f"harmoney-{secrets.token_hex(4)}.nc")
        try:
            with replacing(spare) as draft:
                draft.write_bytes(content)
            error.add_note(f"The result is saved as {spare} instead.")
        except OSError:
            error.add_note("In Python, the attribute `dataset` of this error holds the result.")
        raise
