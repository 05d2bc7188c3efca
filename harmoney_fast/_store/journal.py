"""The record of which blocks are safely on the disk.

A block is entered only after an fsync of its values, so the journal holds after a power cut as
well as after a kill. Entries are appended, each with a checksum, and a torn one is ignored.
"""

import os
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .writers import write_at

_PAUSE = 0.2  # seconds between commits
_MOST_UNCOMMITTED = 128 * 2**20  # bytes: bounds what a crash loses, and the wait on Ctrl-C


def _entry(numbers: Sequence[int]) -> bytes:
    body = np.array(numbers, "<i8").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


class Journal:
    """Entries are (size of `data`, block, its members that failed, each variable's place)."""

    def __init__(self, path: Path, data: BinaryIO, variables: int) -> None:
        self._file, self._data = path.open("r+b", buffering=0), data
        self.failures: dict[int, int] = {}
        self.places: dict[int, list[int]] = {}
        self.data_size = 0
        content, size, self._end = self._file.readall(), len(_entry([0] * (3 + variables))), 0
        while len(entry := content[self._end : self._end + size]) == size:
            numbers = np.frombuffer(entry[:-4], "<i8").tolist()
            if _entry(numbers) != entry:
                break
            self._remember(numbers)
            self._end += size

        self._changed = threading.Condition()
        self._waiting: list[list[int]] = []
        self._uncommitted = 0
        self._closing = False
        self._error: OSError | None = None
        self._committer = threading.Thread(target=self._commit_until_closed, daemon=True)
        self._committer.start()

    def _remember(self, numbers: list[int]) -> None:
        self.data_size, block, self.failures[block], *self.places[block] = numbers

    def add(self, block: int, failures: int, places: list[int], size: int) -> None:
        """Note a block that has been written. Waits while the disk is far behind."""
        with self._changed:
            self._waiting.append([block, failures, *places])
            self._uncommitted += size
            if self._uncommitted > _MOST_UNCOMMITTED / 4:
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._uncommitted <= _MOST_UNCOMMITTED or self._error)
        self.check()

    def check(self) -> None:
        if self._error:
            raise self._error

    def _commit(self, entries: list[list[int]]) -> None:
        size = os.fstat(self._data.fileno()).st_size
        entries = [[size, *numbers] for numbers in entries]
        os.fsync(self._data.fileno())
        if hasattr(os, "posix_fadvise"):  # or gigabytes of results push all else out of the cache
            os.posix_fadvise(self._data.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        content = b"".join(map(_entry, entries))
        write_at(self._file, self._end, content)
        self._end += len(content)
        for numbers in entries:
            self._remember(numbers)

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
        self._committer.join()
        self._file.close()
