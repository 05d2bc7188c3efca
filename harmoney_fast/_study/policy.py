"""A study of one scenario with a policy, and without it, each as a scenario of its own."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from .._model.harmoney.parameters import targets_of
from .changes import Change
from .scenarios import NamedScenario
from .study import Study


def whole_scenario(study: Study) -> NamedScenario:
    """All that a study of one scenario sets and changes, with each sector on its own.

    But both sectors' noise keeps its bare name, and with that its one path.
    """
    (scenario,) = study.scenarios
    named = study.changes_as_named(scenario)
    varied = {study.factors[name].change for name in study.design.factors}
    changes = {}
    for key, (name, change) in named.items():
        has_both_sectors = all(named[target][0] == name for target in targets_of(name))
        are_alike = varied.isdisjoint(targets_of(name))
        is_shared_noise = change.kind == "noise" and has_both_sectors and are_alike
        changes[name if is_shared_noise else key] = replace(change, override=None)
    return NamedScenario(study.scenario_named(scenario).base, study.fixed_in(scenario), changes)


def _keys_of(change: str) -> set[str]:
    return {change, *targets_of(change)}


def without_followers(changes: Mapping[str, Change], gone: Iterable[str]) -> dict[str, Change]:
    """Without the changes that are gone, and those that go `with` them."""
    dropped = set(gone)
    for _ in changes:  # a chain of `with` is no longer than that
        for key, change in changes.items():
            if change.leader and not dropped.isdisjoint(_keys_of(change.leader)):
                dropped |= _keys_of(key)
    return {key: change for key, change in changes.items() if key not in dropped}


def without_policy(study: Study, levers: Collection[str]) -> NamedScenario:
    """Without the changes that hold a lever. One of both sectors goes whole."""
    scenario = whole_scenario(study)
    named = study.changes_as_named(study.scenarios[0])
    holding: set[str] = set()
    for lever in levers:
        for key in named.keys() & _keys_of(study.factors[lever].change):
            name, _ = named[key]
            holding |= _keys_of(name)
    return replace(scenario, changes=without_followers(scenario.changes, holding))


def with_values(study: Study, values: Mapping[str, float]) -> NamedScenario:
    """With these values of some factors, as those of a policy or of one member."""
    scenario = whole_scenario(study)
    for name, value in values.items():
        factor = study.factors[name]
        if not factor.key:
            scenario.fixed.update(dict.fromkeys(factor.targets, value))
            continue
        for key in scenario.changes.keys() & _keys_of(factor.change):
            change = scenario.changes[key]
            if change.takes(factor.key):
                numbers = change.numbers | {factor.key: value}
                scenario.changes[key] = replace(change, numbers=numbers)
    return scenario
