"""The record of which blocks are safely on the disk.

A block is entered only after its values are synced, so the journal holds after a power cut as
well as after a kill. Entries are appended, each with a checksum, and a damaged one is ignored.
"""

import os
import sys
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._cores import start_thread
from . import files
from .files import write_at

_PAUSE = 0.2  # seconds between commits
_MOST_UNCOMMITTED = 128 * 2**20  # bytes: bounds what a crash loses, and the wait on Ctrl-C


class Entry(NamedTuple):
    block: int
    failures: int  # members that ended early
    places: list[int]  # of each variable in `data`
    checksum: int | None  # of the block's bytes; format 1 has none


def _packed(numbers: Sequence[int | None]) -> bytes:
    body = np.array(numbers, "<u8").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def _unpacked(content: bytes, start: int, count: int) -> list[int] | None:
    end = start + 8 * count
    body, check = content[start:end], content[end : end + 4]
    if check != zlib.crc32(body).to_bytes(4, "little"):
        return None
    return list(np.frombuffer(body, "<u8").tolist())


class Journal:
    """On the disk, an entry is the size of `data`, and then the numbers of an `Entry`."""

    def __init__(self, path: Path, data: BinaryIO, variables: int) -> None:
        self._file, self._data = path.open("r+b", buffering=0), data
        self.entries: dict[int, Entry] = {}
        self.data_size = self._end = 0
        self._read(self._file.readall(), variables)

        self._changed = threading.Condition()
        self._waiting: list[Entry] = []
        self._uncommitted = 0
        self._closing = False
        self._error: OSError | None = None
        self._committer = start_thread(self._commit_until_closed, daemon=True)

    def _read(self, content: bytes, variables: int) -> None:
        """An entry's own checksum shows where it lies, and whether it is of format 1."""
        position = 0
        while position < len(content):
            numbers = _unpacked(content, position, 4 + variables)
            if numbers := numbers or _unpacked(content, position, 3 + variables):
                self.data_size, block, failures, *rest = numbers
                checksum = rest[variables] if len(rest) > variables else None
                self.entries[block] = Entry(block, failures, rest[:variables], checksum)
                self._end = position = position + 8 * len(numbers) + 4
            else:
                position += 4

    def add(self, entry: Entry, size: int) -> None:
        """Note a block that has been written. Waits while the disk is far behind."""
        with self._changed:
            if self._closing:  # a worker that outlived an interrupted run
                return
            if self._committer is None:
                self._commit([entry])
                return
            self._waiting.append(entry)
            self._uncommitted += size
            if self._uncommitted > _MOST_UNCOMMITTED / 4:
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._uncommitted <= _MOST_UNCOMMITTED or self._error)
        self.check()

    def check(self) -> None:
        if self._error:
            raise self._error

    def _commit(self, entries: list[Entry]) -> None:
        size = os.fstat(self._data.fileno()).st_size
        files.sync(self._data.fileno())
        if sys.platform == "linux":  # or gigabytes of results push all else out of the cache
            with suppress(OSError):
                os.posix_fadvise(self._data.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        content = b"".join(
            _packed([size, e.block, e.failures, *e.places, e.checksum]) for e in entries
        )
        write_at(self._file, self._end, content)
        self._end += len(content)
        self.entries.update((entry.block, entry) for entry in entries)

    def _commit_until_closed(self) -> None:
        closing = False
        while not closing and not self._error:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or self._uncommitted > _MOST_UNCOMMITTED / 4, _PAUSE
                )
                entries, self._waiting = self._waiting, []
                size, closing = self._uncommitted, self._closing
            try:
                if entries:
                    self._commit(entries)
            except OSError as error:
                self._error = error
            with self._changed:
                self._uncommitted -= size
                self._changed.notify_all()

    def close(self) -> None:
        """Commit what is left."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._committer:
            self._committer.join()
        self._file.close()
