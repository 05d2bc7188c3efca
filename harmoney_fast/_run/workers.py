"""Hand blocks to joblib: to its threads by default, or to the backend that the user configured."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

from .._cores import as_they_finish
from .._errors import InputError
from . import tasks
from .tasks import Results, Task

if TYPE_CHECKING:
    from distributed import Client

    from .cluster import Cluster


_MOST_IN_FLIGHT = 256 * 2**20  # bytes of results on their way back from other processes
_JOBLIBS_PATIENCE = 10  # its default wait for a Dask worker, in seconds: too short for any queue
_PLANNED_THREADS = 4  # at least, on a cluster: more workers may join
_scheduler: "ContextVar[Client | None]" = ContextVar("scheduler", default=None)
Tally = tuple[int, int]  # a block's members, and those that ended early


def _in_process(block: int, identity: tasks.Identity, packed: bytes) -> tuple[int, Any]:
    return block, tasks.attempt(identity, packed)


def _circumstances() -> Hashable:
    allowed = frozenset(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return allowed, os.environ.get("LOKY_MAX_CPU_COUNT"), time.monotonic() // 10


@lru_cache(maxsize=1)
def _cores(circumstances: Hashable) -> int:
    """Remembered, since joblib reads a container's limits from files, which a small job feels."""
    from joblib import cpu_count

    return int(cpu_count())


def _configured_backend() -> tuple[Any, int | None]:
    """The joblib backend that the user's configuration asks for, and its `n_jobs` if it has one.

    Where it states no preference, ours is for threads.
    """
    from joblib import parallel_config
    from joblib.parallel import get_active_backend

    with parallel_config() as configured:
        prefer = "processes" if configured["prefer"] == "processes" else "threads"
    backend, _ = get_active_backend(prefer=prefer)
    _, n_jobs = get_active_backend(prefer=None, require=None)  # with either, joblib answers 1
    return backend, n_jobs


class Workers:
    def __init__(self, n_jobs: int, *, is_small: bool = False, stays_local: bool = False) -> None:
        """A small job stays in this thread, unless the user has asked for other processes."""
        self.count, self.are_local = 1, True
        self._cluster: Cluster | None = None
        if (client := _scheduler.get()) and not stays_local:
            self._use_cluster(client, None, {})
        # No backend is configured where joblib was never imported, and a run starts sooner so.
        elif n_jobs != 1 and (not is_small or "joblib" in sys.modules):
            self._use_joblib(n_jobs, stays_local)
        if is_small and self.are_local:
            self.count = 1

    def _use_cluster(self, client: "Client", patience: float | None, options: Any) -> None:
        from .cluster import Cluster

        self._cluster = Cluster(client, patience, options)
        self.count, self.are_local = max(_PLANNED_THREADS, self._cluster.threads), False

    def _use_joblib(self, n_jobs: int, stays_local: bool) -> None:
        from joblib import parallel

        backend, configured = _configured_backend()
        if stays_local:  # a round trip to another process takes longer than a batch does
            backend = parallel.ThreadingBackend()
        if hasattr(backend, "wait_for_workers_timeout"):
            patience = backend.wait_for_workers_timeout
            patience = None if patience == _JOBLIBS_PATIENCE else patience
            return self._use_cluster(backend.client, patience, backend.submit_kwargs)
        self._n_jobs = configured if n_jobs == -1 and configured else n_jobs
        if type(backend) is parallel.ThreadingBackend and self._n_jobs < 0:
            self.count = max(1, _cores(_circumstances()) + 1 + self._n_jobs)
        else:
            self.count = backend.effective_n_jobs(self._n_jobs)
        self.are_local = self.count == 1 or getattr(backend, "supports_sharedmem", False)
        self._streams = backend.supports_return_generator
        return None

    def solve_here(
        self,
        todo: Iterator[Task],
        count: int,
        put: Callable[[int, Results], Tally],
        advance: Callable[[int, int], None],
        cancel: threading.Event | None,
    ) -> None:
        """Solve `count` tasks in threads. Each stores its block before it takes the next."""
        stop = cancel or threading.Event()

        def work(task: Task) -> Tally:
            return put(task.block, tasks.solve(task, stop))

        with closing(as_they_finish(work, todo, min(self.count, count), stop)) as tallies:
            for tally in tallies:
                advance(*tally)

    def solve_elsewhere(
        self, todo: Iterator[Task], block_bytes: int
    ) -> Generator[tuple[int, Results], None, None]:
        """Yield the blocks as other processes finish them."""
        elsewhere = self._cluster.solve if self._cluster else self._in_processes
        return elsewhere(todo, max(2, _MOST_IN_FLIGHT // block_bytes))

    def _in_processes(
        self, todo: Iterator[Task], capacity: int
    ) -> Generator[tuple[int, Results], None, None]:
        """In waves, since joblib sends out more work however much waits to be stored."""
        from joblib import Parallel, delayed

        size, identity = max(2 * self.count, min(64 * self.count, capacity)), tasks.own_identity()
        kind = "generator_unordered" if self._streams else "list"
        try:
            with Parallel(self._n_jobs, return_as=kind, batch_size=1, max_nbytes=None) as parallel:
                while wave := list(islice(todo, size)):
                    calls = (delayed(_in_process)(t.block, identity, pickle.dumps(t)) for t in wave)
                    for block, answer in parallel(calls):
                        yield block, tasks.results_of(answer)
        except BrokenExecutor as error:
            raise ChildProcessError(f"a worker process failed: {error}") from error


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Run what is inside on the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in the checkout run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    token = _scheduler.set(client)
    try:
        yield
    finally:
        _scheduler.reset(token)
        with suppress(OSError):  # a scheduler that is gone cannot say goodbye
            client.close(timeout=1)
