"""How what is varied fits what is fixed and what changes."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._errors import InputError, show
from .._model.harmoney.parameters import targets_of
from .changes import KINDS, Change, completed
from .factors import CHANGE_TIMES, factors_of
from .study import Study


def with_complete_changes(study: Study, varied: Sequence[str], is_restored: bool) -> Study:
    """Give each change the numbers that only `vary` states. A stored one has them already."""
    layers = [study.changes, *(own.changes for own in study.named.values())]
    if not any(layers):
        return study
    known = factors_of(study.solving.model)
    given = {target for name in varied if known[name].key for target in known[name].targets}
    stated = {
        f"{target}_{key}"
        for layer in layers
        for name, change in layer.items()
        for target in targets_of(name)
        for key in change.numbers
    }

    def keys_among(name: str, numbers: set[str]) -> set[str]:
        keys = (*CHANGE_TIMES, *KINDS)
        return {key for key in keys if all(f"{t}_{key}" in numbers for t in targets_of(name))}

    def complete(layer: dict[str, Change], where: str = "") -> dict[str, Change]:
        unclaimed = set() if is_restored else given - stated
        try:
            return {
                name: completed(name, change, keys_among(name, given), keys_among(name, unclaimed))
                for name, change in layer.items()
            }
        except InputError as error:
            raise InputError(f"{where}{error}") from None

    named = {
        name: replace(own, changes=complete(own.changes, f"scenario {show(name)}: "))
        for name, own in study.named.items()
    }
    return replace(study, changes=complete(study.changes), named=named)


def _changes_of(study: Study, parameter: str) -> list[Change]:
    found = (study.changes_in(scenario) for scenario in study.scenarios)
    return [changes[t] for changes in found for t in targets_of(parameter) if t in changes]


def check_all_have_effect(study: Study, varied: Iterable[str]) -> None:
    known, has_changes = factors_of(study.solving.model), bool(study.changes or study.named)
    for name in varied:
        factor = known[name]
        if factor.key:
            changes = _changes_of(study, factor.parameter)
            if not changes:
                raise InputError(
                    f"{name} is a number of a change of {factor.parameter}, and no scenario "
                    f"changes {factor.parameter}; add that to changes"
                )
            if not any(factor.key in change.numbers for change in changes):
                keys = ", ".join(changes[0].to_dict())
                raise InputError(
                    f"{name} is varied, but the change of {factor.parameter} has no "
                    f"{factor.key}; it has {keys}"
                )
        elif has_changes:
            paths = sum(bool(change.path) for change in _changes_of(study, name))
            if paths == len(study.scenarios) * len(factor.targets):
                raise InputError(
                    f"{name} is both varied and given a path, which sets its value at all times; "
                    "choose one"
                )


def base_value(study: Study, name: str) -> float:
    """What a percentage is taken of."""
    factor = factors_of(study.solving.model)[name]
    if factor.key:
        changes = _changes_of(study, factor.parameter)
        stated = (change.numbers.get(factor.key) for change in changes)
        values = {value for value in stated if value is not None}
        if not values:
            raise InputError(
                f"a percentage of {name} needs a {factor.key} in the change of "
                f"{factor.parameter}; give it one, or give (low, high)"
            )
    else:
        values = {base[target] for base in study.base_values.values() for target in factor.targets}
    if len(values) > 1:
        raise InputError(
            f"a percentage of {name} has no single base: the scenarios or sectors have "
            f"{', '.join(f'{value:g}' for value in sorted(values))}; give (low, high)"
        )
    return values.pop()


def check_none_is_fixed(study: Study) -> None:
    layers = {"": study.fixed} | {name: own.fixed for name, own in study.named.items()}
    for scenario, fixed in layers.items():
        setters = {target: name for name in fixed for target in targets_of(name)}
        for name in study.design.factors if setters else ():
            for target in filter(setters.__contains__, targets_of(name)):
                spelling = "" if setters[target] == name else f" (as {setters[target]} and {name})"
                problem = (
                    f"{target if spelling else name} is both fixed and varied{spelling}; choose one"
                )
                if not scenario:
                    raise InputError(problem)
                raise InputError(
                    f"scenario {show(scenario)}: {problem}, or move each member's own value "
                    "with a change that starts at 0"
                )


def warn_of_hidden_settings(study: Study) -> None:
    """Such a scenario would show no effect of what it sets."""
    for scenario, own in study.named.items():
        changes = study.changes_as_named(scenario)
        for target in (target for name in own.fixed for target in targets_of(name)):
            name, change = changes.get(target, ("", None))
            if change and change.path and name not in own.changes:
                warnings.warn(
                    f"scenario {show(scenario)} sets {target}, but the path of {name} for all "
                    "scenarios sets it at all times; give that path only to the others",
                    stacklevel=2,
                )


def warn_of_overruled_parameters(study: Study) -> None:
    """A rule of the user's that does not read its parameter makes a policy on it seem useless."""
    model = study.solving.model
    if not model.driven:
        return
    read = {node.payload for node in model.equations.nodes if node.op == "parameter"}
    given = [*study.design.factors]
    for scenario in study.scenarios:
        given += [*study.fixed_in(scenario), *study.changes_in(scenario)]
    targets = {target for name in given for target in targets_of(name)}
    for name in sorted(targets.intersection(model.driven) - read):
        warnings.warn(
            f"the model drives {name} by a function that does not read p.{name}, so setting, "
            "varying or changing it does nothing",
            stacklevel=2,
        )


def sectors_agree(study: Study, name: str) -> bool:
    """Whether a bare name such as `mu` has one value, for every member and at all times."""
    model = study.solving.model
    first, second = pair = targets_of(name)
    if any(
        (factors_of(model)[varied].parameter or varied) in pair for varied in study.design.factors
    ):
        return False
    for scenario, values in study.base_values.items():
        changes = study.changes_in(scenario)
        is_overruled = name in study.design.factors or (first in changes and changes[first].path)
        if changes.get(first) != changes.get(second):
            return False
        if not is_overruled and values[first] != values[second]:
            return False
    return set(pair).isdisjoint(model.driven)
