"""What the checksums of blocks cost a streamed run."""

import time
from functools import partial

import numpy as np
import pytest
import xxhash

from .workload import run_to_file

N = 20_000


class Skipped:
    def update(self, content):
        pass

    def intdigest(self):
        return 0

    def hexdigest(self):
        return ""


@pytest.mark.parametrize(("label", "outputs"), [("eight series", None), ("a summary", "nepr_max")])
def test_checksums(label, outputs, one_core, race, record, monkeypatch):
    """The time inside them is exact. The difference of two runs shows cache effects, and noise."""
    inside, real = [], xxhash.xxh3_64

    class Timed:
        def __init__(self):
            self._digest = real()
            self.intdigest, self.hexdigest = self._digest.intdigest, self._digest.hexdigest

        def update(self, content):
            started = time.perf_counter()
            self._digest.update(content)
            inside[-1] += time.perf_counter() - started

    def run(digest):
        inside.extend([0.0] * (digest is Timed))
        monkeypatch.setattr(xxhash, "xxh3_64", digest)
        run_to_file(n=N, outputs=outputs)

    seconds = race({"with": partial(run, Timed), "without": partial(run, Skipped)})
    spent = np.array(inside[-len(seconds["with"]) :])
    assert spent.all()
    share = spent / seconds["with"]
    record(f"checksums, {label}: share of the time", share, at_most=0.03, ceiling=0.06)
    lost = 1 - seconds["without"] / seconds["with"]
    record(f"checksums, {label}: share of speed lost", lost, at_most=0.03)
