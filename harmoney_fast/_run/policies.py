"""Run the policies of a search as scenarios: "no policy", and then each of its front."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from .._results.front import LEVER, reading_front
from .._results.result import Result
from .._results.stored import is_result
from .._study.draft import Draft, PolicyLever
from .._study.layer import Layer
from .._study.options import Keywords
from .._study.overrides import Origin, merged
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


def put_in(draft: AnyDraft, members: Study | None = None) -> AnyDraft:
    """Make the policies of a search that was set aside the scenarios.

    `members` is the study of the result that they run on.
    """
    keywords = dict(draft.keywords)
    source = keywords.pop(SEARCH, None)
    names = keywords.pop(_CHOICE, None)
    if source is None:
        return draft
    with reading_front(source) as front:
        model_of(front, draft.model, "the search")
        scenarios = front.scenarios()
        levers = {}
        for name in front.levers:
            column = [front.lever_without_policy(name), *front.column(name)]
            values = dict(zip(scenarios, column, strict=True))
            levers[name] = PolicyLever(values, dict(front.ds[name].attrs))
    if members and len(members.scenarios) == 1:  # what the members bring is not stated again
        theirs = whole_scenario(members)
        for name, own in scenarios.items():
            if own.base == theirs.base and theirs.changes.keys() <= own.changes.keys():
                new = {k: c for k, c in own.changes.items() if theirs.changes.get(k) != c}
                scenarios[name] = NamedScenario("", own.fixed, new)
    if keywords.get("year_zero") is None and not members and front.study.year_zero is not None:
        keywords["year_zero"] = front.study.year_zero
    lower = replace(draft.layer, keywords=keywords)
    upper = Layer(scenarios=Scenarios(tuple(scenarios), scenarios))
    layer = merged(lower, upper, Origin.RESULT if members else Origin.STUDY_FILE)
    if names is not None:
        choice = parse_scenarios(names, draft.model, scenarios)
        layer = merged(layer, Layer(scenarios=choice), Origin.STUDY_FILE)
    return replace(draft, layer=layer, policy_levers=levers)
