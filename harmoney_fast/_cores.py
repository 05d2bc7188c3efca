"""Use several cores for what is not solving: analyses in threads, and pictures in processes."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ._diagnostics import collecting, emit

Item = TypeVar("Item")
Done = TypeVar("Done")

_MOST = 4  # workers: each takes memory
_lock = threading.Lock()
_limits: list[threadpool_limits] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small: more threads would only slow them, and change their rounding.

    The limit is the whole process's, so only the last caller to leave may lift it.
    """
    with _lock:
        _limits.append(threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


def _workers() -> int:
    from joblib import cpu_count

    return min(_MOST, int(cpu_count()))


def in_threads(work: Callable[[Item], Done], items: Iterable[Item]) -> list[Done]:
    """For work in NumPy, on large arrays. Only a few items are taken ahead."""
    from joblib import Parallel, delayed

    with one_blas_thread():
        parallel = Parallel(_workers(), "threading", batch_size=1, pre_dispatch="n_jobs")
        return list(parallel(map(delayed(work), items)))


def _do_and_send(jobs: Sequence[Callable[[], object]], pipe: Any) -> None:
    try:
        with collecting() as met:
            done = [job() for job in jobs]
        pipe.send((done, met))
    finally:
        os._exit(0)  # the parent does the jobs itself, if they failed here, and reports why


def side_by_side(jobs: Sequence[Callable[[], Done]]) -> list[Done]:
    """For work in Python, such as drawing. The first job stays in this process.

    Only a fork starts fast enough, and it is safe only on Linux and with no other thread.
    """
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    count = min(len(jobs), _workers()) if can_fork and len(jobs) > 1 else 1
    if count == 1 or multiprocessing.current_process().daemon:
        return [job() for job in jobs]
    context, done, children = multiprocessing.get_context("fork"), dict[int, Done](), {}
    try:
        for first in range(1, count):
            ours, theirs = context.Pipe(duplex=False)
            child = context.Process(target=_do_and_send, args=(jobs[first::count], theirs))
            with theirs, suppress(OSError):  # no memory for it
                child.start()
                children[first] = child, ours
        done |= {place: jobs[place]() for place in range(0, len(jobs), count)}
        for first, (_, pipe) in children.items():
            with suppress(EOFError, OSError):
                theirs, met = pipe.recv()
                done |= zip(range(first, len(jobs), count), theirs, strict=True)
                emit(met)
    finally:
        for child, pipe in children.values():
            child.kill()
            child.join()
            pipe.close()
    return [done[place] if place in done else job() for place, job in enumerate(jobs)]
