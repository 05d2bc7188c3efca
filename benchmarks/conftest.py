import os
import time
from collections import defaultdict

import numpy as np
import psutil
import pytest

_lines = []


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for result in tmp_path.glob("*.nc"):  # gigabytes, which pytest would keep
        result.unlink()


@pytest.fixture
def one_core():
    """Confine every thread, also those that a peer has started."""
    allowed = os.sched_getaffinity(0)

    def confine(cores):
        for thread in psutil.Process().threads():
            os.sched_setaffinity(thread.id, cores)

    confine({min(allowed)})
    yield
    confine(allowed)


@pytest.fixture
def race(benchmark):
    """Time rivals in turn, round after round, so that a slow spell of the machine hits them all."""

    def race(rivals, rounds=9, warm_up=True):
        seconds = defaultdict(list)

        def one_round():
            for name, rival in rivals.items():
                started = time.perf_counter()
                rival()
                seconds[name].append(time.perf_counter() - started)

        benchmark.pedantic(one_round, rounds=rounds, warmup_rounds=int(warm_up))
        return {name: np.array(times[-rounds:]) for name, times in seconds.items()}

    return race


@pytest.fixture
def record(benchmark, request):
    """Note the median of a figure, and whether it meets its goal: `at_least` or `at_most`.

    A missed goal is only reported. Passing `floor` or `ceiling` is a regression or a wrong
    result, and fails.
    """
    failures = []

    def record(name, values, at_least=None, at_most=None, floor=-np.inf, ceiling=np.inf):
        value = float(np.median(values))
        benchmark.extra_info[name] = value
        line = f"{name:<62}{value:>10{',.0f' if value >= 100 else '.3g'}}"
        if at_least is not None or at_most is not None:
            met = value >= at_least if at_most is None else value <= at_most
            bound = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
            line += f"   {'met' if met else 'MISSED'}: {bound}"
        if not floor <= value <= ceiling:
            line += f"   FAILED: outside {floor:.3g} to {ceiling:.3g}"
            failures.append(line)
        _lines.append(line)

    _lines.append("")
    request.node.failed_figures = failures
    return record


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    yield
    if failures := getattr(item, "failed_figures", None):
        pytest.fail("\n".join(failures), pytrace=False)


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: part of `make bench`")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures (medians)")
    for line in _lines:
        terminalreporter.line(line)
