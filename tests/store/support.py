"""Ways to leave a run unfinished, and to damage it."""

import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

import harmoney_fast as hf
from harmoney_fast._storage import stream

STUDY = {"vary": {"mu": "10%"}, "n": 200, "seed": 1, "t_end": 20, "n_jobs": 4}


def cut_finely(patch):
    """Several blocks for each thread, however small the job."""
    patch.setattr("harmoney_fast._run.evaluator._STEPS_FOR_A_THREAD", 1)


@contextmanager
def interrupted(blocks=2):
    """The run that is made within is left unfinished, with some blocks done."""
    put, calls, in_turn = stream.FileStore.put, iter(range(blocks)), threading.Lock()

    def put_some(*arguments):
        with in_turn:  # or the interrupt could overtake them
            if next(calls, None) is None:
                raise KeyboardInterrupt
            put(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        cut_finely(patch)
        patch.setattr(stream.FileStore, "put", put_some)
        yield


def interrupt(blocks=2, **study):
    """Leave an unfinished run in a.nc.partial."""
    with interrupted(blocks):
        hf.run_ensemble(**{"out": "a.nc"} | study)


def zero(path, start, length=4096):
    """As a lost write would."""
    with Path(path).open("r+b") as file:
        length = min(length, file.seek(0, 2) - start)
        file.seek(start)
        file.write(bytes(length))
