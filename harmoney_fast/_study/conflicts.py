"""Where what is varied, what is fixed and what changes meet: what is refused, and warned of."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from .._diagnostics import Diagnostic, warn
from .._errors import InputError, about, listed, match_name, show
from .._model.harmoney.parameters import BARE_OF, targets_of
from .._model.quantities import INITIAL
from .changes import NUMBERS, Change, Override, completed
from .factors import CHANGE_TIMES, number_name
from .study import Study


def with_complete_changes(
    study: Study, varied: Sequence[str], inherited: Sequence[str], is_result: bool
) -> Study:
    """Give each change the numbers that only `vary` states. A result's have them already."""
    if not any(study.change_layers):
        return study
    known = study.factors
    given, old = (
        {target for name in names if known[name].key for target in known[name].targets}
        for names in (varied, inherited)
    )
    stated = {
        number_name(target, key)
        for layer in study.change_layers
        for name, change in layer.items()
        for target in targets_of(name)
        for key in change.numbers
    }

    def numbers_called(name: str, key: str) -> list[str]:
        return [number_name(target, key) for target in targets_of(name)]

    def keys_among(name: str, numbers: set[str]) -> set[str]:
        return {key for key in NUMBERS if numbers.issuperset(numbers_called(name, key))}

    def complete(layer: dict[str, Change], where: str = "") -> dict[str, Change]:
        unclaimed = given - stated - (old if is_result else set())
        with about(where):
            return {
                name: completed(
                    name,
                    change,
                    study.solving.model,
                    *(keys_among(name, s) for s in (given, unclaimed, old)),
                )
                for name, change in layer.items()
            }

    named = {
        name: replace(own, changes=complete(own.changes, f"scenario {show(name)}"))
        for name, own in study.named.items()
    }
    return replace(study, changes=complete(study.changes), named=named)


def _timing(change: Change) -> object:
    """All that decides when it happens."""
    times = {key: (change.numbers.get(key), change.takes(key)) for key in CHANGE_TIMES}
    return times, change.leader, change.calendar, change.path


def _leader(study: Study, scenario: str, key: str) -> str:
    """The proper name of the change that one is `with`."""
    named = study.changes_as_named(scenario)
    change, names = named[key][1], [name for name, _ in named.values()]
    pairs = [BARE_OF[key] for key in named if key in BARE_OF]
    names += [bare for bare in pairs if named.keys() >= set(targets_of(bare))]
    leader = match_name(change.leader, dict.fromkeys((*names, *named)), "change")
    first, *others = (named[target][1] for target in targets_of(leader))
    varied = (study.factors[name] for name in study.design.factors)
    is_split = any(one.key in CHANGE_TIMES and BARE_OF.get(one.change) == leader for one in varied)
    if is_split or any(_timing(other) != _timing(first) for other in others):
        raise InputError(f"{leader} has other times in each sector; name {leader}_e or {leader}_g")
    if first.path:
        raise InputError(f"{leader} is a path, which has no start, ramp and end to share")
    return leader


def with_leaders(study: Study) -> Study:
    """Spell each `with` properly, and see that it leads to a change that has times."""
    proper: dict[str, str] = {}
    for scenario in study.scenarios if study.changes or study.named else ():
        for key, (name, change) in study.changes_as_named(scenario).items():
            if change.leader:
                with about(f"{study.opening(scenario)}{change.called(name)}"):
                    proper[change.leader] = _leader(study, scenario, key)
    if not proper:
        return study

    def spelt(layer: dict[str, Change]) -> dict[str, Change]:
        return {k: replace(c, leader=proper.get(c.leader, c.leader)) for k, c in layer.items()}

    named = {name: replace(own, changes=spelt(own.changes)) for name, own in study.named.items()}
    study = replace(study, changes=spelt(study.changes), named=named)
    for scenario in study.scenarios:
        changes, opening = study.changes_in(scenario), study.opening(scenario)
        ends = {key: changes[study.timed_by(scenario, key)] for key in changes}
        if circle := [key for key, end in ends.items() if end.leader]:
            raise InputError(
                f"{opening}`with` goes in a circle through {listed(circle)}; give one of them a "
                "start in place of its `with`"
            )
        for key in (key for key in changes if changes[key].calendar > ends[key].calendar):
            raise InputError(
                f"{opening}{changes[key].called(key)} has the times of {changes[key].leader}, "
                "which are the model's years; put calendar on the change that states them"
            )
    return study


def _changes_of(study: Study, parameter: str) -> list[Change]:
    found = (study.changes_in(scenario) for scenario in study.scenarios)
    return [changes[t] for changes in found for t in targets_of(parameter) if t in changes]


def _is_held(study: Study, name: str) -> str:
    factor = study.factors[name]
    called = _changes_of(study, factor.change)[0].called(factor.change)
    return f"{called} holds its {factor.key} fixed; take {factor.key} out of its `fixed`"


def check_levers_act(study: Study, levers: Iterable[str]) -> None:
    """A policy is run as a change that states its levers' values, so it must be able to."""
    named = {name for layer in study.change_layers for name in layer}
    for name in levers:
        factor = study.factors[name]
        changes = _changes_of(study, factor.change) if factor.key else []
        if any(factor.key in change.fixed for change in changes):
            raise InputError(f"{name} cannot be moved, since {_is_held(study, name)}")
        is_of_one_sector = factor.change in BARE_OF and factor.change not in named
        if is_of_one_sector and any(change.kind == "noise" for change in changes):
            bare = BARE_OF[factor.change]
            raise InputError(
                f"{name} is of one sector, and both share the noise of {bare}; move "
                f"{number_name(bare, factor.key)}, or give each sector a noise of its own"
            )


def check_policies_hold(study: Study, levers: Iterable[str]) -> None:
    """Where the scenarios are a search's policies, nothing varied may overrule their levers."""
    known = study.factors
    chosen = {target for name in levers if name in known for target in known[name].targets}
    for name in study.design.factors:
        is_overruling = known[name].key and not chosen.isdisjoint(known[name].targets)
        if is_overruling and _changes_of(study, known[name].change):
            raise InputError(f"{name} is both set by the policies and varied; choose one")


def check_all_have_effect(study: Study, varied: Iterable[str]) -> None:
    known, has_changes = study.factors, bool(study.changes or study.named)
    for name in varied:
        factor = known[name]
        changes = _changes_of(study, factor.change or name)
        if any(change.override for change in changes):
            continue  # a stored study's, and what the call made idle is only warned of
        if factor.key:
            stacks = (study.stacks_in(scenario) for scenario in study.scenarios)
            others = [key for own in stacks for key in own.get(targets_of(factor.change)[0], ())]
            if not changes and others:
                raise InputError(
                    f"the change of {factor.change} has a name of its own, so in place of {name} "
                    f"vary {number_name(others[0], factor.key)}"
                )
            if not changes:
                raise InputError(
                    f"{name} is a number of a change of {factor.change}, and no scenario "
                    f"changes {factor.change}; add that to changes"
                )
            if not any(factor.key in change.numbers for change in changes):
                way_out = f"it has {', '.join(changes[0].to_dict())}"
                if (leader := changes[0].leader) and factor.key in CHANGE_TIMES:
                    theirs = number_name(leader, factor.key)
                    way_out = f"its times are those of {leader}, so vary {theirs}"
                raise InputError(
                    f"{name} is varied, but {changes[0].called(factor.change)} has no "
                    f"{factor.key}; {way_out}"
                )
            if not any(change.takes(factor.key) for change in changes):
                warn("no-effect", f"{name} is varied, but {_is_held(study, name)}")
        elif has_changes and all(
            study.follows_path(s, t) for s in study.scenarios for t in factor.targets
        ):
            raise InputError(
                f"{name} is both varied and given a path, which sets its value at all times; "
                "choose one"
            )


def base_value(study: Study, name: str) -> float:
    """What a percentage is taken of."""
    factor = study.factors[name]
    if factor.key:
        changes = _changes_of(study, factor.change)
        stated = (change.numbers.get(factor.key) for change in changes)
        values = {value for value in stated if value is not None}
        if not values:
            raise InputError(
                f"a percentage of {name} needs a {factor.key} in the change of "
                f"{factor.change}; give it one, or give (low, high)"
            )
    else:
        values = {base[target] for base in study.base_values.values() for target in factor.targets}
    if len(values) > 1:
        raise InputError(
            f"a percentage of {name} has no single base: the scenarios or sectors have "
            f"{', '.join(f'{value:g}' for value in sorted(values))}; give (low, high)"
        )
    return values.pop()


def check_none_is_fixed(study: Study, levers: Collection[str]) -> None:
    layers = {"": study.fixed} | {name: own.fixed for name, own in study.named.items()}
    for scenario, fixed in layers.items():
        setters = {target: name for name in fixed for target in targets_of(name)}
        for name in (name for name in study.design.factors if setters and name not in levers):
            for target in filter(setters.__contains__, study.factors[name].targets):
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


def hidden_by_scenarios(name: object, scenarios: Sequence[str]) -> Diagnostic:
    return Diagnostic(
        "no-effect",
        f"{name} is given for all scenarios, but has no effect in "
        f"{listed([show(one) for one in scenarios], most=6)}, which has its own; set it there",
    )


def _hidden_settings(study: Study) -> Iterator[Diagnostic]:
    """What is given for all scenarios, and reaches none."""
    for name, value in study.fixed.items():
        own = (study.fixed_in(scenario) for scenario in study.scenarios)
        if all(fixed[target] != value for fixed in own for target in targets_of(name)):
            yield hidden_by_scenarios(name.removeprefix(INITIAL), study.scenarios)
    for name, change in study.changes.items():
        if change not in _changes_of(study, name):
            yield hidden_by_scenarios(name, study.scenarios)


def _overruled_by_paths(study: Study, scenario: str) -> Iterator[Diagnostic]:
    own = study.scenario_named(scenario)
    named, stacks = study.changes_as_named(scenario), study.stacks_in(scenario)
    acting = {key for stack in stacks.values() for key in stack} | {*study.jumps_in(scenario)}
    for name, change in (named[key] for key in named if key not in acting):
        text = (
            f"{change.called(name)} does nothing in scenario {show(scenario)}: a later path sets "
            f"{change.of or name} at all times. To go on top of it, use to, by or factor"
        )
        yield Diagnostic("no-effect", text, subject=name, scenario=scenario)
    for target, stack in stacks.items():
        name, change = named[next(iter(stack))]
        if not change.path:
            continue
        subject = change.of or name
        if any(target in targets_of(varied) for varied in study.design.factors):
            text = (
                f"{subject} is varied, but follows a path in scenario {show(scenario)}, "
                "where every member has the path's value; a difference from there includes that. "
                "To move each member's own value, change it with by or factor"
            )
        elif name not in own.changes and any(target in targets_of(k) for k in own.fixed):
            text = (
                f"scenario {show(scenario)} sets {target}, but the path of {name} for all "
                "scenarios sets it at all times; give that path only to the others"
            )
        elif subject in study.fixed and study.changes.get(name) == change:
            text = f"{subject} is set, but its path sets it at all times; leave out one of them"
        else:
            continue
        yield Diagnostic("no-effect", text, subject=name, scenario=scenario)


def _replaced_changes(study: Study, scenario: str) -> Iterator[Diagnostic]:
    """Changes that take the place of one which the members' own numbers were meant for."""
    known, own = study.factors, study.scenario_named(scenario)
    shared = {t: change for name, change in study.changes.items() for t in targets_of(name)}
    for target, (name, change) in study.changes_as_named(scenario).items():
        numbers = {
            varied: factor.key
            for varied in study.design.factors
            if (factor := known[varied]).key and target in targets_of(factor.change)
        }
        under = shared.get(target) if name in own.changes else None
        where = f" in scenario {show(scenario)}" if study.named else ""
        lost = [
            varied
            for varied, key in numbers.items()
            if not change.takes(key) and (change.override or (under and under.takes(key)))
        ]
        kept = {
            varied: key
            for varied, key in numbers.items()
            if change.takes(key) and change.numbers[key] is not None
        }
        if change.override is Override.RESTATES or (under and under != change):
            for varied, key in kept.items():
                text = (
                    f"{varied} is varied, and overrules {key} = {change.numbers[key]:g} in the "
                    f'change of {name}{where}; to keep that number, add fixed = "{key}" to it'
                )
                yield Diagnostic("no-effect", text, subject=varied, scenario=scenario)
        if change.override is not Override.RESTATES and (
            lost or change.override is Override.ERASES
        ):
            unused = f", and their {listed(lost)} is no longer used" if lost else ""
            text = (
                f"{change.called(name)}{where} replaces the members' own change of it, also before "
                f"it starts{unused}. To go on top of that one, give yours a new name and "
                f'"of": "{change.of or name}"; to keep a varied number, give it as None'
            )
            yield Diagnostic("replaced-change", text, subject=name, scenario=scenario)


def _overruled_differences(study: Study) -> Iterator[Diagnostic]:
    """Scenarios that would differ, but for what is varied or set for all."""
    known, start = study.factors, study.solving.model.start
    for name in study.design.factors:
        key = known[name].key
        changes = _changes_of(study, known[name].change) if key else []
        stated = sorted({v for c in changes if c.takes(key) and (v := c.numbers[key]) is not None})
        if len(stated) > 1:
            yield Diagnostic(
                "no-effect",
                f"{name} is varied, and overrules the {listed([f'{v:g}' for v in stated], most=6)} "
                f'that the scenarios state; to keep such a number, add fixed = "{key}" to its '
                "change",
            )
    given = {
        target for name in (*study.design.factors, *study.fixed) for target in known[name].targets
    }
    alike: dict[str, dict[str, str]] = {}
    for scenario in study.scenarios if given else ():
        own = study.scenario_named(scenario)
        values = study.base_values[scenario] | dict.fromkeys(given - set(study.fixed_in(scenario)))
        first = alike.setdefault(repr((values, own.changes)), {"name": scenario, "base": own.base})
        theirs = start(first["base"])
        if hidden := sorted(k for k, v in start(own.base).items() if v != theirs[k]):
            yield Diagnostic(
                "no-effect",
                f"{show(first['name'])} and {show(scenario)} give the same numbers: what is varied "
                f"or set overrules all that tells them apart ({listed(hidden, most=4)})",
                subject="alike",
                scenario=scenario,
            )


def _overruled_by_rules(study: Study) -> Iterator[Diagnostic]:
    """A rule of the user's that does not read its parameter makes a policy on it seem useless."""
    model = study.solving.model
    read = {node.payload for node in model.equations.nodes if node.op == "parameter"}
    given = [*study.design.factors]
    for scenario in study.scenarios:
        given += [*study.fixed_in(scenario), *study.stacks_in(scenario)]
    targets = {target for name in given for target in targets_of(name)}
    for name in sorted(targets.intersection(model.driven) - read):
        yield Diagnostic(
            "no-effect",
            f"the model drives {name} by a function that does not read p.{name}, so setting, "
            "varying or changing it does nothing",
        )


def overruled_input(study: Study, is_result: bool) -> Iterator[Diagnostic]:
    """Find what was given and has no effect, or less than the user will think."""
    if study.named and not is_result:
        yield from _hidden_settings(study)
    for scenario in study.scenarios if study.changes or study.named else ():
        yield from _overruled_by_paths(study, scenario)
        yield from _replaced_changes(study, scenario)
    if len(study.scenarios) > 1:
        yield from _overruled_differences(study)
    if study.solving.model.driven:
        yield from _overruled_by_rules(study)


def sectors_agree(study: Study, name: str) -> bool:
    """Whether a bare name such as `mu` has one value, for every member and at all times."""
    model = study.solving.model
    first, second = pair = targets_of(name)
    if any((study.factors[varied].change or varied) in pair for varied in study.design.factors):
        return False
    for scenario, values in study.base_values.items():
        ours, theirs = (study.stacks_in(scenario).get(target, {}).values() for target in pair)
        is_overruled = name in study.design.factors or study.follows_path(scenario, first)
        if list(ours) != list(theirs):
            return False
        if not is_overruled and values[first] != values[second]:
            return False
    return set(pair).isdisjoint(model.driven)
