"""The table of keywords: for Python, study files, the command line and stored results alike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields
from enum import Flag, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import InputError, match_name
from .._graph.expressions import parse
from .._model.definition import HARMONEY, Definition
from .._model.quantities import POSITIVE, Range
from .._model.summaries import FORMULA, Request, parse_request
from . import defaults, limits
from .values import flag, number, whole_number

Keywords = dict[str, Any]  # as users give them: nothing is checked yet


class Role(Flag):
    SETS = auto()  # what the members are run with
    DRAWS = auto()  # which members are run
    SHOWS = auto()  # what is kept of them; their course stays the same
    STORED = SETS | DRAWS | SHOWS  # a result holds these
    MODEL = auto()  # a result never names code to run
    STUDY = STORED | MODEL
    RUN = auto()  # how and where to run
    FIT = auto()  # only a calibration has these
    SEARCH = auto()  # and only a search these
    ANY = STUDY | RUN | FIT | SEARCH


class Keyword(NamedTuple):
    default: Any
    role: Role
    check: Callable[[Any, str], Any] | None = None  # None where check.py needs the other keywords
    by_name: bool = False  # a mapping, to which overrides can add
    always_stored: bool = True  # else only where it is used, so that older studies stay equal


def _choice(*known: str) -> Callable[[Any, str], str]:
    def check(value: Any, name: str) -> str:
        is_type = isinstance(value, (type, np.dtype))
        return match_name(np.dtype(value).name if is_type else value, known, name)

    return check


def _workers(value: Any, name: str) -> int:
    if not 0 < abs(count := -1 if value is None else whole_number(value, name)) <= 10_000:
        raise InputError("n_jobs must be a number of workers up to 10,000, or -1 for all cores")
    return count


def _years(least: float) -> Callable[[Any, str], float]:
    return lambda value, name: number(value, name, Range(least, limits.YEARS, True, True))


def calendar_year(value: Any, name: str) -> float | None:
    years = Range(-limits.CALENDAR_YEARS, limits.CALENDAR_YEARS)
    return None if value is None else number(value, name, years)


SOLVERS = ("auto", "hybrid", "rk45", "rosenbrock")

KEYWORDS = {
    "title": Keyword("", Role.SHOWS),
    "scenario": Keyword("FC-000", Role.SETS),
    "params": Keyword(None, Role.SETS, by_name=True),
    "initial": Keyword(None, Role.SETS, by_name=True),
    "vary": Keyword(None, Role.DRAWS),
    "groups": Keyword(None, Role.DRAWS),
    "streams": Keyword(None, Role.DRAWS, always_stored=False),
    "correlations": Keyword(None, Role.DRAWS, always_stored=False),
    "design": Keyword("lhs", Role.DRAWS),
    "second_order": Keyword(False, Role.DRAWS, flag),
    "n": Keyword(None, Role.DRAWS),
    "seed": Keyword(None, Role.DRAWS),
    "outputs": Keyword(None, Role.SHOWS),
    "t_end": Keyword(defaults.T_END, Role.SHOWS, _years(1e-6)),
    "dt": Keyword(defaults.DT, Role.SHOWS, lambda value, name: number(value, name, POSITIVE)),
    "spin_up": Keyword(defaults.SPIN_UP, Role.SETS, _years(0)),
    "rtol": Keyword(defaults.RTOL, Role.SETS),
    "dtype": Keyword("float64", Role.SHOWS, _choice("float64", "float32")),
    "precision": Keyword("double", Role.SETS, _choice(*limits.RTOL)),
    "solver": Keyword("rk45", Role.SETS, _choice(*SOLVERS), always_stored=False),
    "changes": Keyword(None, Role.SETS, by_name=True, always_stored=False),
    "formulas": Keyword(None, Role.SETS, by_name=True, always_stored=False),
    "year_zero": Keyword(None, Role.SETS, calendar_year, always_stored=False),
    "model": Keyword(None, Role.MODEL),
    "n_jobs": Keyword(-1, Role.RUN, _workers),
    "out": Keyword(None, Role.RUN),
    "overwrite": Keyword(False, Role.RUN, flag),
    "compress": Keyword(False, Role.RUN, flag),
    "progress": Keyword(None, Role.RUN, lambda v, name: None if v is None else flag(v, name)),
    **dict.fromkeys(
        ("observed", "since", "until", "scale", "error", "log"), Keyword(None, Role.FIT)
    ),
    **dict.fromkeys(
        ("levers", "maximize", "minimize", "subject_to", "evaluations"), Keyword(None, Role.SEARCH)
    ),
}
DEFAULTS = {name: row.default for name, row in KEYWORDS.items()}


def keywords_for(role: Role) -> list[str]:
    return [name for name, row in KEYWORDS.items() if row.role in role]


def only(role: Role, given: Mapping[str, Any]) -> Keywords:
    return {name: value for name, value in given.items() if KEYWORDS[name].role in role}


def with_defaults(role: Role, given: Mapping[str, Any]) -> Keywords:
    """Every keyword of a role, checked as far as it can be by itself."""
    values = only(role, DEFAULTS | dict(given))
    return {k: check(v, k) if (check := KEYWORDS[k].check) else v for k, v in values.items()}


@dataclass(frozen=True)
class Solving:
    """How each member is solved, and what is kept of it.

    A field that is named after a keyword gets its checked value, and is stored with the result.
    """

    t_end: float
    dt: float
    spin_up: float
    rtol: float
    dtype: str
    precision: str
    solver: str
    outputs: tuple[str, ...] = ()
    formulas: tuple[tuple[str, str], ...] = ()  # (name, text); each may read the earlier ones
    model: Definition = HARMONEY
    chosen_times: tuple[float, ...] = ()  # for the series, in place of those that dt gives
    in_goods: bool = False  # money stays as the solver holds it, and cannot overflow

    @property
    def n_times(self) -> int:
        # The tolerance keeps 0.1 * 3 from adding a time a hair before t_end.
        return len(self.chosen_times) or max(1, math.ceil(self.t_end / self.dt * (1 - 1e-12))) + 1

    @cached_property
    def times(self) -> Array:
        if self.chosen_times:
            return np.array(self.chosen_times)
        grid = np.arange(self.n_times - 1) * self.dt
        decimals = 12 - math.ceil(math.log10(self.t_end))  # so that .sel(time=0.3) finds its time
        return np.append(np.round(grid, min(decimals, 300)), self.t_end)

    @cached_property
    def requests(self) -> dict[str, Request]:
        """What each output asks for."""
        known = self.model.recordable.keys() | dict(self.formulas)
        asked = {name: parse_request(name, known) or Request(name) for name in self.outputs}
        return asked | {name: Request(name, FORMULA) for name in self.numbers if name in asked}

    @cached_property
    def numbers(self) -> frozenset[str]:
        """The formulas that read summaries and no series, and so are one number per member."""
        series, found = dict.fromkeys(self.model.recordable), set[str]()
        for name, text in self.formulas:
            words = [word for word in parse(text).names if word not in self.model.inputs]
            read = [Request(w, FORMULA) if w in found else parse_request(w, series) for w in words]
            kinds = {request.kind for request in read if request}
            if kinds and None not in kinds and "time" not in words:
                found.add(name)
            else:
                series[name] = None
        return frozenset(found)

    @property
    def series(self) -> list[str]:
        return [name for name, request in self.requests.items() if request.kind is None]

    @property
    def settings(self) -> Keywords:
        return {name: getattr(self, name) for name in SETTINGS}


# The keywords that go into a Solving as they are.
SETTINGS = [own.name for own in fields(Solving) if own.default is MISSING]
