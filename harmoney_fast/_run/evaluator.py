"""The one evaluator: cut scenarios × members into blocks, have them solved, and store them."""

import math
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._model.definition import HARMONEY
from .._model.outcomes import OK, ORIGIN
from .._storage.memory import MemoryStore
from .._storage.schema import Blocks, bytes_per_run
from .._study.sampling import draw_sample
from .._study.study import Sample, Study
from .tasks import Results, Task
from .workers import Tally, Workers
from .workload import Workload

if TYPE_CHECKING:
    from .._storage.stream import FileStore

# A block is large enough to keep the lanes busy and Python's share small, but bounded in
# memory, and in time: a crash loses the blocks that were under way.
_BLOCK_MEMBERS = 4096
_BLOCK_BYTES = 20 * 2**20
_BLOCK_STEPS = 2_500_000
_STEPS_FOR_A_THREAD = 50_000  # some milliseconds; handing over less costs more than it gains
_BYTES_PER_CORNER = 96  # four numbers, and two copies on their way to the kernel
LANE_MULTIPLE = 16

_LAGS = [name for name in HARMONEY.parameters if name.startswith("tau_")]


def _expected_work(study: Study, sample: Sample) -> tuple[float, int]:
    """Roughly, per member: the steps, and the bytes of its own schedules.

    Short lags limit the step, and so do tight tolerances.
    """
    solving, first = study.solving, slice(64)
    fastest, corners, own_corners = 0.0, 0, 0
    for scenario in study.scenarios if study.named else study.scenarios[:1]:
        inputs = study.inputs(scenario, sample[first], first)
        stacks = inputs.stacks
        for name in _LAGS:
            value = inputs.values[name]
            if name in stacks:
                value = stacks[name].value_at(stacks[name].corners)
            rate = 1 / value if isinstance(value, float) else (1 / value).mean()
            fastest = max(fastest, float(rate))
        shapes = [stack.corners.shape for stack in stacks.values()]
        shapes += [(2, int(solving.t_end)) for stack in stacks.values() for _ in stack.noises]
        corners = max([corners, *(count for _, count in shapes)])
        own_corners = max(own_corners, sum(count for members, count in shapes if members > 1))
    per_year = max(min(0.3 * fastest, 200), 1.5 * (1e-6 / solving.rtol) ** 0.15)
    steps = float(per_year * (solving.times[-1] + solving.spin_up) + corners)
    return steps, _BYTES_PER_CORNER * own_corners


def plan_blocks(pool: Workers, study: Study, sample: Sample) -> Blocks:
    from .members import working_bytes

    members, scenarios, workers = len(sample), len(study.scenarios), pool.count
    if members == 1:
        return Blocks(scenarios, 1, 1)
    steps, bytes_each = _expected_work(study, sample)
    bytes_each += bytes_per_run(study) + working_bytes(study.solving)
    by_time = max(LANE_MULTIPLE, int(_BLOCK_STEPS / steps))
    count = math.ceil(members / max(1, min(_BLOCK_MEMBERS, _BLOCK_BYTES // bytes_each, by_time)))
    if workers > 1:  # the same number for each worker, and several, so that they end together
        least = max(LANE_MULTIPLE, int(_STEPS_FOR_A_THREAD / steps) if pool.are_local else 0)
        count = max(count, min(math.ceil(4 * workers / scenarios), members // least))
        count = workers * math.ceil(count / workers) if count > workers else count
    return Blocks(scenarios, members, math.ceil(members / count))


class Earlier(NamedTuple):
    """The first members of each scenario, which have been solved already."""

    members: int
    read: Callable[[int, slice], Results]  # of a scenario, and some of these members


def fill(
    store: "MemoryStore | FileStore",
    workers: Workers,
    advance: Callable[[int, int], None] = lambda members, failures: None,
    *,
    will_repeat: bool = False,
    cancel: threading.Event | None = None,
    earlier: Earlier | None = None,
) -> None:
    """Solve the blocks that a store lacks. `advance` hears of each, and how many ended early."""
    study, blocks = store.study, store.blocks
    known = earlier.members if earlier else 0
    workload = Workload(blocks.members, will_repeat, may_wait=cancel is None)

    def task(block: int) -> Task:
        scenario, whole = blocks.locate(block)
        members = slice(max(whole.start, known), whole.stop)
        rows = np.asfortranarray(store.sample[members])
        inputs = study.inputs(study.scenarios[scenario], rows, members)
        into = partial(store.places, block) if workers.are_local and members == whole else None
        return Task(block, study.solving, inputs, len(rows), workload, into)

    def put(block: int, results: Results) -> Tally:
        place, members = blocks.locate(block)
        if earlier and members.start < known:
            old = earlier.read(place, slice(members.start, min(members.stop, known)))
            results = {k: np.concatenate([v, results[k]]) if results else v for k, v in old.items()}
        status, scenario = results["status"], study.scenarios[place]
        if study.design.factors:
            results[ORIGIN] = np.full(len(status), study.origins[scenario], np.int32)
        store.put(block, results)
        return len(status), int(np.count_nonzero(status != OK))

    missing = []
    for block in (block for block in range(len(blocks)) if block not in store.done):
        if blocks.locate(block)[1].stop <= known:
            advance(*put(block, {}))
        else:
            missing.append(block)
    if workers.are_local:
        workers.solve_here(map(task, missing), len(missing), put, advance, cancel)
        return
    with closing(
        workers.solve_elsewhere(map(task, missing), blocks.size * bytes_per_run(study))
    ) as solved:
        for block, results in solved:
            advance(*put(block, results))


def evaluate(
    study: Study,
    n_jobs: int = 1,
    *,
    will_repeat: bool = False,
    cancel: threading.Event | None = None,
) -> MemoryStore:
    """Solve a study in this process, with no checks: for fits, sliders and analyses.

    Other members may be put in by `with_members`: values within the ranges that were checked need
    no check of their own. A job that `will_repeat` gets tailored programs at once. One that can be
    cancelled does not wait for those to compile.
    """
    sample, workers = draw_sample(study), Workers(n_jobs, stays_local=True)
    store = MemoryStore(study, sample, plan_blocks(workers, study, sample))
    fill(store, workers, will_repeat=will_repeat, cancel=cancel)
    return store
