"""A block of members as it travels to a worker, and the proof that the worker is fit for it."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._errors import InputError
from .._model.definition import HARMONEY
from .._model.inputs import Inputs
from .._source import source_digest
from .._study.options import Solving
from .._version import __version__
from .workload import Workload

Results = dict[str, NDArray[Any]]
Identity = tuple[str, str, str]  # the release, the fingerprint, and a digest of what solves

# Two checkouts may share a release's number. Taken at import: a later edit is not what runs.
_BUILD = source_digest(__name__)


class Task(NamedTuple):
    """All that a worker needs, a user's model included."""

    block: int
    solving: Solving
    inputs: Inputs
    members: int
    workload: Workload
    into: Callable[[], Results] | None = None  # gives arrays to fill, for a worker in this process


def solve(task: Task, cancel: threading.Event | None = None) -> Results:
    from .members import solve_members

    into = task.into() if task.into else None
    return solve_members(task.solving, task.inputs, task.members, task.workload, cancel, into)


def _portable() -> tuple[Callable[[], Identity | str], Callable[[Identity, bytes], Any]]:
    """Functions for other processes, which may have another harmoney_fast, or none.

    Nested functions are pickled whole and not by name, so these need nothing there to be called.
    Of another release they ask only the number, and they open a task only where it is understood.
    """
    release, home = __version__, __name__

    def identify() -> "Identity | str":
        from importlib import import_module

        try:
            if (found := import_module("harmoney_fast").__version__) != release:
                return found, "", ""
            identity: Identity = import_module(home).own_identity()
            return identity
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    def attempt(expected: "Identity", packed: bytes) -> "Any":
        """Who worked, as what, and the results or the failure."""
        import os
        import pickle
        import socket
        import sys
        import traceback

        who = f"process {os.getpid()} on {socket.gethostname()}"
        if "distributed" in sys.modules:
            try:  # noqa: SIM105
                who = sys.modules["distributed"].get_worker().address
            except ValueError:  # not a Dask worker
                pass
        if (found := identify()) != expected:
            return who, found, None

        try:
            return who, found, sys.modules[home].solve(pickle.loads(packed))
        except Exception as error:
            return who, found, traceback.format_exception_only(error)[0].strip()

    return identify, attempt


identify, attempt = _portable()


def check_worker(who: str, found: Identity | str, expected: Identity) -> None:
    if found == expected:
        return
    if isinstance(found, str):
        fault = f"cannot import harmoney_fast ({found})"
    elif found[0] != expected[0]:
        fault = f"has harmoney_fast {found[0]}, and this run has {expected[0]}"
    elif found[1] == expected[1]:
        fault = f"has another build of harmoney_fast {found[0]}: its solver's source differs"
    else:
        fault = (
            f"has other equations, tables, outputs or summaries ({found[1]}, and this run has "
            f"{expected[1]})"
        )
    raise InputError(
        f"the worker {who} {fault}; stop that worker, or install the same harmoney_fast "
        "everywhere and start it again"
    )


def own_identity() -> Identity:
    """A user's model travels with each task, so only HARMONEY's own can differ."""
    from . import members  # noqa: F401 - a worker that cannot import all it needs is unfit

    return __version__, HARMONEY.fingerprint, _BUILD


def results_of(answer: tuple[str, Identity | str, Results | str]) -> Results:
    """Open what `attempt` returned."""
    who, found, results = answer
    check_worker(who, found, own_identity())
    if isinstance(results, str):
        raise ChildProcessError(f"a block failed on the worker {who}: {results}")
    return results
