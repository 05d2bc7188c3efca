"""Run a checked study from start to end: its store, its workers, its progress and its Dataset."""

import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .._results.stored import open_result
from .._storage import capacity, files
from .._storage.memory import MemoryStore
from .._study.options import Keywords, Role, with_defaults
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .evaluator import LANE_MULTIPLE, fill, plan_blocks
from .progress import Progress, Run, is_watched, warn_of_gaps
from .workers import Workers

if TYPE_CHECKING:
    from .._storage.stream import FileStore


class RunOptions(NamedTuple):
    """How and where to run."""

    n_jobs: int
    out: Path | None
    overwrite: bool
    compress: bool
    progress: bool


def check_options(given: Keywords) -> RunOptions:
    """Whether an existing output is in the way is left to the caller."""
    options = with_defaults(Role.RUN, given)
    if options["out"] is not None:
        options["out"] = files.check_output(options["out"], overwrite=True)
    if options["progress"] is None:
        options["progress"] = is_watched()
    return RunOptions(**options)


def _fill(store: "MemoryStore | FileStore", workers: Workers, shown: bool) -> tuple[int, float]:
    """Solve the blocks that the store lacks. Return how many members, and when that began."""
    from .members import load_kernel

    study = store.study
    if workers.are_local:  # before the bar and the clock
        load_kernel(study.solving, study.inputs(study.scenarios[0], store.sample[:1]), study.runs)
    spans = (store.blocks.locate(block)[1] for block in store.done)
    earlier, started = sum(span.stop - span.start for span in spans), time.perf_counter()
    with closing(Progress(shown, study.runs, earlier, sum(store.done.values()))) as progress:
        fill(store, workers, progress.advance)
    return study.runs - earlier, started


def run(study: Study, given: Keywords, announce: bool = True) -> Run:
    """`given` are the options of running. `announce` ends a visible run with a summary."""
    n_jobs, out, overwrite, compress, shown = check_options(given)
    if out is not None and not files.partial_folder(out).exists():  # else the store decides
        files.check_output(out, overwrite)
        capacity.check_disk(study, out.parent, compress)
    capacity.check_memory(study, keeps_results=out is None)
    workers = Workers(n_jobs, is_small=study.runs <= LANE_MULTIPLE)
    if out is None:
        study = with_seed(study)
        sample = draw_sample(study)
        memory = MemoryStore(study, sample, plan_blocks(workers, study, sample))
        solved, started = _fill(memory, workers, shown)
        ds = memory.finish()
    else:
        from .._storage.stream import FileStore

        with FileStore(study, out, overwrite, compress, partial(plan_blocks, workers)) as store:
            solved, started = _fill(store, workers, shown)
            store.finish()
            ds = open_result(out)
    done = Run(ds, out, solved, time.perf_counter() - started)
    warn_of_gaps(study, ds)
    if shown and announce:
        print(done.summary(), file=sys.stderr)
    return done
