"""Make each compiled thing once per process, in a thread, and remember only the latest."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from ..._cores import start_thread

Made = TypeVar("Made")

MOST_REMEMBERED = 48
_jobs: OrderedDict[object, Future[Any]] = OrderedDict()
_listing, _making = threading.Lock(), threading.RLock()


def _make(job: Future[Made], make: Callable[[], Made]) -> None:
    with _making:
        try:
            job.set_result(make())
        except BaseException as error:
            job.set_exception(error)


def once(key: object, make: Callable[[], Made]) -> Future[Made]:
    """In a thread of its own, since LLVM would hold up Ctrl-C, or even swallow it."""
    with _listing:
        is_new = key not in _jobs
        if is_new:
            _jobs[key] = Future[Made]()
        job = _jobs[key]
        _jobs.move_to_end(key)
        if len(_jobs) > MOST_REMEMBERED:
            _jobs.popitem(last=False)
        has_no_thread = is_new and not start_thread(partial(_make, job, make), daemon=False)
    if has_no_thread:
        _make(job, make)
        if isinstance(job.exception(), KeyboardInterrupt):  # the next call may try again
            _jobs.pop(key, None)
    return job


def is_begun(key: object) -> bool:
    return key in _jobs


def _start_afresh() -> None:
    """A forked process has none of the threads that its parent's unfinished jobs wait for."""
    global _listing, _making
    _listing, _making = threading.Lock(), threading.RLock()
    for key in [key for key, job in _jobs.items() if not job.done()]:
        del _jobs[key]


if hasattr(os, "register_at_fork"):  # which waits for a job under way, as that holds LLVM's locks
    os.register_at_fork(
        before=lambda: _making.acquire(),
        after_in_parent=lambda: _making.release(),
        after_in_child=_start_afresh,
    )
