"""Run a checked study: cut it into blocks, have them solved, and collect them."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.outcomes import ORIGIN
from .._results.stored import open_result
from .._storage import capacity, files
from .._storage.memory import MemoryStore
from .._storage.schema import bytes_per_run
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .._study.values import flag, whole_number
from .evaluator import LANE_MULTIPLE, plan_blocks
from .progress import Progress, Run, is_watched, warn_of_gaps
from .tasks import Task
from .workers import Workers

if TYPE_CHECKING:
    from .._storage.stream import FileStore

    Store = MemoryStore | FileStore


def _tasks(store: "Store", are_local: bool) -> Iterator[Task]:
    study = store.study
    for block in range(len(store.blocks)):
        if block not in store.done:
            scenario, members = store.blocks.locate(block)
            rows = np.asfortranarray(store.sample[members])
            inputs = study.inputs(study.scenarios[scenario], rows)
            into = store.places(block) if are_local and isinstance(store, MemoryStore) else None
            yield Task(block, study.solving, inputs, len(rows), study.runs, into)


def _put(store: "Store", block: int, results: dict[str, NDArray[Any]]) -> None:
    study = store.study
    origin = study.origins[study.scenarios[store.blocks.locate(block)[0]]]
    store.put(block, results | {ORIGIN: np.full(len(results["status"]), origin, np.int32)})


def _fill(store: "Store", workers: Workers, shown: bool) -> tuple[int, float]:
    """Solve the blocks that the store lacks. Return how many members, and when that began."""
    from .members import load_kernel

    study, blocks = store.study, store.blocks
    if workers.are_local:
        workers.count = min(workers.count, len(blocks))
        # before the bar and the clock
        load_kernel(study.solving, study.inputs(study.scenarios[0], store.sample[:1]), study.runs)
    spans = (blocks.locate(block)[1] for block in store.done)
    earlier, started = sum(span.stop - span.start for span in spans), time.perf_counter()
    with (
        closing(Progress(shown, study.runs, earlier, sum(store.done.values()))) as progress,
        workers.running(
            _tasks(store, workers.are_local),
            partial(_put, store),
            blocks.size * bytes_per_run(study),
        ) as finished,
    ):
        for members, failures in finished:
            progress.advance(members, failures)
    return study.runs - earlier, started


def check_options(
    n_jobs: object, overwrite: object, compress: object, progress: object
) -> tuple[int, bool, bool, bool]:
    """The same four, with `progress` as whether to show it."""
    jobs = -1 if n_jobs is None else whole_number(n_jobs, "n_jobs")
    if not 0 < abs(jobs) <= 10_000:
        raise InputError("n_jobs must be a number of workers up to 10,000, or -1 for all cores")
    shown = is_watched() if progress is None else flag(progress, "progress")
    return jobs, flag(overwrite, "overwrite"), flag(compress, "compress"), shown


def run(
    study: Study,
    *,
    n_jobs: Any = -1,
    out: Any = None,
    overwrite: Any = False,
    compress: Any = False,
    progress: Any = None,
    announce: bool = True,
) -> Run:
    """`announce` ends a run that shows its progress with a summary."""
    n_jobs, overwrite, compress, shown = check_options(n_jobs, overwrite, compress, progress)
    if out is not None:  # whether an existing file is in the way, the store decides
        out = files.check_output(out, overwrite=True)
        if not files.partial_folder(out).exists():
            files.check_output(out, overwrite)
            capacity.check_disk(study, out.parent, compress)
    capacity.check_memory(study, keeps_results=out is None)

    workers = Workers(n_jobs, is_small=study.runs <= LANE_MULTIPLE)
    plan = partial(plan_blocks, workers.count, workers.are_local)
    if out is None:
        study = with_seed(study)
        sample = draw_sample(study)
        memory = MemoryStore(study, sample, plan(study, sample))
        solved, started = _fill(memory, workers, shown)
        ds = memory.finish()
    else:
        from .._storage.stream import FileStore

        with FileStore(study, out, overwrite, compress, plan) as store:
            solved, started = _fill(store, workers, shown)
            store.finish()
            ds = open_result(out)
    result = Run(ds, out, solved, time.perf_counter() - started)
    warn_of_gaps(study, ds)
    if shown and announce:
        print(result.summary(), file=sys.stderr)
    return result
