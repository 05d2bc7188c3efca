"""Check the keywords of a calibration, before any work."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._arrays import Mask
from .._diagnostics import warn
from .._errors import InputError, about, match_name, show, squash
from .._model.definition import Definition
from .._model.harmoney.outputs import DEFAULT_OUTPUTS
from .._model.quantities import POSITIVE, Range
from .._model.schedule import PATH
from .._model.summaries import parse_request
from .._results.stored import is_result
from .._run.resolve import Resolved
from .._study import limits
from .._study.members import YEAR
from .._study.options import DEFAULTS, Keywords, Role, only, with_defaults
from .._study.sampling import with_seed
from .._study.study import EXPLICIT, Study
from .._study.values import as_list, flag, mapping, number, whole_number
from .dimensions import UNKNOWN, quantity_of
from .observed import Observed, read_observed

_Setting = TypeVar("_Setting")

DEFAULT_MEMBERS = 2000
FIT_ORIGIN = "fit_origin"  # tells apart the members of different fits, once they are joined
PARTS = ("observed", "fitted", "scale", "error", "correlation")  # stored as <part>_<series>
MOST_MEMBERS, MOST_UNKNOWNS = 100_000, 50
_YEARS = Range(-limits.CALENDAR_YEARS, limits.CALENDAR_YEARS)
_ESTIMATE = "estimate"


@dataclass(frozen=True, eq=False)
class Target:
    """An observed series, and how it is compared with the model's."""

    name: str  # of the output or formula
    label: str  # as tables show it: the text of a formula that has no name
    observed: Observed
    is_fitted: Mask
    is_logged: bool
    scale: float | None  # None where it is estimated
    error: float | None


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study  # its design holds the priors
    targets: tuple[Target, ...]
    year_zero: tuple[float, float]
    since: float  # the years before it are left out
    until: float | None

    @property
    def estimates_year_zero(self) -> bool:
        return self.year_zero[0] < self.year_zero[1]


def _year_zero(given: object) -> tuple[float, float]:
    if isinstance(given, (str, Mapping)) or not np.iterable(given):
        what = "year_zero, unless it is a range (earliest, latest),"
        year = number(0 if given is None else given, what, _YEARS)
        return year, year
    ends = [number(end, "year_zero", _YEARS) for end in as_list(given, "year_zero")]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"year_zero must be a year, or (earliest, latest), not {show(given)}")
    return ends[0], ends[1]


def _series_name(given: object, model: Definition, formulas: dict[str, object]) -> tuple[str, str]:
    """The name and the label. The text of a formula is added to `formulas`, under a new name."""
    known = [*model.series, *formulas]
    if isinstance(given, str):
        is_known = squash(given[:200]) in map(squash, map(str, known))
        is_known &= not re.search(r"(^|\s)-", given)  # a minus, which spelling ignores
        if not is_known and re.search(r"[-+*/()<>]", given):
            names = (f"formula_{i}" for i in range(1, len(formulas) + 2))
            name = next(name for name in names if formulas.get(name, given) == given)
            formulas[name] = given
            return name, " ".join(given.split())
        if given in model.inputs:
            raise InputError(f"observed {given} is a parameter; its series is {given}{PATH}")
        if (request := parse_request(given, known)) and request.kind:
            raise InputError(f"observed {given} is a summary; give years of {request.series}")
    hint = (
        "observed names outputs or formulas, as in "
        '{"extraction": us.primary_energy_ej}; see `harmoney list outputs`'
    )
    name = match_name(given, known, "observed series", hint)
    return name, name


def _by_series(
    given: object, what: str, labels: dict[str, str], check: Callable[[Any, str], _Setting]
) -> dict[str, _Setting | None]:
    """A setting for all series, or for some by name. None asks for an estimate."""

    def checked(value: object, name: str) -> _Setting | None:
        is_open = value is None or (isinstance(value, str) and value == _ESTIMATE)
        return None if is_open else check(value, f"{what} of {labels[name]}")

    if given is None:
        return {}
    if not hasattr(given, "items"):
        return {name: checked(given, name) for name in labels}
    names = {label: name for name, label in labels.items()} | {name: name for name in labels}
    found = {}
    for key, value in mapping(given, what).items():
        name = names[match_name(key, names, f"observed series in {what}")]
        found[name] = checked(value, name)
    return found


def _positive(value: object, what: str) -> float:
    number(value, what, POSITIVE)
    return number(value, what, Range(1e-100, 1e100))


def files_of(keywords: Keywords) -> list[object]:
    """Whatever in `observed` may name a file."""
    observed = keywords.get("observed")
    given = observed.values() if isinstance(observed, dict) else [observed]
    return [item.get("file") if isinstance(item, dict) else item for item in given]


def _check_priors(keywords: Keywords) -> int:
    """Return how many members are asked for."""
    for key, value in only(Role.DRAWS, keywords).items():
        if key not in ("vary", "n", "seed", "correlations") and value not in (
            None,
            DEFAULTS[key],
            {},
        ):
            raise InputError(f"{key} does not apply to a calibration, which draws its own members")
    for key in only(Role.SEARCH, keywords):
        raise InputError(
            f"{key} belongs to a search; fit first, and then search on the fit's members"
        )
    vary = keywords.get("vary")
    if is_result(vary):
        raise InputError("vary must give the priors as ranges or distributions, not a result")
    if isinstance(vary, Mapping) and "yearzero" in map(squash, map(str, vary)):
        raise InputError("year_zero is a keyword of its own: move it out of vary")
    if (n := whole_number(keywords.get("n", DEFAULT_MEMBERS), "n", 1)) > MOST_MEMBERS:
        raise InputError(f"a calibration returns at most {MOST_MEMBERS:,} members; lower n")
    return n


def _check_study(study: Study, names: list[str]) -> Study:
    for name in study.noises:
        raise InputError(
            f"a calibration takes no noise, and {name} is one. Fit without it, and add it to a run "
            "on the fitted members: run_ensemble(fit, changes=...)"
        )
    if study.design.kind == EXPLICIT:
        raise InputError("vary must give the priors as ranges or distributions, not members")
    if len(study.design.factors) > MOST_UNKNOWNS:
        raise InputError(f"a calibration takes at most {MOST_UNKNOWNS} entries in vary")
    if len(study.scenarios) > 1:
        raise InputError(
            "a calibration fits one scenario. Fit each by itself and compare log_evidence, or "
            "run the others on the fitted members: run_ensemble(fit, scenario=...)"
        )
    taken = {YEAR, FIT_ORIGIN, *(f"{part}_{name}" for part in PARTS for name in names)}
    for name in sorted(taken & {*study.solving.outputs, *study.design.factors}):
        raise InputError(f"a fit stores its own {name}; give yours another name")
    return with_seed(study)


def _check_years(problem: Problem, target: Target) -> None:
    years, (earliest, latest) = target.observed.years, problem.year_zero
    t_end, span = problem.study.solving.t_end, f"{years[0]:g} to {years[-1]:g}"
    if years[0] > latest + t_end or years[-1] < latest:
        ends = f"{latest:g} at the latest" if earliest < latest else f"{latest:g}"
        raise InputError(
            f"its years, {span}, do not overlap the run, which starts in {ends} and lasts "
            f"{t_end:g} years; set year_zero, the calendar year of t = 0, to "
            f"{years[0]:g} or earlier"
        )
    if years[-1] > earliest + t_end:
        raise InputError(
            f"it goes on to {years[-1]:g}, and a run that starts in {earliest:g} ends in "
            f"{earliest + t_end:g}; raise t_end to {math.ceil(years[-1] - earliest)}, start "
            "later (year_zero), or leave the last years out"
        )
    needed, count = 1 + (target.scale is None) + (target.error is None), target.is_fitted.sum()
    if count < needed:
        last = "on" if problem.until is None else f"to {problem.until:g}"
        way_out = "; or state its scale and error" if count else ""
        raise InputError(
            f"{count} of its years, {span}, lie in those that are fitted, from {problem.since:g} "
            f"{last}, and it needs {needed}; change until, since or year_zero{way_out}"
        )


def _check_values(target: Target, since: float) -> None:
    years, values = target.observed.years, target.observed.values
    for row in np.flatnonzero((values <= 0) & (years >= since) & target.is_logged)[:1]:
        raise InputError(
            f"its value for {years[row]:g} is {values[row]:g}, and this series is compared in "
            "logarithms; leave that year empty (NaN), or compare plain differences with log=False"
        )
    if target.scale is None and not values[target.is_fitted].any():
        raise InputError("all its fitted values are 0, which gives no scale; state one")


def check_problem(resolved: Resolved) -> Problem:
    keywords = resolved.keywords
    own, n = with_defaults(Role.FIT, keywords), _check_priors(keywords)
    year_zero = _year_zero(keywords.get("year_zero"))
    since, until = (
        None if own[key] is None else number(own[key], key, _YEARS) for key in ("since", "until")
    )
    model = resolved.model
    formulas, labels, series = mapping(keywords.get("formulas"), "formulas"), {}, {}
    for given, observed in read_observed(own["observed"]):
        name, label = _series_name(given, model, formulas)
        if name in labels:
            raise InputError(f"observed gives {label} twice")
        labels[name], series[name] = label, observed
    amended: Keywords = {"formulas": formulas, "n": None, "design": "lhs", "year_zero": None}
    if keywords.get("year_zero") is not None:
        resolved = replace(resolved, year_zero_range=year_zero)
    if keywords.get("outputs") is None:
        amended["outputs"] = [*DEFAULT_OUTPUTS, *model.own_outputs, *formulas, *labels]
    study = _check_study(replace(resolved.amended(**amended), usual_n=n).study(), list(labels))
    scales = _by_series(own["scale"], "scale", labels, _positive)
    errors = _by_series(own["error"], "error", labels, _positive)
    logged = _by_series(own["log"], "log", labels, flag)

    first = year_zero[1] if since is None else max(since, year_zero[1])
    targets = []
    for name, observed in series.items():
        quantity, years = quantity_of(name, study), observed.years
        is_positive = quantity.sign >= UNKNOWN
        if quantity.sign == UNKNOWN:
            is_positive = bool((observed.values > 0).all())
        targets.append(
            Target(
                name,
                labels[name],
                observed,
                (years >= first) & (years <= (math.inf if until is None else until)),
                is_positive if logged.get(name) is None else bool(logged[name]),
                scales.get(name, None if quantity.powers else 1.0),
                errors.get(name),
            )
        )
    problem = Problem(study, tuple(targets), year_zero, first, until)
    for target in targets:
        with about(f"observed {show(target.label)}"):
            _check_years(problem, target)
            _check_values(target, first)
    for target in targets:
        years = target.observed.years
        lost = years[(years < first) & (years >= (-math.inf if since is None else since))]
        which = "latest year_zero" if first > year_zero[0] else "year_zero"
        if len(lost):
            warn(
                "left-out",
                f"{target.label} is fitted from {first:g}, the {which}, and "
                f"{len(lost):,} earlier values are left out; an earlier year_zero "
                f"takes them in, and since={first:g} silences this",
            )
    return problem
