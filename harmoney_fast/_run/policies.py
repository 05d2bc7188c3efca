"""Run the policies of a search as scenarios: "no policy", and then each of its front."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from .._diagnostics import warn
from .._errors import listed, show
from .._model.harmoney.parameters import targets_of
from .._model.quantities import INITIAL
from .._results.front import LEVER, reading_front
from .._results.result import Result
from .._results.stored import is_result
from .._study.draft import Draft, PolicyLever
from .._study.layer import Layer
from .._study.options import DEFAULTS, Keywords
from .._study.overrides import Changes, Origin, merged, values_on_top, without
from .._study.policy import whole_scenario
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


def _warn_of_other_settings(layer: Layer, search: Study) -> None:
    """Where the run says otherwise than the search did."""
    searched = whole_scenario(search)
    overruled = []
    for name, value in layer.fixed.items():
        if any(searched.fixed.get(target, value) != value for target in targets_of(name)):
            overruled.append(name.removeprefix(INITIAL))
    theirs = search.changes_in(search.scenarios[0])
    for name, change in (layer.changes or {}).items():
        if any(not change.states_the_same(theirs.get(key, change)) for key in targets_of(name)):
            overruled.append(change.called(name).removeprefix("the "))
    if overruled:
        warn(
            "no-effect",
            f"the search has its own {listed(overruled, most=6)}, and its policies run with that. "
            "To judge them with yours, run the search again",
        )
    spin_up = layer.keywords.get("spin_up", DEFAULTS["spin_up"])
    if spin_up != search.solving.spin_up:
        warn(
            "other-settings",
            f"the search judged its policies with spin_up = {search.solving.spin_up:g}, and this "
            f"run has {show(spin_up)}",
        )


def _around(shared: Changes, searched: Changes) -> tuple[Changes, Changes]:
    """The shared changes that the search lacks: those before its first one, and those after."""
    before: Changes = {}
    after: Changes = {}
    side = before
    for name, change in shared.items():
        lacking = without({name: change}, searched)
        if name not in lacking:
            side = after
        side.update(lacking)
    return before, after


def _with_policies(
    layer: Layer, policies: Mapping[str, NamedScenario], search: Study, held: NamedScenario | None
) -> Layer:
    """Each policy holds all that the search set and changed, so no other layer repeats that."""
    searched = whole_scenario(search)
    shared, after = _around(layer.changes or {}, searched.changes)
    fixed = {}
    if held and held.base == searched.base:
        fixed = without(held.fixed, layer.fixed)
        after = without(held.changes, [*searched.changes, *shared]) | after
    named = {}
    for name, policy in policies.items():
        named[name] = NamedScenario(
            policy.base, values_on_top(fixed, policy.fixed), policy.changes | after
        )
    return replace(layer, changes=shared, scenarios=Scenarios(tuple(named), named))


def put_in(draft: AnyDraft, members: Scenarios | None = None) -> AnyDraft:
    """Make the policies of a search that was set aside the scenarios.

    `members` are the scenarios of the result that they run on. Where that is one, of the search's
    base, what it has beside the search's settings stays.
    """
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
    if keywords.get("year_zero") is None and not members and front.study.year_zero is not None:
        keywords["year_zero"] = front.study.year_zero
    layer = replace(draft.layer, keywords=keywords)
    _warn_of_other_settings(layer, front.study)

    running = list(members.running().values()) if members else []
    held = running[0] if len(running) == 1 else None
    layer = _with_policies(layer, policies, front.study, held)
    if names is not None:
        choice = parse_scenarios(names, draft.model, policies)
        layer = merged(layer, Layer(scenarios=choice), Origin.STUDY_FILE)
    return replace(draft, layer=layer, policy_levers=levers)
