"""Careful use of the file system: check before working, and replace a file whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._errors import InputError, show


def as_path(path: Any, what: str) -> Path:
    if not isinstance(path, (str, os.PathLike)) or not str(path) or "\0" in str(path):
        raise InputError(f"{what} must be a path, not {show(path)}")
    return Path(os.path.expanduser(path))


def partial_folder(out: Path) -> Path:
    """Where a run keeps its work until it is finished."""
    return out.with_name(out.name + ".partial")


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(
            f"{path} exists; choose another name, or replace it with --overwrite (overwrite=True)"
        )


def check_output(given: Any, overwrite: bool) -> Path:
    """The path of a file to write, once it is known that it can be written."""
    path = as_path(given, "the output")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file; give the name of a file")
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist; create it first")
        if not overwrite:
            refuse_existing(path)
        tempfile.TemporaryFile(dir=path.parent).close()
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


def publish(finished: Path, path: Path) -> None:
    """Give a file its real name, once its bytes are on the disk."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    os.replace(finished, path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds."""
    temporary = path.with_name(f".{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        publish(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
