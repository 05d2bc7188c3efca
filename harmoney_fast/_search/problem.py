"""Check the keywords of a search before any work, and draw its futures."""

import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._diagnostics import warn
from .._errors import InputError, about, show, squash
from .._model.outcomes import END_TYPES, OUTCOMES
from .._model.summaries import AT, match_request, parse_request
from .._results.front import COLUMNS, PARTS
from .._run.resolve import Resolved
from .._study import limits
from .._study.check import read_vary
from .._study.distributions import Distribution
from .._study.members import Members
from .._study.options import DEFAULTS, Keywords, Role, only
from .._study.outputs import parse_outputs
from .._study.sampling import draw_sample
from .._study.study import YEAR_ZERO, Carried, Design, Sample, Study
from .._study.values import as_list, input_name, input_names, mapping, whole_number
from .goals import Measure

USUAL_FUTURES, USUAL_EVALUATIONS = 64, 6400
FRESH = 10  # fresh futures for each that the search sees


class Futures(NamedTuple):
    sample: Sample
    carried: dict[str, Carried]  # over these futures

    def some(self, rows: Any) -> "Futures":
        carried = {name: c._replace(values=c.values[rows]) for name, c in self.carried.items()}
        return Futures(self.sample[rows], carried)


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study  # its factors are those of the futures, and then the levers
    levers: dict[str, Distribution]
    goals: dict[str, Measure]
    limits: list[Measure]
    spelt: dict[str, str]  # the proper spelling of each name that these read
    dated: set[str]  # those of them that are at a calendar year
    searched: Futures
    fresh: Futures
    given: Futures | None  # the members that both were drawn from, if there are any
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


def _study(resolved: Resolved, levers: Keywords) -> tuple[Study, Members | None]:
    """One in which futures and levers all vary, so that every pairing of them is checked."""
    keywords, amended = resolved.keywords, dict[str, Any]()
    vary, names = keywords.get("vary"), resolved.factors()
    futures = (
        [] if vary is None or (isinstance(vary, Mapping) and not vary) else read_vary(vary, names)
    )
    if isinstance(futures, Members):
        columns = zip(futures.names, futures.values.T, strict=True)
        entries = {name: {"values": [column.min(), column.max()]} for name, column in columns}
        if futures.year_zero is not None:
            amended["zero_range"] = futures.year_zero.min(), futures.year_zero.max()
    else:
        entries = {entry.name: entry.distribution for entry in futures}
    uncertain = {t for name in entries for t in names[input_name(name, names)].targets}
    for name in levers:
        if isinstance(levers[name], Mapping) and "weights" in levers[name]:
            raise InputError(f"a lever is chosen, not drawn, so {name} can have no weights")
        if uncertain.intersection(names[input_name(name, names)].targets):
            raise InputError(
                f"{name} is both a lever and uncertain. Take it out of one; or move each "
                'future\'s own value, by a change with "by" or "factor" whose size is the lever'
            )
    amended |= {"vary": entries | levers, "levers": list(levers), "n": 1, "design": "lhs"}
    study = replace(resolved, design=None, carried={}).study(**amended, outputs=[])
    if len(study.scenarios) > 1:
        raise InputError("a search is of one scenario; name one, and put the doubts in vary")
    return replace(study, has_scenario_axis=False), futures if isinstance(
        futures, Members
    ) else None


def _drawn(study: Study, names: list[str], kind: str, n: int, seed: int) -> Futures:
    factors = {name: study.design.factors[name] for name in names}
    design = Design(kind, n, factors, seed, correlations=study.design.correlations)
    sample = draw_sample(replace(study, design=design)) if names else None
    return Futures(np.empty((1, 0)) if sample is None else sample, {})


def _from_members(given: Futures, n: int, seeds: list[int]) -> tuple[Futures, Futures, Futures]:
    """Those kept, and among them the searched and the fresh. Drawing from the kept changes none."""
    count = len(given.sample)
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
    order = second.permutation(len(kept.sample))
    return kept, kept.some(order[:n]), kept.some(order[n:])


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


def _with_outputs(study: Study, names: set[str], zeros: Array | None) -> tuple[Study, set[str]]:
    """A year after t_end is a calendar year, where the futures have a year zero."""
    solving, outputs, dated = study.solving, [], set()
    series = solving.model.series | dict(solving.formulas)
    for name in sorted(names - {*study.design.factors, *solving.model.inputs}):
        if not (request := parse_request(name, series)):
            continue
        if request.kind == AT and zeros is not None and (year := request.year or 0) > solving.t_end:
            if not zeros.max() <= year <= zeros.min() + solving.t_end:
                raise InputError(
                    f"{name}: all futures reach only the calendar years {np.ceil(zeros.max()):.0f} "
                    f"to {np.floor(zeros.min() + solving.t_end):.0f}; raise t_end"
                )
            dated.add(name)
        outputs.append(request.series if name in dated else name)
    return study.solved(outputs=parse_outputs(outputs, solving, solving.formulas, ())), dated


def check_problem(resolved: Resolved) -> Problem:
    keywords = resolved.keywords
    for key, value in only(Role.DRAWS | Role.FIT, keywords).items():
        if key not in ("vary", "n", "seed", "correlations") and value not in (
            None,
            DEFAULTS[key],
            {},
        ):
            raise InputError(f"{key} does not apply to a search, which draws its own futures")
    given = mapping(keywords.get("levers"), "levers")
    if not 0 < len(given) <= limits.LEVERS:
        raise InputError(
            f'a search takes 1 to {limits.LEVERS} levers, as in {{"kappa_1": (1.1, 1.8)}}; '
            f"this has {len(given):,}"
        )
    goals, bounds = _goals(keywords), _limits(keywords.get("subject_to"))
    study, members = _study(resolved, given)
    levers: dict[str, Distribution] = {}
    for name in input_names(given, study.factors):
        if not (lever := study.design.factors[name]) or not lever.has_ends:
            raise InputError(f"the lever {name} takes a range or values, and no distribution")
        levers[name] = lever
    uncertain = [name for name in study.design.factors if name not in levers]
    in_order = {name: study.design.factors[name] for name in (*uncertain, *levers)}
    study = replace(study, design=replace(study.design, factors=in_order))
    for name in {name for pair in study.design.correlations for name in pair[:2]} & {*levers}:
        raise InputError(f"{name} is a lever, which has no correlations")
    if members and study.design.correlations:
        raise InputError("members that are given cannot take correlations")
    taken = [
        *map(squash, (*levers, *COLUMNS)),
        *(squash(name + p) for name in goals for p in PARTS),
    ]
    for name in (name for name in goals if any(taken.count(squash(name + p)) > 1 for p in PARTS)):
        raise InputError(f"the name of the goal {name} is taken in the result; choose another")

    spelt: dict[str, str] = {}
    for label, measure in (*goals.items(), *((one.text, one) for one in bounds)):
        with about(f"the {'limit' if measure.sign is None else 'goal'} {show(label)}"):
            spelt |= {name: _spelling(name, study) for name in measure.names}
            fixed = [k for k, v in spelt.items() if v in levers]
            for name in measure.loose(fixed) if uncertain else ():
                raise InputError(
                    f"{name} differs between the futures; reduce it with mean, median, quantile, "
                    f"lowest, highest or share, as in mean({name})"
                )

    usual = min(USUAL_FUTURES, max(len(members.values) // 2, 1)) if members else USUAL_FUTURES
    n = whole_number(usual if keywords.get("n") is None else keywords["n"], "n", 1)
    if not uncertain and keywords.get("n") not in (None, 1):
        raise InputError("without vary there is one future; leave n out, or say what is uncertain")
    evaluations = keywords.get("evaluations")
    evaluations = whole_number(
        USUAL_EVALUATIONS if evaluations is None else evaluations, "evaluations", 1
    )
    if n > limits.FUTURES or evaluations > limits.POLICIES or n * evaluations > limits.MEMBERS:
        raise InputError(
            f"a search takes up to {limits.FUTURES:,} futures, {limits.POLICIES:,} policies and "
            f"{limits.MEMBERS:,} runs; lower n or evaluations"
        )
    seed = secrets.randbits(63) if study.design.seed is None else study.design.seed
    seeds = np.random.SeedSequence(seed).generate_state(2).tolist()
    kept, zeros = None, None if study.year_zero is None else np.array([study.year_zero])
    if members and uncertain:
        carried = {k: c for k, c in resolved.carried.items() if k.startswith("scale_")}
        for name, scale in carried.items():  # from here on it tells the unit of the data
            if data := resolved.carried.get(name.replace("scale_", "observed_", 1)):
                carried[name] = scale._replace(
                    attributes={"units": data.attributes.get("units", "")}
                )
        if members.year_zero is not None:
            zeros = members.year_zero
            carried["year_zero"] = Carried(zeros, YEAR_ZERO)
        draws = uncertain[len(members.names) :]
        paths = (
            _drawn(study, draws, "random", len(members.values), seed).sample
            if draws
            else members.values[:, :0]
        )
        futures = Futures(np.hstack([members.values, paths]), carried)
        kept, searched, fresh = _from_members(futures, n, seeds)
    else:
        # The fresh ones are independent, as the bootstrap of their intervals assumes.
        searched = _drawn(study, uncertain, "lhs", n, seeds[0])
        fresh = _drawn(study, uncertain, "random", FRESH * n, seeds[1])
    study, dated = _with_outputs(study, set(spelt.values()), zeros)
    return Problem(
        study, levers, goals, bounds, spelt, dated, searched, fresh, kept, evaluations, seed
    )
