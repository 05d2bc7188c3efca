"""How many members make a block."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.definition import HARMONEY
from .._model.schedule import PATH, Schedule
from .._storage.blocks import Blocks
from .._storage.schema import bytes_per_run
from .._study.study import Sample, Study
from .workers import Workers

# A block is large enough to keep the lanes busy and Python's share small, but bounded in
# memory, and in time: a crash loses the blocks that were under way.
_BLOCK_MEMBERS = 4096
_BLOCK_BYTES = 20 * 2**20
_BLOCK_STEPS = 2_500_000
_STEPS_FOR_A_THREAD = 50_000  # some milliseconds; handing over less costs more than it gains
LANE_MULTIPLE = 16

_LAGS = [name for name in HARMONEY.parameters if name.startswith("tau_")]


def _expected_steps(study: Study, sample: Sample) -> float:
    """Roughly, per member. Short lags limit the step, and so do tight tolerances."""
    solving, rows = study.solving, sample[:64]
    fastest, corners = 0.0, 0
    for scenario in study.scenarios if study.named else study.scenarios[:1]:
        inputs = study.inputs(scenario, rows)
        schedules = {name: inputs[name + PATH] for name in study.changes_in(scenario)}
        for name in {*_LAGS, *schedules}:
            value = schedules.get(name, inputs[name])
            if isinstance(value, Schedule):
                corners, value = max(corners, value.start.shape[1]), value.value
            if name in _LAGS:
                rate = 1 / value if isinstance(value, float) else (1 / value).mean()
                fastest = max(fastest, float(rate))
    per_year = max(min(0.3 * fastest, 200), 1.5 * (1e-6 / solving.rtol) ** 0.15)
    return float(per_year * (solving.t_end + solving.spin_up) + corners)


def plan_blocks(workers: int, are_local: bool, study: Study, sample: Sample) -> Blocks:
    from .members import working_bytes

    members, scenarios = len(sample), len(study.scenarios)
    if members == 1:
        return Blocks(scenarios, 1, 1)
    bytes_each = bytes_per_run(study) + working_bytes(study.solving)
    steps = _expected_steps(study, sample)
    by_time = max(LANE_MULTIPLE, int(_BLOCK_STEPS / steps))
    count = math.ceil(members / max(1, min(_BLOCK_MEMBERS, _BLOCK_BYTES // bytes_each, by_time)))
    if workers > 1:  # the same number for each worker, and several, so that they end together
        least = max(LANE_MULTIPLE, int(_STEPS_FOR_A_THREAD / steps) if are_local else 0)
        count = max(count, min(math.ceil(4 * workers / scenarios), members // least))
        count = workers * math.ceil(count / workers) if count > workers else count
    return Blocks(scenarios, members, math.ceil(members / count))


class RepeatedSolver:
    """Values within the ranges that the study was checked for need no check of their own.

    `runs` is about how many members will be solved in all: a large job gets tailored programs.
    The work stays in this process, since a round trip to another takes longer than a batch does.
    """

    def __init__(self, study: Study, n_jobs: int = -1, runs: int | None = None) -> None:
        from joblib import cpu_count

        self.study, self._runs = study, runs
        workers = Workers(n_jobs)
        self._threads = workers.count if workers.are_local else min(workers.count, cpu_count())

    def solve(
        self, sample: Sample, times: NDArray[np.float64] | None = None, scenario: str | None = None
    ) -> dict[str, NDArray[Any]]:
        """The outputs and the endings of the members in `sample`, which is (member, factor).

        `times` replaces the study's output times; it must end at the same time.
        """
        from .members import solve_members

        study, cancel = self.study, threading.Event()

        def solve(rows: Sample) -> dict[str, NDArray[Any]]:
            inputs = study.inputs(scenario or study.scenarios[0], rows)
            return solve_members(study.solving, inputs, len(rows), cancel, times, runs=self._runs)

        alone = study.only([scenario or study.scenarios[0]], False)
        size = plan_blocks(self._threads, True, alone, sample).size if len(sample) else 0
        if size >= len(sample):
            return solve(sample)
        blocks = (sample[first : first + size] for first in range(0, len(sample), size))
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                parts = list(pool.map(solve, blocks))
            finally:
                cancel.set()
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
