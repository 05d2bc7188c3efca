"""Solve blocks on a Dask cluster whose workers come and go, and notice when it is sick.

joblib's Dask backend only names the client. Its own loop waits for ever on a task that a worker
cannot unpickle or that was cancelled, and runs a cluster of one thread in the calling process.
Whatever can hang runs in the client's event loop, so the caller's thread always hears Ctrl-C.
"""

import asyncio
import pickle
import time
from collections.abc import Coroutine, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .._errors import say
from . import tasks
from .tasks import Results, Task

if TYPE_CHECKING:
    from distributed import Client

_GLANCE = 0.25  # seconds between looks at the cluster
_SLOW_ANSWER = 10.0  # seconds, after which a worker's silence is mentioned
_LEAST_QUEUED = 16  # tasks, which make an adaptive cluster ask for workers
T = TypeVar("T")


def _longest_silence() -> float:
    """Seconds. Dask applies this to dead connections, but not to a peer that is merely frozen."""
    import dask

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp")))


class Cluster:
    def __init__(self, client: "Client", patience: float | None, options: Mapping[str, Any]):
        """`patience` is the seconds to wait with no worker, and `options` go to `Client.submit`."""
        self._client, self._patience, self._options = client, patience, options
        self._loop: asyncio.AbstractEventLoop = cast(Any, client.loop).asyncio_loop
        self._name = f"the Dask scheduler at {getattr(client.scheduler, 'address', 'its address')}"
        self._longest_silence = _longest_silence()
        self._threads: dict[str, int] = {}
        self._checks: dict[str, Future[bool]] = {}
        self._idle_since: float | None = None
        self._next_glance = 0.0
        self._glance()

    @property
    def threads(self) -> int:
        return sum(self._threads.values())

    def _start(self, work: Coroutine[None, None, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _lost(self, how: str = "the connection was closed") -> ConnectionError:
        return ConnectionError(f"lost {self._name}: {how}")

    def _glance(self) -> None:
        """Learn which workers there are, which also shows that the scheduler is alive."""

        async def ask() -> dict[str, int]:
            return dict(await self._client.nthreads())

        if self._client.status != "running":
            raise self._lost()
        answer = self._start(ask())
        for _ in range(max(1, round(self._longest_silence / _GLANCE))):
            if wait([answer], _GLANCE).done or self._client.status != "running":
                break
        if not answer.done():
            answer.cancel()
            if self._client.status == "running":
                raise self._lost(f"it has not answered for {self._longest_silence:g} s")
        if answer.cancelled() or answer.exception():
            raise self._lost()
        self._threads, self._next_glance = answer.result(), time.monotonic() + _GLANCE

    async def _check(self, worker: str) -> bool:
        """False if the worker left before it answered."""
        identify = tasks.identify

        async def ask() -> "tasks.Identity | str":  # in a thread, or the worker would fall silent
            import asyncio

            return await asyncio.to_thread(identify)

        try:
            found = (await self._client.run(ask, workers=[worker], on_error="return"))[worker]
        except (OSError, KeyError):
            return False
        if isinstance(found, OSError):
            return False
        if isinstance(found, BaseException):
            found = f"{type(found).__name__}: {found}; is it the same Python?"
        tasks.check_worker(worker, found, tasks.own_identity())
        return True

    def _watch(self) -> None:
        """Raise if the cluster cannot go on, and say so if it has no workers."""
        if time.monotonic() >= self._next_glance:
            self._glance()
        for worker in self._threads.keys() - self._checks.keys():
            self._checks[worker] = self._start(self._check(worker))
        for worker, check in list(self._checks.items()):
            if check.done() and (not check.result() or worker not in self._threads):
                del self._checks[worker]
        if self._threads:
            if self._idle_since is not None:
                say(f"The worker {next(iter(self._threads))} has joined.")
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            say(f"Waiting for workers: {self._name} has none. Ctrl-C stops, and loses nothing.")
        elif self._patience is not None and time.monotonic() - self._idle_since > self._patience:
            raise TimeoutError(f"{self._name} has had no worker for {self._patience:g} s")

    def _check_those_present(self) -> None:
        """One that is slow to answer does not hold up the others: each task checks again."""
        deadline = time.monotonic() + _SLOW_ANSWER
        self._watch()
        while silent := [
            w for w in self._threads if w in self._checks and not self._checks[w].done()
        ]:
            if time.monotonic() > deadline:
                return say(f"The worker {silent[0]} has not yet said which release it has.")
            wait([self._checks[worker] for worker in silent], _GLANCE)
            self._watch()
        return self._watch()

    async def _solve(self, task: Task, slots: asyncio.Semaphore) -> tuple[int, Results]:
        from distributed import KilledWorker

        # As bytes, so that the scheduler needs no harmoney_fast.
        arguments = (tasks.own_identity(), pickle.dumps(task))
        future = self._client.submit(tasks.attempt, *arguments, **{"pure": False, **self._options})
        ended = asyncio.Event()
        future.add_done_callback(lambda _: self._loop.call_soon_threadsafe(ended.set))
        try:
            await ended.wait()
            await slots.acquire()  # results wait on the workers until they can be stored
            answer = await future
        except KilledWorker as error:
            raise ChildProcessError(
                f"workers keep dying on one block, last {error.last_worker.address}; "
                "are they short of memory?"
            ) from None
        except CancelledError as error:  # Dask's own, and not asyncio's
            raise ChildProcessError(f"{self._name} gave up a block: {error}") from None
        except Exception as error:
            raise ChildProcessError(f"a block failed on the cluster: {error!r}") from error
        finally:
            future.release()
        return task.block, tasks.results_of(answer)

    def solve(
        self, todo: Iterator[Task], capacity: int
    ) -> Generator[tuple[int, Results], None, None]:
        """Blocks as they are finished. At most `held` of them are in this process at once."""
        pending: set[Future[tuple[int, Results]]] = set()
        slots = asyncio.Semaphore(capacity)

        def top_up() -> None:
            wanted = max(0, max(_LEAST_QUEUED, 3 * self.threads) - len(pending))
            pending.update(self._start(self._solve(task, slots)) for task in islice(todo, wanted))

        try:
            if first := list(islice(todo, 1)):  # a run that is all done needs no worker
                todo = chain(first, todo)
                self._check_those_present()
            top_up()
            while pending:
                self._watch()
                done = wait(pending, _GLANCE, FIRST_COMPLETED).done
                # Sound blocks first, so that they are kept.
                for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                    pending.remove(future)
                    if future.cancelled() or future.exception():
                        self._glance()  # a lost scheduler is the better explanation
                    if future.cancelled():
                        raise ChildProcessError(f"{self._name} gave up a block")
                    yield future.result()
                    self._loop.call_soon_threadsafe(slots.release)
                top_up()
        finally:
            for future in pending:
                future.cancel()
            for check in self._checks.values():
                check.cancel()
