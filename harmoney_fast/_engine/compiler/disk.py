"""The cache on disk: a file for each compiled thing, with a checksum, and only so many of a kind.

Numba's own cache would run whatever machine code a damaged file holds, and only ever grows.
"""

import hashlib
import os
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import insides

MOST_OF_A_KIND = 64
_SUFFIX = ".nbc"
_CHECKSUM_BYTES = 32


@cache
def _folder() -> Path | None:
    """Where Numba would cache: NUMBA_CACHE_DIR, beside this file, or in the user's own cache."""
    try:
        return insides.cache_folder(read)
    except RuntimeError:
        return None


def has_lost_its_hook() -> bool:
    """Whether this Numba cannot tell where the cache lies, however many folders could be used."""
    with suppress(RuntimeError):
        return insides.cache_folder(read) is None
    return False


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """None unless the file is there and whole."""
    if (folder := _folder()) is None:
        return None
    try:
        stored = (folder / f"{name}{_SUFFIX}").read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(folder / f"{name}{_SUFFIX}")  # the least recently used go first
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(name, content) else None


def write(name: str, content: bytes) -> bool:
    """Return whether it could be kept. A name is a kind, a hyphen and a digest."""
    if (folder := _folder()) is None:
        return False
    kind = name.partition("-")[0]
    draft = folder / f"{kind}-{secrets.token_hex(4)}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(name, content) + content)
        draft.replace(folder / f"{name}{_SUFFIX}")
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    with suppress(OSError):  # another process is pruning too
        by_use = sorted(folder.glob(f"{kind}-*"), key=lambda file: file.stat().st_mtime)
        for file in by_use[:-MOST_OF_A_KIND]:
            file.unlink()
    return True
