"""Run the policies of a search as scenarios: "no policy", and then each of its front."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from .._diagnostics import warn
from .._errors import listed, show
from .._model.harmoney.parameters import targets_of
from .._model.quantities import INITIAL
from .._results.front import LEVER, Front, reading_front
from .._results.result import Result
from .._results.stored import is_result
from .._study.draft import Draft, PolicyLever
from .._study.layer import Layer
from .._study.options import DEFAULTS, Keywords
from .._study.overrides import (
    Changes,
    Origin,
    changes_on_top,
    merged,
    overlaps,
    values_on_top,
    without,
)
from .._study.policy import whole_scenario, without_followers
from .._study.scenarios import NamedScenario, Scenarios, parse_scenarios
from .._study.study import Study
from .reruns import model_of

AnyDraft = TypeVar("AnyDraft", bound=Draft)

# The keywords under which a search, and a choice among its policies, wait while layers are merged.
SEARCH = "search"
_CHOICE = "choice of policies"


def set_aside(given: Keywords) -> Keywords:
    """Move a `scenario` that is a search to the keyword SEARCH."""
    scenario = given.get("scenario")
    is_name = isinstance(scenario, str) and not scenario.endswith(".nc")
    if is_name or not is_result(scenario):
        return dict(given)
    return {key: value for key, value in given.items() if key != "scenario"} | {SEARCH: scenario}


def with_other_scenarios(stored: Keywords, given: Keywords) -> tuple[Keywords, Keywords]:
    """The keywords of a file that names a search, and of a call that names scenarios.

    Names may choose among the policies. A mapping replaces them.
    """
    if isinstance(given["scenario"], Mapping):
        return {key: value for key, value in stored.items() if key != SEARCH}, given
    others = {key: value for key, value in given.items() if key != "scenario"}
    return stored | {_CHOICE: given["scenario"]}, others


def levers_of(result: Result) -> dict[str, PolicyLever]:
    """Those that a run of policies has kept."""
    levers = {}
    for name, coordinate in result.ds.coords.items():
        if LEVER in coordinate.attrs and coordinate.dims == ("scenario",):
            values = dict(zip(result.scenarios, coordinate.values, strict=False))
            levers[str(name)] = PolicyLever(values, coordinate.attrs)
    return levers


def _overruled_by_search(layer: Layer, front: Front) -> list[str]:
    """What a layer sets or changes otherwise than the search did."""
    search = front.study
    (scenario,) = search.scenarios
    decided = set(search.fixed_in(scenario))
    for lever in front.levers:
        decided.update(search.factors[lever].targets)
    overruled = []
    for name, value in layer.fixed.items():
        targets = decided.intersection(targets_of(name))
        if any(search.base_values[scenario][target] != value for target in targets):
            overruled.append(name.removeprefix(INITIAL))
    theirs = search.changes_in(scenario)
    for name, change in (layer.changes or {}).items():
        if any(not change.states_the_same(theirs.get(key, change)) for key in targets_of(name)):
            overruled.append(change.called(name).removeprefix("the "))
    return overruled


def _warn_of_other_setting(name: str, judged: object, now: object) -> None:
    if judged != now:
        warn(
            "other-settings",
            f"the search judged its policies with {name} = {show(judged)}, and this run has "
            f"{show(now)}",
        )


def _warn_of_other_settings(layer: Layer, front: Front) -> None:
    search = front.study
    if overruled := _overruled_by_search(layer, front):
        warn(
            "no-effect",
            f"the search has its own {listed(overruled, most=6)}, and its policies run with that. "
            "To judge them with yours, run the search again",
        )
    spin_up = layer.keywords.get("spin_up", DEFAULTS["spin_up"])
    _warn_of_other_setting("spin_up", search.solving.spin_up, spin_up)
    is_dated = any(change.calendar for change in search.changes_in(search.scenarios[0]).values())
    year_zero = layer.keywords.get("year_zero")
    if is_dated and None not in (search.year_zero, year_zero):
        _warn_of_other_setting("year_zero", search.year_zero, year_zero)


def _around(shared: Changes, searched: Changes) -> tuple[Changes, Changes]:
    """The shared changes that the search lacks: those before any of its own, and those after.

    One that goes `with` a change of the search comes after too.
    """
    before: Changes = {}
    after: Changes = {}
    side = before
    for name, change in shared.items():
        lacking = without({name: change}, searched)
        if name not in lacking or overlaps(change.leader, searched):
            side = after
        side.update(lacking)
    return before, after


def _with_policies(layer: Layer, policies: Mapping[str, NamedScenario], search: Study) -> Layer:
    """Each policy holds all that the search set and changed, so no other layer repeats that."""
    searched = whole_scenario(search).changes
    shared, after = _around(layer.changes or {}, searched)
    named = {}
    for name, policy in policies.items():
        unmade = searched.keys() - policy.changes.keys()
        changes = without_followers(policy.changes | after, unmade)
        named[name] = replace(policy, changes=changes)
    return replace(layer, changes=shared, scenarios=Scenarios(tuple(named), named))


def under_policies(members: Layer, search: object) -> Layer:
    """The layer of a result whose members are to run a search's policies, with no scenarios.

    If it has one scenario, of the search's base, then what that sets and changes stays.
    """
    assert members.scenarios is not None
    held, *others = members.scenarios.running().values()
    layer = replace(members, scenarios=None)
    with reading_front(search) as front:
        base = whole_scenario(front.study).base
    if not others and held.base != base:
        warn(
            "other-settings",
            f"these members ran {held.base}, and now run {base}, on which the search judged its "
            "policies",
        )
    if others or held.base != base:
        return layer
    fixed = values_on_top(members.fixed, held.fixed)
    changes = changes_on_top(members.changes or {}, held.changes)
    return Layer(members.keywords, params=fixed, changes=changes)


def seed_of_noise(search: object) -> Keywords:
    """That of a search with noise, so that given members get the paths that they were judged on."""
    with reading_front(search) as front:
        return {"seed": front.record["seed"]} if front.study.noises else {}


def put_in(draft: AnyDraft, has_members: bool = False) -> AnyDraft:
    """Make the policies of a search that was set aside the scenarios."""
    keywords = dict(draft.keywords)
    source = keywords.pop(SEARCH, None)
    names = keywords.pop(_CHOICE, None)
    if source is None:
        return draft
    with reading_front(source) as front:
        model_of(front, draft.model, "the search")
        policies = front.scenarios()
        levers = {}
        for name in front.levers:
            column = [front.lever_without_policy(name), *front.column(name)]
            values = dict(zip(policies, column, strict=True))
            levers[name] = PolicyLever(values, dict(front.ds[name].attrs))
    if keywords.get("year_zero") is None and not has_members:
        keywords["year_zero"] = front.study.year_zero
    layer = replace(draft.layer, keywords=keywords)
    _warn_of_other_settings(layer, front)
    layer = _with_policies(layer, policies, front.study)
    if names is not None:
        choice = parse_scenarios(names, draft.model, policies)
        layer = merged(layer, Layer(scenarios=choice), Origin.STUDY_FILE)
    return replace(draft, layer=layer, policy_levers=levers)
