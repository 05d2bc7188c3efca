"""The one way from a call, a study file or a result to a study.

This module finds the layers and reads them. `_study/overrides.py` merges them, and
`_study/check.py` checks the whole.
"""

import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._diagnostics import collecting, warn
from .._errors import InputError, about, match_name, show
from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .._model.harmoney.scenarios import SCENARIOS
from .._results.result import Result, reading
from .._results.stored import is_result, kind_in, path_of, source_of_study
from .._storage import files
from .._storage.kinds import Kind, in_words, wrong_kind
from .._study.check import check_draft
from .._study.draft import Draft, Inheritance
from .._study.layer import PARSED, Layer, parse_layer
from .._study.members import ONE_MEMBER
from .._study.options import DEFAULTS, Keywords, Role, keywords_for, only
from .._study.overrides import BY_NAME, Origin, merged
from .._study.policy import with_values
from .._study.sampling import draw_sample, with_seed
from .._study.scenarios import Scenarios
from .._study.study import EXPLICIT, Study
from .._study.study_file import read_study_file
from .._study.values import whole_number
from . import policies
from .reruns import assigned_columns, members_of, model_of, require_one_run

_NO_DESIGN = {name: DEFAULTS[name] for name in keywords_for(Role.DRAWS) if name != "seed"}


@dataclass(frozen=True)
class Resolved(Draft):
    """Everything that a call asks for, and the files that it came from."""

    path: Path | None = None  # of the study file or the result
    source: object = None  # the result whose members are run

    def study(self) -> Study:
        """Check it."""
        with about(self.path):
            return check_draft(self)

    @property
    def model_file(self) -> Path | None:
        model = self.keywords.get("model")
        if isinstance(model, (str, os.PathLike)):
            return files.as_path(model, "model").resolve()
        return None

    def with_defaults(self, defaults: Keywords) -> "Resolved":
        """With options of running, for where no layer has them."""
        return self.amended(**defaults | self.keywords)

    def run_options(self, *inputs: object) -> Keywords:
        """How and where to run. The output may be no input, nor one of these further ones."""
        options = only(Role.RUN, self.keywords)
        own = self.path, self.source, self.keywords.get("vary"), self.keywords.get("model")
        if options.get("out") is not None:
            for given in (*own, *inputs):
                files.refuse_input(files.as_path(options["out"], "out"), given)
        return options


def spelt(given: Keywords, roles: Role = Role.ANY) -> Keywords:
    known = keywords_for(roles)
    return {match_name(key, known, "keyword"): value for key, value in given.items()}


def _lower_layer(
    stored: Keywords, model: Definition, replaced: Collection[str], own_scenarios: Collection[str]
) -> Layer:
    """What the call replaces need not be right: it may have been written for another model."""
    doubtful = set(PARSED).intersection(replaced)
    if doubtful:
        with suppress(InputError):
            return parse_layer(stored, model, own_scenarios)
    needed = {key: value for key, value in stored.items() if key not in doubtful}
    return parse_layer(needed, model, own_scenarios)


def _call_on_keywords(
    stored: Keywords | None,
    given: Keywords,
    model: Definition,
    adding: Collection[str],
    own_scenarios: Collection[str] = (),
) -> Layer:
    """Merge a call with the keywords of a file, if there is one. A search stays a keyword.

    `own_scenarios` are those of a result that will lie under both.
    """
    given = policies.set_aside(given)
    if stored is None:
        return parse_layer(given, model, own_scenarios)
    stored = policies.set_aside(stored)
    if policies.SEARCH in stored and "scenario" in given:
        stored, given = policies.with_other_scenarios(stored, given)
    lower = _lower_layer(stored, model, given.keys() - set(adding), own_scenarios)
    if lower.scenarios and lower.scenarios.named:
        own_scenarios = lower.scenarios.named
    return merged(lower, parse_layer(given, model, own_scenarios), Origin.STUDY_FILE, adding)


def on_stored(
    stored: Keywords | None, given: Keywords, model: Definition, adding: Collection[str] = ()
) -> Resolved:
    """A call on top of keywords that bring no members of a result."""
    layer = _call_on_keywords(stored, given, model, adding)
    return policies.put_in(Resolved(layer, model))


def _layer_of(result: Result, model: Definition, keywords: Keywords) -> Layer:
    """A result's settings, for the scenarios that it really holds, with these keywords of ours."""
    layer = parse_layer(result.study.to_dict() | keywords, model)
    assert layer.scenarios is not None
    present = tuple(dict.fromkeys(map(result.as_run, result.scenarios)))
    return replace(layer, scenarios=layer.scenarios.holding(present, "scenario" in result.ds.dims))


def _on_result(
    result: Result, lower: Layer, upper: Layer, model: Definition, adding: Collection[str]
) -> Resolved:
    origin = Origin.FIT if result.is_fit else Origin.RESULT
    if policies.SEARCH in upper.keywords:
        lower = policies.under_policies(lower, upper.keywords[policies.SEARCH])
        shared = merged(lower, upper, origin, adding)
        return policies.put_in(Resolved(shared, model), has_members=True)
    resolved = Resolved(merged(lower, upper, origin, adding), model)
    if upper.scenarios is None or upper.scenarios.is_choice:
        return replace(resolved, policy_levers=policies.levers_of(result))
    return resolved


def with_new_draws(result: Result, given: Keywords, model: Definition) -> Resolved:
    """The study of a drawn result, before its sample is drawn."""
    lower = _layer_of(result, model, {})
    upper = parse_layer(given, model)
    inheritance = Inheritance(True, (), tuple(result.design.factors))
    return replace(_on_result(result, lower, upper, model, ()), inheritance=inheritance)


def _rerun(
    result: Result,
    upper: Layer,
    model: Definition,
    adding: Collection[str],
    takes_assigned: bool = True,
) -> Resolved:
    """The members and scenarios that a result really holds, unless the call draws others.

    The stored sample is used, since another version of SciPy may draw another from the seed.
    """
    require_one_run(result)
    is_drawn = result.design.kind != EXPLICIT
    varied = tuple(result.design.factors)
    has_new_vary = "vary" in upper.keywords
    if has_new_vary or (is_drawn and upper.keywords.keys() & keywords_for(Role.DRAWS)):
        lower = _layer_of(result, model, {} if is_drawn else _NO_DESIGN)
        inheritance = Inheritance() if has_new_vary else Inheritance(True, (), varied)
        return replace(_on_result(result, lower, upper, model, adding), inheritance=inheritance)

    members = members_of(result)
    own: Keywords = dict(_NO_DESIGN)
    if np.all(members.year_zero == result.study.year_zero):  # it stands for the keyword
        members = replace(members, year_zero=None)
    elif members.year_zero is not None:
        own["year_zero"] = None
    if result.kind is Kind.STEADY_STATE:  # it kept no series, and a run is to have the usual ones
        own["outputs"] = None
    if policies.SEARCH in upper.keywords:
        own |= policies.seed_of_noise(upper.keywords[policies.SEARCH])
    lower = _layer_of(result, model, own | {"vary": members})
    resolved = _on_result(result, lower, upper, model, adding)
    resolved = replace(resolved, inheritance=Inheritance(True, (), varied))

    assigned = assigned_columns(result, resolved) if takes_assigned else None
    if assigned:
        members = members.with_columns(assigned.names, assigned.values)
    is_whole = is_drawn and result.has_all_members and members.names == list(varied)
    new = tuple(assigned.names) if assigned else ()
    inheritance = Inheritance(True, new, varied, result.design if is_whole else None)
    return replace(resolved.amended(vary=members), inheritance=inheritance)


def _label(source: object) -> object:
    return source if isinstance(source, (str, os.PathLike)) else "this result"


def _of_result(source: object, given: Keywords, adding: Collection[str]) -> Resolved:
    """`run_study` on a result: the call's keywords replace those that it stores."""
    if is_result(given.get("vary")):
        raise InputError("a result brings its own members; give the other one to run_ensemble")
    with reading(source) as result:
        model = model_of(result, given.get("model"), _label(source))
        upper = parse_layer(policies.set_aside(given), model, result.study.named)
        return replace(_rerun(result, upper, model, adding), source=source)


def _on_members(
    source: object, stored: Keywords | None, given: Keywords, adding: Collection[str]
) -> Resolved:
    """`vary` is a result: its members, with the other keywords on top of its settings."""
    stated = (stored or {}) | given
    if stated.get("scenario") is None:
        given = {key: value for key, value in given.items() if key != "scenario"}
    with reading(source) as result:
        model = model_of(result, stated.get("model"), _label(source))
        call = _call_on_keywords(stored, given, model, adding, result.study.named)
        keywords = {key: value for key, value in call.keywords.items() if value is not None}
        del keywords["vary"]
        n = keywords.pop("n", None)
        seed = keywords.pop("seed", None)
        drawing = [key for key in keywords_for(Role.DRAWS) if key in keywords]
        if drawing:
            raise InputError(
                f"{drawing[0]} cannot be used with the members of a result, which are given"
            )
        resolved = _rerun(result, replace(call, keywords=keywords), model, BY_NAME)
        has_paths = bool(result.draws)
    resolved = replace(resolved, source=source)

    if "levers" in keywords:  # a search chooses n of them, by its seed
        return resolved.amended(n=n, seed=seed)
    count = resolved.keywords["vary"].count
    if n is not None and whole_number(n, "n") != count:
        raise InputError(
            f"n = {show(n)} cannot be used with the members of a result; it has {count:,}. "
            "For fewer, pass .isel(member=slice(n)) of it"
        )
    if seed is None:
        return resolved
    may_add_noise = stated.get("changes") is not None or stated.get("scenario") is not None
    if has_paths and not may_add_noise:
        warn("no-effect", "seed has no effect: these members keep their paths of noise")
    return resolved.amended(seed=seed)


def resolve(
    given: Keywords,
    file: object = None,
    defaults: Keywords | None = None,
    adding: Collection[str] = (),
) -> Resolved:
    """Gather a study from the keywords of a call, on top of a study file or a result file.

    `defaults` are options of running, for where neither has them. The keywords that are listed in
    `adding` go on top of the file's own, where they would otherwise replace them.
    """
    source = None if file is None else source_of_study(file)
    path = path_of(source)
    with about(path):
        if is_result(source):
            resolved = _of_result(source, given, adding)
        else:
            resolved = _of_keywords(read_study_file(path) if path else None, given, adding)
    return replace(resolved.with_defaults(defaults or {}), path=path)


def _of_keywords(stored: Keywords | None, given: Keywords, adding: Collection[str]) -> Resolved:
    stated = (stored or {}) | given
    if is_result(stated.get("vary")) and "observed" not in stated:
        return _on_members(stated["vary"], stored, given, adding)
    return on_stored(stored, given, definition_of(stated.get("model")), adding)


def study_of(result: Result, model: object, **keywords: object) -> Study:
    """The study that made a result, for an analysis that solves some of it again."""
    definition = model_of(result, model)
    with collecting():  # the run has warned of its input already
        upper = parse_layer(keywords, definition, result.study.named)
        return _rerun(result, upper, definition, (), takes_assigned=False).study()


def holds_members(scenario: object) -> bool:
    """Whether a `scenario` is a result whose members are to be run, and no name and no search."""
    is_name = isinstance(scenario, str) and scenario in SCENARIOS
    return not is_name and kind_in(scenario) not in (None, Kind.SEARCH)


def _stated(given: Keywords) -> Keywords:
    return {key: value for key, value in given.items() if value is not None}


def study_of_runs(scenario: object, given: Keywords) -> Study:
    """From any form of `scenario`, for an analysis that makes its own runs. None is not given."""
    if holds_members(scenario):
        return with_seed(resolve(_stated(given) | {"vary": scenario}).study())
    return with_seed(resolve({"scenario": scenario, "vary": ONE_MEMBER} | _stated(given)).study())


def require_one_member(scenario: object, function: str) -> None:
    """`scenario` may have any of its forms."""
    if not holds_members(scenario):
        return
    with reading(scenario) as result:
        count = result.ds.sizes.get("member", 1)
    if count != 1:
        raise InputError(
            f"{function} solves one member, and this is {in_words(result.kind)} that has "
            f"{count:,}; choose one, as in .isel(member=7), or give them all to hf.run_ensemble"
        )


def require_one_run_in(scenario: object, function: str) -> None:
    """As `require_one_member`. A search is refused too, as it always gives several scenarios."""
    if kind_in(scenario) is Kind.SEARCH:
        raise wrong_kind("this", Kind.SEARCH, "one scenario")
    require_one_member(scenario, function)


def require_one_scenario(names: Collection[str], function: str) -> None:
    if len(names) != 1:
        raise InputError(
            f"{function} takes one scenario, and this has {len(names):,}; name or select one"
        )


def resolve_one_run(scenario: object, given: Keywords, function: str) -> Resolved:
    """From any form of `scenario` that is one run. A member's own values become settings."""
    require_one_run_in(scenario, function)
    if not holds_members(scenario):
        resolved = resolve({"scenario": scenario} | _stated(given))
        assert resolved.layer.scenarios is not None
        require_one_scenario(resolved.layer.scenarios.names, function)
        return resolved
    resolved = resolve(_stated(given) | {"vary": scenario, "outputs": []})
    study = with_seed(resolved.study())
    require_one_scenario(study.scenarios, function)
    values = dict(zip(study.design.factors, draw_sample(study)[0].tolist(), strict=True))
    (name,) = study.scenarios
    scenarios = Scenarios((name,), {name: with_values(study, values)}, has_axis=False)
    keywords = study.solving.settings | {"title": study.title}
    if study.years_zero is not None:
        keywords["year_zero"] = study.years_zero.item()
    return Resolved(Layer(keywords, scenarios=scenarios), resolved.model)
