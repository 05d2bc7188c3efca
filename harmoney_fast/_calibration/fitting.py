"""Run a checked calibration: sample the posterior, then run its members as an ensemble."""

import math
import sys
import time
import warnings
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .._errors import InputError, format_bytes
from .._results import stored
from .._results.counts import describe_endings
from .._results.result import Result
from .._run import driver
from .._run.evaluator import RepeatedSolver
from .._run.progress import Run
from .._storage import capacity, files, opening
from .._study.study import Carried, Study
from .diagnostics import doubts_of
from .fit import Fit, as_fit, with_fit_of, years_of
from .likelihood import Likelihood, Members, Solve
from .problem import Problem
from .smc.sampler import NothingFits, sample

_RUNS_EXPECTED = 50_000


class Options(NamedTuple):
    """How and where to run, checked."""

    n_jobs: int
    out: Path | None
    compress: bool
    shown: bool


def check_options(
    study: Study,
    n_jobs: Any = -1,
    out: Any = None,
    overwrite: Any = False,
    compress: Any = False,
    progress: Any = None,
) -> Options:
    n_jobs, overwrite, compress, shown = driver.check_options(n_jobs, overwrite, compress, progress)
    if out is not None:
        out = files.check_output(out, overwrite)
        capacity.check_disk(study, out.parent, compress)
    try:
        capacity.check_memory(study, keeps_results=True)
    except InputError as error:
        raise InputError(
            f"{str(error).partition(';')[0]}; a fit is made in memory, so keep fewer outputs, and "
            "stream the others afterwards with run_ensemble(fit, outputs=..., out=...)"
        ) from None
    return Options(n_jobs, out, compress, shown)


def solver(problem: Problem, n_jobs: int) -> Solve:
    """It keeps only the fitted series, and stops at the last of the times that it is given."""
    study, names = problem.study, tuple(target.name for target in problem.targets)

    @cache
    def ending_at(t_end: float) -> RepeatedSolver:
        solving = replace(study.solving, outputs=names, dtype="float64", t_end=t_end, dt=1.0)
        return RepeatedSolver(replace(study, solving=solving), n_jobs, _RUNS_EXPECTED)

    return lambda sample, times: ending_at(float(times[-1])).solve(sample, times)


class _Bar:
    """The number of stages is not known ahead, but the power rises about evenly in its log."""

    def __init__(self, shown: bool) -> None:
        from tqdm import tqdm

        layout = "fitting {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        self._bar = tqdm(total=100, bar_format=layout, dynamic_ncols=True) if shown else None
        self._first = 0.0

    def report(self, power: float, runs: int) -> None:
        if self._bar is not None:
            self._first = self._first or power
            left = math.log(power) / math.log(self._first) if 0 < self._first < 1 else 1 - power
            self._bar.set_postfix_str(f"{runs:,} runs", refresh=False)
            self._bar.update(round(85 * (1 - left)) - self._bar.n)

    def finish(self) -> None:
        if self._bar is not None:
            self._bar.update(100 - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Fitted(NamedTuple):
    ds: xr.Dataset
    out: Path | None
    seconds: float
    doubts: tuple[str, ...] = ()

    def warned(self, stacklevel: int) -> "Fitted":
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=stacklevel + 1)
        return self

    def summary(self) -> str:
        fit = Fit(Result(self.ds), "a summary")
        line = (
            f"fitted {len(fit.log_likelihood):,} members in {self.seconds:.1f} s "
            f"({fit.evaluations:,} runs); log evidence {fit.log_evidence:.1f}"
        )
        endings = (
            f"Over the whole run, to t = {self.ds.time.values[-1]:g}, {describe_endings(self.ds)}"
        )
        return f"{line}\n{endings}" + f"\nwrote {self.out}" * (self.out is not None)


def saved(ds: xr.Dataset, options: Options) -> xr.Dataset:
    """With `out`, the Dataset that reads from that file."""
    if options.out is None:
        return ds
    for variable in ds.variables.values():
        if options.compress and variable.ndim > 1:
            variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
    with files.replacing(options.out) as draft:
        opening.save(ds, draft)
    return stored.open_result(options.out)


def _ensemble(study: Study, members: Members, n_jobs: int) -> xr.Dataset:
    attributes = {"long_name": "calendar year of t = 0", "units": "year"}
    study = study.with_members(
        members.sample, {"year_zero": Carried(members.year_zero, attributes)}
    )
    return driver.run(replace(study, has_scenario_axis=False), n_jobs=n_jobs, progress=False).ds


def _check_room(problem: Problem) -> None:
    """For the members at the observed years, and the copies that judging them makes."""
    years = len(years_of(problem))
    needed = 8 * problem.study.design.n * years * (2 * len(problem.targets) + 8)
    if needed > 2**28 and needed > (free := capacity.available_memory()):
        raise InputError(
            f"this fit needs {format_bytes(needed)} of memory for its {years:,} years, and "
            f"{format_bytes(free)} is free; lower n"
        )


def fit(problem: Problem, options: Options, announce: bool = True) -> Fitted:
    _check_room(problem)
    started, design = time.perf_counter(), problem.study.design
    likelihood = Likelihood(problem, solver(problem, options.n_jobs))
    rng = np.random.default_rng(design.seed)
    # The matrices are small: more threads would only slow them, and change their rounding.
    with closing(_Bar(options.shown)) as bar, threadpool_limits(1, "blas"):
        try:
            population = sample(likelihood, likelihood.dimensions, design.n, rng, bar.report)
        except NothingFits as failure:
            raise likelihood.why_nothing_fits(failure.alive, failure.drawn, rng) from None
        except KeyboardInterrupt as error:
            error.add_note("A fit does not resume, and nothing was written.")
            raise
        points, years = population.points[: design.n], years_of(problem)
        members, errors = likelihood.members(points), likelihood.errors(points, rng)
        series = likelihood.series_at(members, [years[years >= problem.since]] * len(errors))
        ds = as_fit(
            _ensemble(problem.study, members, options.n_jobs), problem, population, series, errors
        )
        bar.finish()
    doubts = tuple(doubts_of(Fit(Result(ds), "a fit")))
    result = Fitted(saved(ds, options), options.out, time.perf_counter() - started, doubts)
    if options.shown and announce:
        print(result.summary(), file=sys.stderr)
    return result


def solve_again(study: Study, old: Fit, options: Options) -> Run:
    run = driver.run(study, n_jobs=options.n_jobs, progress=options.shown, announce=False)
    return replace(run, ds=saved(with_fit_of(run.ds, old), options), out=options.out)
