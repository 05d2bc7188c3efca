"""Solve ever new members of one study, with no checks and no Dataset: for fitting and sliders."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._study.study import Sample, Study
from .sizing import plan_blocks
from .workers import Workers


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
