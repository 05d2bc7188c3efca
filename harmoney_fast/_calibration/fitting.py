"""Run a calibration: gather it, sample the posterior, then run its members as an ensemble."""

import math
import sys
import time
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._cores import one_blas_thread
from .._diagnostics import Diagnostic
from .._errors import InputError, about, format_bytes, squash
from .._results import stored
from .._results.result import Result
from .._run import driver
from .._run.driver import Progress, Run, RunOptions, describe_outcomes
from .._run.evaluator import evaluate
from .._run.reruns import model_of
from .._run.resolve import Resolved, on_stored, resolve
from .._storage import capacity, files
from .._study.options import Keywords
from .._study.study import Sample, Study
from .._study.study_file import beside
from .diagnostics import diagnostics_of, horizon_in_words
from .fit import Fit, as_fit, reading_fit, with_fit_of, years_of
from .likelihood import Likelihood, Members, Results, Solve
from .observed import SHIPPED
from .problem import Problem, check_problem, files_of
from .smc.sampler import NothingFits, sample


def _with_files_found(observed: object, path: Path) -> object:
    if isinstance(observed, str):
        return observed if SHIPPED.fullmatch(observed) else beside(path, observed, "observed")
    if not isinstance(observed, dict):
        return observed
    found: dict[str, object] = {}
    for name, given in observed.items():
        if isinstance(given, dict):
            named = {k: beside(path, v, k) for k, v in given.items() if squash(k) == "file"}
            found[name] = given | named
        else:
            found[name] = _with_files_found(given, path)
    return found


def _of_fit(source: object, overrides: Keywords, adding: Collection[str]) -> Resolved:
    label = source if isinstance(source, Path) else "this fit"
    with reading_fit(source, "fitting again") as fit:
        model = model_of(fit.result, overrides.get("model"), label)
        stored = fit.result.study.to_dict() | fit.keywords() | {"design": None}
    stale = {"scale", "error", "log"} if "observed" in overrides else set()  # they are by series
    stale |= {"since"} if overrides.keys() & {"observed", "year_zero"} else set()
    kept = {key: value for key, value in stored.items() if key not in stale}
    return on_stored(kept, overrides, model, adding)


def resolve_fit(
    file: object, overrides: Keywords, defaults: Keywords, adding: Collection[str] = ()
) -> Resolved:
    """Gather a calibration from a study file, or from a stored fit that is to be fitted anew."""
    source = stored.source_of_study(file)
    path = stored.path_of(source)
    with about(path):
        if stored.is_result(source):
            resolved = _of_fit(source, overrides, adding)
        else:
            resolved = resolve(overrides, path, adding=adding)
        if "observed" not in resolved.keywords:
            raise InputError("it has no [observed], so there is nothing to fit; use `harmoney run`")
        if path and "observed" not in overrides:
            observed = _with_files_found(resolved.keywords["observed"], path)
            resolved = resolved.amended(observed=observed)
    return replace(resolved.with_defaults(defaults), path=path)


def _check_options(study: Study, given: Keywords) -> RunOptions:
    options = driver.check_options(given)
    if options.out is not None:
        files.check_output(options.out, options.overwrite)
        capacity.check_disk(study, options.out.parent, options.compress)
    way_out = (
        "a fit is made in memory, so keep fewer outputs, and stream the others afterwards with "
        "run_ensemble(fit, outputs=..., out=...)"
    )
    capacity.check_memory(study, copies=1 + (options.out is not None), way_out=way_out)
    return options


def _on_members(study: Study, members: Members) -> Study:
    return study.with_sample(members.sample, members.year_zero)


def solver(problem: Problem, n_jobs: int) -> Solve:
    """It keeps only the fitted series, and stops at the last of the times that it is given."""
    study = problem.study.solved(outputs=tuple(t.name for t in problem.targets), dtype="float64")

    def solve(members: Members, times: Sample) -> Results:
        own = _on_members(study.solved(chosen_times=tuple(times.tolist())), members)
        return evaluate(own, n_jobs, will_repeat=True).arrays

    return solve


class Fitted(NamedTuple):
    ds: xr.Dataset
    out: Path | None
    seconds: float
    diagnostics: list[Diagnostic]

    def summary(self) -> str:
        fit = Fit(Result(self.ds), "a summary")
        line = (
            f"fitted {len(fit.log_likelihood):,} members in {self.seconds:.1f} s "
            f"({fit.evaluations:,} runs); log evidence {fit.log_evidence:.1f}"
        )
        endings = describe_outcomes(fit.result), horizon_in_words(fit.result)
        return "\n".join([line, *endings, *([f"wrote {self.out}"] if self.out else [])])


def saved(ds: xr.Dataset, options: RunOptions) -> xr.Dataset:
    """With `out`, the Dataset that reads from that file."""
    if options.out is None:
        return ds
    for variable in ds.variables.values():
        if options.compress and variable.ndim > 1:
            variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
    files.save(ds, options.out)
    return stored.open_result(options.out)


def _ensemble(study: Study, members: Members, n_jobs: int) -> xr.Dataset:
    study = _on_members(study, members)
    options = {"n_jobs": n_jobs, "progress": False}
    return driver.run(replace(study, has_scenario_axis=False), options).ds


def _check_room(problem: Problem, out: Path | None) -> None:
    """For the members at the observed years, and the copies that judging them makes."""
    years = len(years_of(problem))
    series = 8 * problem.study.design.n * years
    if out is not None:
        capacity.check_disk(problem.study, out.parent, False, beside=series * len(problem.targets))
    needed = series * (2 * len(problem.targets) + 8)
    if needed > 2**28 and needed > (free := capacity.available_memory()):
        raise InputError(
            f"this fit needs {format_bytes(needed)} of memory for its {years:,} years, and "
            f"{format_bytes(free)} is free; lower n"
        )


def fit(resolved: Resolved, announce: bool = True) -> Fitted:
    """The caller emits the diagnostics, which a command prints after its tables."""
    with about(resolved.path):
        problem = check_problem(resolved)
    options = _check_options(problem.study, resolved.run_options(*files_of(resolved.keywords)))
    _check_room(problem, options.out)
    started, design = time.perf_counter(), problem.study.design
    likelihood = Likelihood(problem, solver(problem, options.n_jobs))
    rng = np.random.default_rng(design.seed)
    powers: list[float] = []

    def report(power: float, runs: int) -> None:
        """The number of stages is not known ahead, but the power rises about evenly in its log."""
        powers.extend(filter(None, [power]))
        left = math.log(power) / math.log(powers[0]) if powers and powers[0] < 1 else 1 - power
        bar.advance(round(85 * (1 - left)) - bar.done, f"{runs:,} runs")

    bar = Progress(
        options.progress, 100, layout="fitting {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    )
    with closing(bar), one_blas_thread():
        try:
            population = sample(likelihood, likelihood.dimensions, design.n, rng, report)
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
        bar.advance(100 - bar.done, f"{population.evaluations:,} runs")
    diagnostics = diagnostics_of(Fit(Result(ds), "a fit"))
    result = Fitted(saved(ds, options), options.out, time.perf_counter() - started, diagnostics)
    if options.progress and announce:
        print(result.summary(), file=sys.stderr)
    return result


def solve_again(resolved: Resolved) -> Run:
    """Solve a fit's members for other outputs. They stay as well fitted as they were."""
    study = resolved.study()
    options = _check_options(study, resolved.run_options())
    run = driver.run(study, {"n_jobs": options.n_jobs, "progress": options.progress}, False)
    with reading_fit(resolved.source, "running it again") as old:
        return replace(run, ds=saved(with_fit_of(run.ds, old), options), out=options.out)
