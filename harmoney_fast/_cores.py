"""Use several cores: by threads, and in the command's own process also by forks."""

import os
import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from ._diagnostics import collecting, emit

Item = TypeVar("Item")
Done = TypeVar("Done")

_MOST_WORKERS = 4  # of an analysis or a report: each takes memory
_LONGEST_WAIT = 0.5  # seconds: Windows hears no Ctrl-C in a longer one
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []
_may_fork = False


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small: more threads would only slow them, and change their rounding.

    The limit is the whole process's, so only the last caller to leave may lift it.
    """
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")

    def give_up_control() -> None:
        """After one thread has set a limit, threadpoolctl ignores the others until this."""
        with blas.limit(limits=None):
            pass

    with _blas_lock:
        _blas_limits.append(blas.limit(limits=1))
        give_up_control()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
            give_up_control()


def start_thread(work: Callable[[], object], *, daemon: bool) -> threading.Thread | None:
    """The thread that runs `work`, or None if the system allows no more, as under `ulimit -u`."""
    thread = threading.Thread(target=work, daemon=daemon)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


@cache
def _thread_backend() -> Any:
    """joblib's threading backend, made for jobs as short as the 10 ms of a fit's batch.

    joblib itself looks for finished tasks only that often, and its pool takes three more threads.
    These are plain threads, which also work once the main thread has ended.
    """
    from joblib.parallel import ThreadingBackend

    class PlainThreads(ThreadingBackend):
        def __init__(self, count: int, stop: threading.Event) -> None:
            super().__init__()
            self._stop = stop
            self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
            self._submitted = 0
            self._finished = threading.Semaphore(0)
            self.threads: list[threading.Thread] = []
            while len(self.threads) < count:
                thread = start_thread(self._serve, daemon=True)
                if thread is None:
                    break
                self.threads.append(thread)

        def _serve(self) -> None:
            for work, callback, future in iter(self._tasks.get, None):
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)
                callback(future)
                self._finished.release()

        def submit(self, func: Any, callback: Any = None) -> Future[Any]:
            future = Future[Any]()
            self._submitted += 1
            self._tasks.put((func, callback, future))
            return future

        def when_ready(self, results: Generator[Done, None, None]) -> Iterator[Done]:
            """Ask joblib for a result only once there is one, so that it does not go to sleep."""
            taken = 0
            try:
                while taken < self._submitted:
                    self._finished.acquire(timeout=_LONGEST_WAIT)
                    yield next(results)
                    taken += 1
                yield from results
            except BaseException as error:
                results.throw(error)  # closing it instead would warn of unused results

        def retrieve_result_callback(self, future: Future[Any]) -> Any:
            return future.result()

        def abort_everything(self, ensure_ready: bool = True) -> None:
            self._stop.set()

        def terminate(self) -> None:
            for _ in self.threads:
                self._tasks.put(None)
            for thread in self.threads:
                thread.join()

    return PlainThreads


def as_they_finish(
    work: Callable[[Item], Done], items: Iterable[Item], threads: int, stop: threading.Event
) -> Generator[Done, None, None]:
    """Yield what `work` gives for each item, from up to this many threads. Close it after use.

    An item is taken only when a thread is free. `stop` is set if the caller leaves early.
    """
    if threads <= 1:
        yield from map(work, items)
        return
    from joblib import Parallel, delayed

    backend = _thread_backend()(threads, stop)
    try:
        if len(backend.threads) <= 1:
            yield from map(work, items)
            return
        count = len(backend.threads)
        parallel = Parallel(count, backend, "generator_unordered", batch_size=1, pre_dispatch=count)
        yield from backend.when_ready(parallel(map(delayed(work), items)))
    finally:
        backend.terminate()


def _workers() -> int:
    from joblib import cpu_count

    return min(_MOST_WORKERS, int(cpu_count()))


def in_threads(work: Callable[[Item], Done], items: Iterable[Item]) -> list[Done]:
    """What `work` gives for each item, in order. It is for work in NumPy, on large arrays."""

    def numbered(entry: tuple[int, Item]) -> tuple[int, Done]:
        place, item = entry
        return place, work(item)

    results = as_they_finish(numbered, enumerate(items), _workers(), threading.Event())
    with one_blas_thread(), closing(results):
        by_place = dict(results)
    return [by_place[place] for place in range(len(by_place))]


def allow_forks() -> None:
    """Only the command may call this. It knows all that its process holds; a function does not."""
    global _may_fork
    _may_fork = True


def _is_safe_to_fork() -> bool:
    """A fork keeps the locks of other threads and loses the threads, also a C library's."""
    import psutil

    return _may_fork and sys.platform == "linux" and psutil.Process().num_threads() == 1


def _do_and_send(jobs: Sequence[Callable[[], object]], pipe: Any) -> None:
    try:
        with collecting() as diagnostics:
            results = [job() for job in jobs]
        pipe.send((results, diagnostics))
    finally:
        os._exit(0)  # the parent does the jobs itself, if they failed here, and reports why


def side_by_side(jobs: Sequence[Callable[[], Done]]) -> list[Done]:
    """What each job gives. It is for work in Python, such as drawing, which threads cannot share.

    The jobs go to forks where that is allowed and safe, and else run here in turn.
    """
    count = min(len(jobs), _workers())
    if count <= 1 or not _is_safe_to_fork():
        return [job() for job in jobs]
    import multiprocessing

    context = multiprocessing.get_context("fork")
    results: dict[int, Done] = {}
    children = {}
    try:
        for first in range(1, count):
            receiver, sender = context.Pipe(duplex=False)
            child = context.Process(target=_do_and_send, args=(jobs[first::count], sender))
            with sender, suppress(OSError):  # no memory for it
                child.start()
                children[first] = child, receiver
        for place in range(0, len(jobs), count):
            results[place] = jobs[place]()
        for first, (_, receiver) in children.items():
            with suppress(EOFError, OSError):
                received, diagnostics = receiver.recv()
                results |= zip(range(first, len(jobs), count), received, strict=True)
                emit(diagnostics)
    finally:
        for child, receiver in children.values():
            child.kill()
            child.join()
            receiver.close()
    for place, job in enumerate(jobs):
        if place not in results:
            results[place] = job()
    return [results[place] for place in range(len(jobs))]
