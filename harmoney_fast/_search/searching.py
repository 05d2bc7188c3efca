"""Run a search from start to end, and lay out its result."""

import json
import time
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._cores import one_blas_thread
from .._diagnostics import Diagnostic, collecting
from .._errors import InputError, about, listed
from .._model.summaries import OF_A_PART
from .._results.front import LEVER, reading_front
from .._results.stored import is_result, kind_in, path_of, source_of_study
from .._run.driver import Progress, RunOptions, check_options
from .._run.reruns import model_of
from .._run.resolve import Resolved, on_stored, resolve
from .._signals import saving_before_the_end
from .._storage import files, schema
from .._storage.kinds import SEARCH_RECORD, Kind, identity
from .._study.draft import Inheritance
from .._study.members import (
    ABOUT_YEAR_ZERO,
    YEAR_ZERO,
    Coordinate,
    FittedSeries,
    Members,
    scale_name,
)
from .._study.options import Keywords
from .evolution import Archive, Evolution, thinned
from .goals import Values
from .judging import Judge, Verdict, verdict_on
from .problem import Problem, check_problem

_MOST_POLICIES = (1, 100, 150)  # in the result, with one goal, two, and more
_AT_BOUND = 0.01  # of a lever's range
_BAR = "searching {percentage:3.0f}%|{bar}| {n:,} of at most {total:,} policies, {elapsed}{postfix}"
SETTLED, EXHAUSTED, INTERRUPTED = "settled", "out of evaluations", "interrupted"


class Searched(NamedTuple):
    ds: xr.Dataset
    out: Path | None
    seconds: float
    diagnostics: list[Diagnostic]

    def summary(self) -> str:
        line = f"tried {self.ds.attrs['evaluations']:,} policies in {self.seconds:.1f} s"
        return f"{line}\nwrote {self.out}" if self.out else line


def _recorded_members(table: Keywords) -> Members:
    """The inverse of `_members_record`."""
    year_zero = None
    fitted = {}
    for name, (values, attributes) in table["carried"].items():
        column = np.array(values, float)
        if name == YEAR_ZERO:
            year_zero = column
        else:  # of the data, only their unit is kept
            observed = Coordinate(np.empty(0), attributes)
            series = name.removeprefix(scale_name(""))
            fitted[series] = FittedSeries(observed, Coordinate(column, {}))
    return Members(table["names"], np.array(table["sample"], float), year_zero, fitted=fitted)


def _of_saved(source: object, overrides: Keywords, adding: Collection[str]) -> Resolved:
    path = path_of(source)
    with reading_front(source) as front:
        model = model_of(front, overrides.get("model"), path or "this search")
    try:
        stored = front.study.to_dict() | {"outputs": None, "design": "lhs"}
        keys = ("levers", "maximize", "minimize", "subject_to", "evaluations", "vary", "n", "seed")
        stored |= {key: front.record[key] for key in keys}
        if front.record["members"]:
            stored["vary"] = _recorded_members(front.record["members"])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"the `{SEARCH_RECORD}` attribute of this result is damaged") from None
    inheritance = Inheritance(True, (), tuple(front.study.design.factors))
    return replace(on_stored(stored, overrides, model, adding), inheritance=inheritance, path=path)


def resolve_search(
    file: object, overrides: Keywords, defaults: Keywords, adding: Collection[str] = ()
) -> Resolved:
    """Gather a search from a study file, or from a saved search that is to be run again."""
    source = source_of_study(file)
    if not is_result(source):
        return resolve(overrides, source, defaults, adding)
    if kind_in(source) is not Kind.SEARCH:
        return resolve({"vary": source} | overrides, None, defaults)
    with about(path_of(source)):
        return _of_saved(source, overrides, adding).with_defaults(defaults)


def _evolve(evolution: Evolution, problem: Problem, shown: bool) -> str:
    """Return why it ended."""
    with closing(Progress(shown, problem.evaluations, layout=_BAR)) as bar:
        try:
            while evolution.evaluations < problem.evaluations and not evolution.has_settled:
                evolution.advance()
                bar.advance(
                    evolution.evaluations - bar.done, f"{len(evolution.archive.goals)} on the front"
                )
        except KeyboardInterrupt as error:
            if evolution.evaluations:
                return INTERRUPTED
            error.add_note("No policy had been tried, and nothing was written.")
            raise
    return SETTLED if evolution.has_settled else EXHAUSTED


def _work_of_levers(front: Archive, problem: Problem, judge: Judge) -> dict[str, dict[str, float]]:
    """What the best policy for each goal loses in it, if one lever is set as in the worst.

    Where the front is one policy, the lever goes to its farther bound.
    """
    bounds = np.array([(lever.low, lever.high) for lever in problem.levers.values()])
    work, each = dict[str, dict[str, float]](), np.eye(len(bounds), dtype=bool)
    for name, values in zip(problem.goals, front.goals.T, strict=True):
        best, worst = front.policies[values.argmin()], front.policies[values.argmax()]
        if len(values) == 1:
            worst = np.where(best > bounds.mean(axis=1), *bounds.T)
        moved = judge.scores(np.where(each, worst, best))[0][:, len(work)]
        work[name] = dict(zip(problem.levers, (moved - values.min()).tolist(), strict=True))
    return work


def _members_record(members: Members) -> Keywords:
    carried: Keywords = {}
    for name, series in members.fitted.items():
        carried[scale_name(name)] = series.scale.values.tolist(), {"units": series.unit}
    if members.year_zero is not None:
        carried[YEAR_ZERO] = members.year_zero.tolist(), ABOUT_YEAR_ZERO
    return {"names": members.names, "sample": members.values.tolist(), "carried": carried}


def _record(problem: Problem) -> Keywords:
    """With the attribute `study`, all that running it again needs."""
    specs = {name: own and own.spec for name, own in problem.study.design.factors.items()}
    members = problem.given and _members_record(problem.given)
    return {
        "levers": {name: specs[name] for name in problem.levers},
        "maximize": {name: goal.text for name, goal in problem.goals.items() if goal.sign == -1},
        "minimize": {name: goal.text for name, goal in problem.goals.items() if goal.sign == 1},
        "subject_to": [limit.text for limit in problem.limits],
        "evaluations": problem.evaluations,
        "vary": None if members else {name: specs[name] for name in problem.uncertain},
        "members": members,
        "n": problem.searched.count,
        "fresh": problem.fresh.count,
        "seed": problem.seed,
    }


def _dataset(
    problem: Problem, front: Archive, verdict: Verdict, plain: Verdict, units: dict[str, str]
) -> xr.Dataset:
    def described(values: Any, meaning: str, unit: str = "1") -> Any:
        return ("policy",)[: np.ndim(values)], values, {"long_name": meaning, "units": unit}

    variables: dict[str, Any] = {}
    for place, (name, goal) in enumerate(problem.goals.items()):
        unit = "1" if goal.is_share else units.get(goal.plain_name or "", "")
        fresh, searched, none = (
            np.where(np.isfinite(v), v * (goal.sign or 1), np.nan) + 0.0
            for v in (verdict.goals[:, place], front.goals[:, place], plain.goals[0, place])
        )
        conf = np.where(np.isnan(fresh), np.nan, verdict.conf[:, place])
        variables |= {
            name: described(fresh, goal.text, unit),
            f"{name}_conf": described(conf, f"half the width of the 95% interval of {name}", unit),
            f"{name}_searched": described(searched, f"{goal.text}, as the search saw it", unit),
            f"{name}_no_policy": described(none, f"{goal.text}, with no policy", unit),
        }
    variables |= {
        "meets_limits": described(
            verdict.meets_limits, "it meets every limit in the fresh futures"
        ),
        "beaten": described(verdict.beaten, "another policy is better in the fresh futures"),
        "tie_group": described(
            verdict.tie_groups(), "the same for policies that cannot be told apart"
        ),
        "ended_early": described(verdict.ended_early, "share of the fresh futures that end early"),
    }
    coordinates = {"policy": described(np.arange(len(front.goals), dtype="int32"), "policy")}
    for (name, lever), column in zip(problem.levers.items(), front.policies.T, strict=True):
        factor = problem.study.factors[name]
        coordinates[name] = described(column, factor.meaning, factor.unit)
        coordinates[name][2][LEVER] = np.array([lever.low, lever.high])
    return xr.Dataset(variables, coordinates)


def _diagnostics(
    problem: Problem, ds: xr.Dataset, plain: Verdict, missed: bool
) -> Iterator[Diagnostic]:
    tried, stopped = f"{ds.attrs['evaluations']:,} policies", ds.attrs["stopped"]
    if stopped == INTERRUPTED:
        yield Diagnostic(
            "still-improving", f"the search was interrupted after {tried}; this is its front so far"
        )
    elif stopped == EXHAUSTED:
        yield Diagnostic(
            "still-improving", f"the front had not settled after {tried}; raise evaluations"
        )
    for name, lever in problem.levers.items():
        for side, end in (("low", lever.low), ("high", lever.high)):
            share = float((abs(ds[name] - end) <= _AT_BOUND * (lever.high - lever.low)).mean())
            if share > 0.5 and lever.kind != "values":
                text = f"{name} sits at its {side} bound, {end:g}, in {share:.0%} of the front"
                yield Diagnostic(
                    "lever-at-bound", f"{text}; a wider range may hold better policies"
                )
    if missed:
        yield Diagnostic(
            "limits-unmet", "no policy that was tried meets the limits; these come closest"
        )
    if ds.attrs["judged"] == 0:
        text = "the policies were not judged on fresh futures, and the search's values flatter"
        yield Diagnostic("few-futures", text, "they are in <goal>_searched")
        return
    if not missed and not ds.meets_limits.any():
        yield Diagnostic("limits-unmet", "no policy meets the limits in the fresh futures; raise n")
    if lacking := [name for name in problem.goals if ds[name].isnull().any()]:
        text = f"some policies have no value of {listed(lacking)}, since fresh futures have none"
        yield Diagnostic("missing-values", f"{text}; raise n, or use a quantile")
    requests = problem.study.solving.requests
    partial = [name for name, request in requests.items() if request.kind in OF_A_PART]
    if partial and (most := float(ds.ended_early.max())) > plain.ended_early[0]:
        yield Diagnostic(
            "ends-early",
            f"under some policies {most:.1%} of the futures end early, against "
            f"{plain.ended_early[0]:.1%} with none, and {listed(partial)} covers only the part "
            'that ran. A limit such as "share(failed) <= 0" rules that out',
        )


def _unjudged(policies: int, goals: int) -> Verdict:
    unknown = np.full((policies, goals, 2), np.nan)
    return Verdict(
        unknown[..., 0], unknown[..., 0], np.zeros(policies, bool), unknown[:, 0, 0], unknown
    )


def search(resolved: Resolved) -> Searched:
    """The caller emits the diagnostics, which a command prints after its table."""
    with about(resolved.path), collecting() as diagnostics:
        problem = check_problem(resolved)
    options = check_options(resolved.run_options())
    if options.out is None:
        return _search(problem, options, diagnostics)
    files.check_output(options.out, options.overwrite)
    with saving_before_the_end():
        return _saved(_search(problem, options, diagnostics), options.out)


def _saved(searched: Searched, out: Path) -> Searched:
    """An interrupted search replaces no file, since that may hold a finished one."""
    diagnostics = list(searched.diagnostics)
    if searched.ds.attrs["stopped"] == INTERRUPTED and out.exists():
        beside = files.free_name_beside(out, "interrupted")
        text = f"{out} is left as it was, and the interrupted search is saved as {beside}"
        diagnostics.append(Diagnostic("still-improving", text))
        out = beside
    files.save(searched.ds, out)
    return searched._replace(out=out, diagnostics=diagnostics)


def _search(problem: Problem, options: RunOptions, met: list[Diagnostic]) -> Searched:
    started = time.perf_counter()
    with one_blas_thread():
        judge = Judge(problem, problem.searched, options.n_jobs)
        evolution = Evolution(problem, judge.scores)
        stopped = _evolve(evolution, problem, options.progress)
        if not evolution.archive.has_values:
            raise InputError(
                f"none of the {evolution.evaluations:,} policies tried has a value for every goal, "
                "since some futures end early or have none, and those count as the worst. Use a "
                "summary that every future has, such as _last, or a quantile in place of a mean"
            )
        front = thinned(evolution.archive, _MOST_POLICIES[min(len(problem.goals), 3) - 1])
        try:
            work = _work_of_levers(front, problem, judge)
            fresh = Judge(problem, problem.fresh, options.n_jobs)
            plain = verdict_on(Values(fresh.no_policy, fresh.no_policy), problem)
            parts = [verdict_on(fresh.values(p), problem) for p in fresh.batches(front.policies)]
            verdict, judged = Verdict(*map(np.concatenate, zip(*parts, strict=True))), True
        except KeyboardInterrupt:
            verdict, plain = (_unjudged(n, len(problem.goals)) for n in (len(front.goals), 1))
            work, stopped, judged = {}, INTERRUPTED, False
    first = (next(iter(problem.goals.values())).sign or 1) * verdict.goals[:, 0]
    order = np.lexsort((front.goals[:, 0], np.where(np.isfinite(first), first, np.inf)))
    ds = _dataset(problem, front.some(order), verdict.some(order), plain, judge.units)
    about_study = schema.global_attributes(problem.study)
    ds.attrs = {
        k: v for k, v in about_study.items() if k not in ("origins", "design", "Conventions")
    }
    ds.attrs |= identity(Kind.SEARCH)
    ds.attrs |= {"seed": str(problem.seed), SEARCH_RECORD: json.dumps(_record(problem))}
    ds.attrs |= {
        "evaluations": np.int32(evolution.evaluations),
        "stopped": stopped,
        "judged": np.int32(judged),
    }
    diagnostics = [*met, *sorted(judge.diagnostics)]
    diagnostics += _diagnostics(problem, ds, plain, bool(front.miss[0] > 0))
    findings = {
        "work": work,
        "doubts": [one.text for one in diagnostics],
        "conf": plain.conf[0].tolist(),
    }
    ds.attrs["findings"] = json.dumps(findings)
    return Searched(ds, None, time.perf_counter() - started, diagnostics)
