"""Hand blocks to joblib: threads by default, or whichever backend the user has configured."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._model.fingerprint import FINGERPRINT
from .._model.status import OK
from .._study.study import Solving

_MOST_IN_FLIGHT = 256 * 2**20  # bytes of results on their way back from other processes


class Task(NamedTuple):
    """A tuple, so that Dask sends it with the call. Scattered data would die with its worker."""

    block: int
    solving: Solving
    inputs: dict[str, Any]
    members: int
    equations: str


def _solve(task: Task, cancel: threading.Event | None = None) -> tuple[int, dict[str, Any]]:
    from .members import solve_members

    if task.equations != FINGERPRINT:
        raise InputError("a worker has other equations; install the same harmoney_fast everywhere")
    return task.block, solve_members(task.solving, task.inputs, task.members, cancel)


class Workers:
    def __init__(self, n_jobs: int) -> None:
        self.count, self._shares_memory, self._streams = 1, True, True
        if n_jobs != 1:  # one job needs no joblib, and `simulate` starts sooner without it
            from joblib import parallel

            backend, _ = parallel.get_active_backend(prefer="threads")
            configured = parallel.get_active_backend()[1]
            self._n_jobs = configured if n_jobs == -1 and configured else n_jobs
            self.count = backend.effective_n_jobs(self._n_jobs)
            self._shares_memory = getattr(backend, "supports_sharedmem", False)
            self._streams = backend.supports_return_generator

    @property
    def are_local(self) -> bool:
        return self._shares_memory

    def _parallel(self) -> Any:
        from joblib import Parallel

        return Parallel(
            self._n_jobs,
            prefer="threads",
            return_as="generator_unordered" if self._streams else "list",
            batch_size=1,
            max_nbytes=None,
        )

    @contextmanager
    def running(
        self, tasks: Iterator[Task], put: Callable[[int, Any], None], block_bytes: int
    ) -> Iterator[Iterator[tuple[int, int]]]:
        """Solve and store the tasks. Yields (members, failures) as each is done."""
        cancel = threading.Event()

        def store(block: int, results: dict[str, Any]) -> tuple[int, int]:
            put(block, results)
            return len(results["status"]), int(np.count_nonzero(results["status"] != OK))

        def solve_and_store(task: Task) -> tuple[int, int]:
            return store(*_solve(task, cancel))

        def in_threads() -> Iterator[tuple[int, int]]:
            """A thread stores its block before it takes the next, so nothing piles up."""
            from joblib import delayed

            yield from self._parallel()(map(delayed(solve_and_store), tasks))

        def elsewhere() -> Iterator[tuple[int, int]]:
            """In waves, since joblib sends out more work however much waits to be stored."""
            from joblib import delayed

            size = max(2 * self.count, min(64 * self.count, _MOST_IN_FLIGHT // block_bytes))
            with self._parallel() as parallel:
                while wave := list(islice(tasks, size)):
                    for block, results in parallel(map(delayed(_solve), wave)):
                        yield store(block, results)

        try:
            if not self._shares_memory:
                yield elsewhere()
            else:
                yield in_threads() if self.count > 1 else map(solve_and_store, tasks)
        finally:
            cancel.set()


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Run what is inside on the Dask scheduler at this address."""
    from joblib import parallel_config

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
    with client, parallel_config(backend="dask", wait_for_workers_timeout=3600):
        yield
