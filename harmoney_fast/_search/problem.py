"""Check the keywords of a search before any work, and draw its futures."""

import re
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._diagnostics import warn
from .._errors import InputError, about, show, squash
from .._model.outcomes import END_TYPES, OUTCOMES
from .._model.summaries import match_request, parse_request
from .._results.front import COLUMNS, PARTS
from .._run.resolve import Resolved
from .._storage import capacity
from .._study import limits
from .._study.distributions import Distribution
from .._study.members import ONE_MEMBER, Members
from .._study.options import DEFAULTS, Keywords, Role, only
from .._study.outputs import parse_outputs
from .._study.sampling import draw_sample
from .._study.study import Design, Study
from .._study.values import as_list, input_names, mapping, whole_number
from .goals import Measure

USUAL_FUTURES, USUAL_EVALUATIONS = 64, 6400
FRESH = 10  # fresh futures for each that the search sees


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study  # its factors are those of the futures, and then the levers
    levers: dict[str, Distribution]
    goals: dict[str, Measure]
    limits: list[Measure]
    spelt: dict[str, str]  # the proper spelling of each name that these read
    dated: dict[str, str]  # those of them that are at a calendar year, each with its series
    searched: Members  # the futures that the search sees
    fresh: Members  # and those that judge its front
    given: Members | None  # the members that both were drawn from, if there are any
    evaluations: int
    seed: int

    @property
    def uncertain(self) -> list[str]:
        return [name for name in self.study.design.factors if name not in self.levers]


def _goals(keywords: Keywords) -> dict[str, Measure]:
    goals = {}
    for key, sign in (("maximize", -1), ("minimize", 1)):
        given = keywords.get(key)
        if isinstance(given, (str, list, tuple)):
            texts = [given] if isinstance(given, str) else given
            given = {re.sub(r"^[\W\d_]+|\W+", "_", str(t)).strip("_")[:60]: t for t in texts}
            if len(given) < len(texts):
                raise InputError(f"two goals of {key} would get one name; name them in a mapping")
        for name, text in mapping(given, key).items():
            if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_][\w -]{0,59}(?<! )", name):
                raise InputError(
                    f"{show(name)} cannot name a goal: use up to 60 letters, digits, spaces and "
                    "underscores, and begin with a letter"
                )
            if name in goals:
                raise InputError(f"the goal {name} is both maximized and minimized")
            with about(f"the goal {name}"):
                goals[name] = Measure(text, sign)
    if not 0 < len(goals) <= limits.GOALS:
        raise InputError(
            f"a search takes 1 to {limits.GOALS} goals in maximize and minimize, as in maximize="
            f'{{"output": "mean(real_gdp_mean)"}}; this has {len(goals):,}'
        )
    return goals


def _limits(given: object) -> list[Measure]:
    texts = [given] if isinstance(given, str) else as_list(given or [], "subject_to")
    if len(texts) > limits.SEARCH_LIMITS:
        raise InputError(f"subject_to has {len(texts):,} limits, of at most {limits.SEARCH_LIMITS}")
    measures = []
    for text in texts:
        with about(f"the limit {show(text)}"):
            measures.append(Measure(text, None))
    return measures


def _check_keywords(keywords: Keywords) -> None:
    for key, value in only(Role.DRAWS | Role.FIT, keywords).items():
        is_unused = value is None or key in ("vary", "n", "seed", "correlations")
        if not is_unused and value not in (DEFAULTS[key], {}):
            raise InputError(f"{key} does not apply to a search, which draws its own futures")


def _stated_levers(given: object) -> Keywords:
    levers = mapping(given, "levers")
    if not 0 < len(levers) <= limits.LEVERS:
        raise InputError(
            f'a search takes 1 to {limits.LEVERS} levers, as in {{"kappa_1": (1.1, 1.8)}}; '
            f"this has {len(levers):,}"
        )
    for name, reach in levers.items():
        if isinstance(reach, Mapping) and "weights" in reach:
            raise InputError(f"a lever is chosen, not drawn, so {name} can have no weights")
    return levers


def _study(resolved: Resolved, levers: Keywords) -> Study:
    """The study of the futures, with the levers as further factors. Every pairing is checked.

    `n` is left out, since a search takes it as the number of futures to draw or to choose.
    """
    draft = resolved.amended(n=None, design="lhs", outputs=[])
    study = replace(draft, levers=levers, usual_n=USUAL_FUTURES).study()
    if len(study.scenarios) > 1:
        raise InputError("a search is of one scenario; name one, and put the doubts in vary")
    return replace(study, has_scenario_axis=False)


def _levers(study: Study, stated: Keywords) -> dict[str, Distribution]:
    correlated = {name for pair in study.design.correlations for name in pair[:2]}
    levers = {}
    for name in input_names(stated, study.factors):
        lever = study.design.factors[name]
        if not lever or not lever.has_ends:
            raise InputError(f"the lever {name} takes a range or values, and no distribution")
        if name in correlated:
            raise InputError(f"{name} is a lever, which has no correlations")
        levers[name] = lever
    return levers


def _check_names_of_goals(goals: Collection[str], levers: Collection[str]) -> None:
    taken = [squash(name) for name in (*levers, *COLUMNS)]
    for name in goals:
        taken += [squash(name + part) for part in PARTS]
    for name in goals:
        if any(taken.count(squash(name + part)) > 1 for part in PARTS):
            raise InputError(f"the name of the goal {name} is taken in the result; choose another")


def _drawn(study: Study, names: list[str], kind: str, n: int, seed: int) -> Members:
    if not names:
        return ONE_MEMBER
    factors = {name: study.design.factors[name] for name in names}
    design = Design(kind, n, factors, seed, correlations=study.design.correlations)
    return Members(names, draw_sample(replace(study, design=design, members=None)))


def _from_members(given: Members, n: int, seeds: list[int]) -> tuple[Members, Members, Members]:
    """Those kept, and among them the searched and the fresh. Drawing from the kept changes none."""
    count = given.count
    if 2 * n > count:
        raise InputError(
            f"n = {n:,} leaves too few of the {count:,} members as fresh futures; take at most half"
        )
    if count < (1 + FRESH) * n:
        warn(
            "few-futures",
            f"only {count - n:,} members are left as fresh futures, and not {FRESH * n:,}, so the "
            "intervals are wider; lower n, or give more members",
        )
    first, second = map(np.random.default_rng, seeds)
    kept = given.some(np.sort(first.permutation(count)[: (1 + FRESH) * n]))
    order = second.permutation(kept.count)
    return kept, kept.some(order[:n]), kept.some(order[n:])


def _futures(
    study: Study, uncertain: list[str], n: int, seed: int
) -> tuple[Members | None, Members, Members]:
    """The members that were kept, if any are given; the searched futures; and the fresh ones."""
    seeds = np.random.SeedSequence(seed).generate_state(2).tolist()
    members = study.members
    if members is None or not uncertain:
        # The fresh ones are independent, as the bootstrap of their intervals assumes.
        searched = _drawn(study, uncertain, "lhs", n, seeds[0])
        return None, searched, _drawn(study, uncertain, "random", FRESH * n, seeds[1])
    # Each gets the paths of noise that a run with this seed would give it.
    factors = {name: study.design.factors[name] for name in uncertain}
    futures = replace(study, design=replace(study.design, factors=factors, seed=seed))
    return _from_members(futures.members_with(draw_sample(futures)), n, seeds)


def _spelling(name: str, study: Study) -> str:
    solving = study.solving
    series = solving.model.series | dict(solving.formulas)
    others = (*study.design.factors, *solving.model.inputs, *END_TYPES, *OUTCOMES)
    proper = (
        name
        if name in others
        else match_request(name, series, others, "see `harmoney list outputs`")
    )
    if proper in series and proper not in solving.numbers:
        raise InputError(
            f"{proper} is a series; each future needs one number, such as {proper}_mean, "
            f"{proper}_max or {proper}_final"
        )
    return proper


def _with_outputs(study: Study, names: set[str]) -> tuple[Study, dict[str, str]]:
    """The study that keeps what these names need, and the series of each at a calendar year."""
    solving = study.solving
    axis = study.time_axis
    series = solving.model.series | dict(solving.formulas)
    outputs = []
    dated = {}
    for name in sorted(names - {*study.design.factors, *solving.model.inputs}):
        request = parse_request(name, series)
        if request is None:
            continue
        if request.year is None or not axis.reads_as_calendar_year(request.year):
            outputs.append(name)
            continue
        first, last = axis.calendar_span()
        if not first <= request.year <= last:
            raise InputError(
                f"{name}: all futures reach only the calendar years {np.ceil(first):.0f} to "
                f"{np.floor(last):.0f}; raise t_end"
            )
        dated[name] = request.series
        outputs.append(request.series)
    return study.solved(outputs=parse_outputs(outputs, solving, solving.formulas, ())), dated


def _spellings(
    study: Study, measures: list[tuple[str, Measure]], levers: Collection[str]
) -> dict[str, str]:
    """The proper spelling of each name that the goals and limits read."""
    has_futures = len(study.design.factors) > len(levers)
    spelt: dict[str, str] = {}
    for label, measure in measures:
        with about(f"the {'limit' if measure.sign is None else 'goal'} {show(label)}"):
            spelt |= {name: _spelling(name, study) for name in measure.names}
            loose = list(measure.loose([name for name in spelt if spelt[name] in levers]))
            if loose and has_futures:
                raise InputError(
                    f"{loose[0]} differs between the futures; reduce it with mean, median, "
                    f"quantile, lowest, highest or share, as in mean({loose[0]})"
                )
    return spelt


def _sizes(keywords: Keywords, study: Study, has_futures: bool) -> tuple[int, int]:
    """How many futures the search sees, and how many policies it may try."""
    n = keywords.get("n")
    if not has_futures and n not in (None, 1):
        raise InputError("without vary there is one future; leave n out, or say what is uncertain")
    if n is None and study.members:
        n = min(USUAL_FUTURES, max(study.members.count // 2, 1))
    n = whole_number(USUAL_FUTURES if n is None else n, "n", 1)
    stated = keywords.get("evaluations")
    evaluations = whole_number(USUAL_EVALUATIONS if stated is None else stated, "evaluations", 1)
    if n > limits.FUTURES or evaluations > limits.POLICIES or n * evaluations > limits.MEMBERS:
        raise InputError(
            f"a search takes up to {limits.FUTURES:,} futures, {limits.POLICIES:,} policies and "
            f"{limits.MEMBERS:,} runs; lower n or evaluations"
        )
    return n, evaluations


def check_problem(resolved: Resolved) -> Problem:
    keywords = resolved.keywords
    _check_keywords(keywords)
    stated = _stated_levers(keywords.get("levers"))
    goals = _goals(keywords)
    bounds = _limits(keywords.get("subject_to"))
    study = _study(resolved, stated)
    levers = _levers(study, stated)
    _check_names_of_goals(goals, levers)
    spelt = _spellings(study, [*goals.items(), *((limit.text, limit) for limit in bounds)], levers)

    uncertain = [name for name in study.design.factors if name not in levers]
    n, evaluations = _sizes(keywords, study, bool(uncertain))
    seed = secrets.randbits(63) if study.design.seed is None else study.design.seed
    kept, searched, fresh = _futures(study, uncertain, n, seed)
    study, dated = _with_outputs(study, set(spelt.values()))
    study = replace(study, design=replace(study.design, n=searched.count))
    # A policy meets all fresh futures at once, and a calendar copies their series.
    capacity.check_memory(study.with_members(fresh), copies=2, way_out="lower n, or raise dt")
    return Problem(
        study, levers, goals, bounds, spelt, dated, searched, fresh, kept, evaluations, seed
    )
