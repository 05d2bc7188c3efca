"""Keep two runs out of one folder, on any file system, and leave nothing that blocks the next.

The system's lock is exact, and dies with its process. But some network file systems have none,
and on others it holds for one machine only. So each run also leaves a claim: a file that names
its process, and that it keeps touching. A run goes ahead if every other claim is dead.
"""

import errno
import hashlib
import os
import secrets
import socket
import sys
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path

import psutil

from .._cores import start_thread
from .._errors import say

BEAT = 1.0  # seconds between touches of a claim
LEASE = 20.0  # seconds without one, after which a claim from another machine is dead
_FEWEST_BEATS = 4  # for which such a claim is watched
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)
_locks: "weakref.WeakSet[FolderLock]" = weakref.WeakSet()


class Busy(Exception):
    """Another run is alive in the folder."""


def _lock_natively(descriptor: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # anything else means that there are no locks here
        if error.errno in _HELD_BY_ANOTHER:
            raise Busy from None


def _machine() -> str:
    """The same for processes that can see each other. Containers may share a host name."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii"))
        parts.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _process_lives(claim: Path) -> bool | None:
    """None where only its touches can tell."""
    try:
        _, machine, pid, started, _ = claim.name.split("-")
        if machine != _machine():
            return None
        process = psutil.Process(int(pid))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Else the number was given to another process, or the clock was set.
        return True if abs(process.create_time() - int(started)) < 2 else None
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, ValueError):
        return None


def _touched(claim: Path) -> float:
    """Opening a file makes NFS look afresh."""
    with claim.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime


class FolderLock:
    def __init__(self, folder: Path) -> None:
        started = int(psutil.Process().create_time())
        name = f"claim-{_machine()}-{os.getpid()}-{started}-{secrets.token_hex(4)}"
        self._folder, self._claim = folder, folder / name
        self._released = threading.Event()
        self._descriptor: int | None = None
        self._toucher: threading.Thread | None = None
        _locks.add(self)

    def acquire(self) -> None:
        """Each claims before it looks, so of two that come at once, at least one sees the other."""
        try:
            self._descriptor = os.open(self._folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
            _lock_natively(self._descriptor)
            self._claim.touch()
            self._toucher = start_thread(self._keep_touching, daemon=True)
            for claim in self._folder.glob("claim-*"):
                if claim != self._claim:
                    self._remove_if_dead(claim)
        except BaseException:
            self.release()
            raise

    def _keep_touching(self) -> None:
        while not self._released.wait(BEAT):
            self._touch()

    def _touch(self) -> None:
        with suppress(OSError):
            os.utime(self._claim)

    def _remove_if_dead(self, claim: Path) -> None:
        with suppress(FileNotFoundError):
            lives = _process_lives(claim)
            if lives or (lives is None and self._is_being_touched(claim)):
                raise Busy
            claim.unlink()

    def _is_being_touched(self, claim: Path) -> bool:
        last = _touched(claim)
        # Some file systems stamp a file by its writer's clock, so an old stamp proves nothing.
        left = max(_FEWEST_BEATS * BEAT, LEASE - max(0.0, _touched(self._claim) - last))
        say(
            f"Waiting up to {left:.0f} s to see whether the run that last used "
            f"{self._folder} is still alive ..."
        )
        deadline = time.monotonic() + left
        while time.monotonic() < deadline and _touched(claim) == last:
            time.sleep(BEAT / 10)
        return _touched(claim) != last

    def is_held(self) -> bool:
        """A run that stood still for longer than the lease may have been taken for dead."""
        if self._toucher is None:  # the system had no thread to spare
            self._touch()
        return self._claim.exists()

    def close_descriptor(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def release(self, *, tidy: bool = False) -> None:
        """`tidy` also removes the folder, unless another run has just arrived."""
        self._released.set()
        with suppress(OSError):
            self._claim.unlink()
        self.close_descriptor()
        if tidy:
            with suppress(OSError):
                (self._folder / "lock").unlink()
                self._folder.rmdir()


def _let_go_in_child() -> None:
    """A forked worker shares the system's lock, and would keep it after the run was killed."""
    for lock in list(_locks):
        lock.close_descriptor()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
