"""Run a checked study: cut it into blocks, have them solved, and collect them."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._model.definition import HARMONEY
from .._model.schedule import PATH, Schedule
from .._store import files, room
from .._store.blocks import Blocks
from .._store.memory import MemoryStore
from .._store.schema import ORIGIN, bytes_per_run
from .._study.sampling import draw_sample, with_seed
from .._study.study import Study
from .._study.values import flag, whole_number
from .progress import Progress, Run, is_watched
from .workers import Task, Workers

# A block is large enough to keep the lanes busy and Python's share small, but bounded in
# memory, and in time: a crash loses the blocks that were under way.
_BLOCK_MEMBERS = 4096
_BLOCK_BYTES = 20 * 2**20
_BLOCK_STEPS = 2_500_000
_LANE_MULTIPLE = 16


def _expected_steps(study: Study, sample: NDArray[Any]) -> float:
    """Roughly, per member. Short lags limit the step, and so do tight tolerances."""
    solving, rows = study.solving, sample[:64]
    fastest, corners = 0.0, 0
    for scenario in study.scenarios if study.named else study.scenarios[:1]:
        for name, value in study.inputs(scenario, rows).items():
            if isinstance(value, Schedule):
                corners = max(corners, value.start.shape[1])
                value = value.value
            if name.startswith("tau_") and name.removesuffix(PATH) in HARMONEY.parameters:
                rate = 1 / value if isinstance(value, float) else (1 / value).mean()
                fastest = max(fastest, float(rate))
    per_year = max(min(0.3 * fastest, 200), 1.5 * (1e-6 / solving.rtol) ** 0.15)
    return float(per_year * (solving.t_end + solving.spin_up) + corners)


def _plan_blocks(workers: int, study: Study, sample: NDArray[Any]) -> Blocks:
    from .members import held_per_member

    members, scenarios = study.design.members, len(study.scenarios)
    if members == 1:
        return Blocks(scenarios, 1, 1)
    held = bytes_per_run(study) + held_per_member(study.solving)
    by_time = max(_LANE_MULTIPLE, _BLOCK_STEPS / _expected_steps(study, sample))
    count = math.ceil(members / max(1, min(_BLOCK_MEMBERS, _BLOCK_BYTES // held, int(by_time))))
    if workers > 1:  # the same number for each worker, and several, so that they end together
        count = max(count, min(math.ceil(4 * workers / scenarios), members // _LANE_MULTIPLE))
        count = workers * math.ceil(count / workers) if count > workers else count
    return Blocks(scenarios, members, math.ceil(members / count))


def _tasks(store: Any) -> Iterator[Task]:
    study = store.study
    for block in range(len(store.blocks)):
        if block not in store.done:
            scenario, members = store.blocks.locate(block)
            rows = np.asfortranarray(store.sample[members])
            inputs = study.inputs(study.scenarios[scenario], rows)
            yield Task(block, study.solving, inputs, len(rows), study.runs)


def _put(store: Any, block: int, results: dict[str, NDArray[Any]]) -> None:
    study = store.study
    origin = study.origins[study.scenarios[store.blocks.locate(block)[0]]]
    store.put(block, results | {ORIGIN: np.full(len(results["status"]), origin, np.int32)})


def _fill(store: Any, workers: Workers, shown: bool) -> tuple[int, float]:
    """Solve the blocks that the store lacks. Return how many members, and when that began."""
    from .members import load_kernel

    study, blocks = store.study, store.blocks
    if workers.are_local:  # before the bar and the clock
        load_kernel(study.solving, study.inputs(study.scenarios[0], store.sample[:1]), study.runs)
    spans = (blocks.locate(block)[1] for block in store.done)
    earlier, started = sum(span.stop - span.start for span in spans), time.perf_counter()
    with (
        closing(Progress(shown, study.runs, earlier, sum(store.done.values()))) as progress,
        workers.running(
            _tasks(store), partial(_put, store), blocks.size * bytes_per_run(study)
        ) as finished,
    ):
        for members, failures in finished:
            progress.advance(members, failures)
    return study.runs - earlier, started


def solve_sample(
    study: Study,
    sample: NDArray[np.float64],
    times: NDArray[np.float64] | None = None,
    *,
    scenario: str | None = None,
) -> dict[str, NDArray[Any]]:
    """The outputs of these members as bare arrays: in this thread, and with nothing checked."""
    from .members import solve_members

    inputs = study.inputs(scenario or study.scenarios[0], np.asfortranarray(sample))
    return solve_members(study.solving, inputs, len(sample), times=times)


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
    n_jobs = -1 if n_jobs is None else whole_number(n_jobs, "n_jobs")
    if not 0 < abs(n_jobs) <= 10_000:
        raise InputError("n_jobs must be a number of workers up to 10,000, or -1 for all cores")
    overwrite, compress = flag(overwrite, "overwrite"), flag(compress, "compress")
    shown = is_watched() if progress is None else flag(progress, "progress")
    if out is not None:  # whether an existing file is in the way, the store decides
        out = files.check_output(out, overwrite=True)
        if not files.partial_folder(out).exists():
            files.check_output(out, overwrite)
            room.check_disk(study, out.parent, compress)
    room.check_memory(study, keeps_results=out is None)

    workers = Workers(n_jobs)
    plan = partial(_plan_blocks, workers.count)
    if out is None:
        study = with_seed(study)
        sample = draw_sample(study)
        memory = MemoryStore(study, sample, plan(study, sample))
        solved, started = _fill(memory, workers, shown)
        ds = memory.finish()
    else:
        from .._store.stream import FileStore

        with FileStore(study, out, overwrite, compress, plan) as store:
            try:
                solved, started = _fill(store, workers, shown)
                ds = store.finish()
            except (KeyboardInterrupt, OSError) as error:
                kept = files.partial_folder(out)
                error.add_note(
                    f"Finished work is kept in {kept}. Repeat the same command or call to resume."
                )
                raise
    result = Run(ds, out, solved, time.perf_counter() - started)
    if shown and announce:
        print(result.summary(), file=sys.stderr)
    return result
