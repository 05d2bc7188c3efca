"""Choose the compiled programs for a job: ones that serve any job, or ones tailored to it.

Both give the same bits. Tailoring takes up to a second, once, and makes a long run a good deal
faster, so it is kept for scenarios that are large or that come again and again.
"""

from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numba

from ..._model.definition import Definition
from ..._model.inputs import Inputs
from ..simd.lanes import Lanes
from .cache import MachineCode, compile_program, cpu_features
from .jobs import MOST_REMEMBERED, is_begun, once
from .programs import Staged, Tailoring, staged

TAILOR_FROM = 600_000  # member-years: 2,000 members of the usual length
_years_solved: Counter[int] = Counter()


@dataclass(frozen=True, eq=False)
class Build:
    tailoring: Tailoring
    staged: Staged
    lanes: Lanes
    code: dict[str, MachineCode]  # by the names of the programs


@cache
def lane_count(precision: str) -> int:
    """How many members advance at once on this CPU.

    Two registers' worth hide each other's latency. But with 16 doubles, two of AVX-512's, the work
    array would no longer fit in a 32 kB first-level cache.
    """
    doubles = 8 if "+avx2" in cpu_features().split(",") else 4
    return doubles if precision == "double" else 2 * doubles


def _build(
    model: Definition, tailoring: Tailoring, width: int, precision: str, is_implicit: bool = False
) -> Build:
    lanes = Lanes(width, numba.float64 if precision == "double" else numba.float32)
    parts = staged(model, tailoring, is_implicit)
    code = {}
    for name, program in parts.programs._asdict().items():
        if program is not None:
            code[name] = compile_program(program, name, lanes)
    return Build(tailoring, parts, lanes, code)


def implicit_build(model: Definition, build: Build) -> Build:
    """The same with the programs of the Rosenbrock stepper, in double precision.

    It has one register's worth of lanes, since its factors would crowd the cache with two.
    """
    width = 8 if "+avx512f" in cpu_features().split(",") else 4
    job = model, build.tailoring, min(width, build.lanes.width), "double", True
    return once(job, partial(_build, *job)).result()


@lru_cache(maxsize=16)
def _general(parameters: tuple[str, ...], series: tuple[str, ...], moves: bool) -> Tailoring:
    return Tailoring(frozenset(), frozenset(parameters if moves else ()), frozenset(series))


def _made(model: Definition, tailoring: Tailoring, precision: str) -> Future[Build]:
    job = model, tailoring, lane_count(precision), precision
    return once(job, partial(_build, *job))


def general_build(model: Definition, precision: str, moves: bool = False) -> Build:
    tailoring = _general(tuple(model.parameters), tuple(model.equations.series), moves)
    return _made(model, tailoring, precision).result()


def build_for(
    model: Definition,
    inputs: Inputs,
    series: frozenset[str],
    precision: str,
    *,
    job_years: float,
    years_now: float = 0.0,
    wait: bool = True,
) -> Build:
    """`job_years` are the member-years of the whole scenario, and `years_now` those of this batch.

    Numba takes over the warnings of the whole process while it compiles, so a script waits for the
    tailoring: its own warnings would be lost meanwhile. Only a slider should not `wait`.
    """
    moving = frozenset(inputs.stacks)
    values = inputs.values
    shared = (name for name in model.parameters if isinstance(values[name], (int, float)))
    ones = frozenset(name for name in shared if values[name] == 1)
    tailoring = Tailoring(ones - moving, moving, series)
    if job_years >= TAILOR_FROM:
        return _made(model, tailoring, precision).result()
    key = model, tailoring, lane_count(precision), precision
    if len(_years_solved) > 4 * MOST_REMEMBERED:
        _years_solved.clear()
    _years_solved[hash(key)] += int(years_now)
    if is_begun(key) or _years_solved[hash(key)] >= TAILOR_FROM:
        tailored = _made(model, tailoring, precision)
        if wait or tailored.done():
            return tailored.result()
    return general_build(model, precision, bool(moving))
