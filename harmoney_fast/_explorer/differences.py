"""How one setting of the page differs from another, in words."""

from .._errors import listed
from .._model.harmoney.parameters import BARE_OF, BARE_PARAMETERS
from .._study.distributions import DRAW
from .._study.factors import number_name
from .names import overlap, targets_of
from .settings import Number, PlainChange, Settings, numbers_in
from .spreads import MEMBERS, PERCENT, exact, shape_of
from .studies import medians_in_words


def _in_words(name: str, number: Number) -> str:
    if not isinstance(number, dict):
        return f"{name} = {exact(number)}"
    shape = shape_of(number)
    if shape == PERCENT:
        return f"{name} = {exact(number['centre'])} ± {exact(number['percent'])}%"
    if shape == "uniform":
        return f"{name} from {exact(number['low'])} to {exact(number['high'])}"
    if shape == "values":
        values, weights = (map(exact, number.get(key, ())) for key in ("values", "weights"))
        return f"{name} = {' or '.join(values)} (weights {' : '.join(weights)})".removesuffix(
            " (weights )"
        )
    if shape == MEMBERS:
        return f"{name} of the opened members, around {exact(number['centre'])}"
    numbers = (f"{key} {exact(x)}" for key, x in number.items() if isinstance(x, (int, float)))
    return f"{name} {number.get('name', shape)} ({', '.join(numbers)})".removesuffix(" ()")


def _state(settings: Settings, target: str) -> tuple[str, Number]:
    """One sector's number, and the name under which it is drawn."""
    bare = settings.bare_of.get(target, target)
    name = bare if bare in settings.vary else target
    return name, settings.number(name)


def _parameters(one: Settings, other: Settings) -> list[str]:
    names = [n for s in (one, other) for n in (*s.values, *s.varied) if not s.factors[n].key]
    found = []
    for target in (target for name in names for target in targets_of(name)):
        (name, number), theirs = _state(one, target), _state(other, target)
        published = one.published(target), other.published(target)
        if (number, theirs[1]) == published:  # the names of the scenarios say it
            continue
        if (name, number) == theirs and published[0] == published[1]:
            continue
        bare = BARE_OF.get(target, target)
        is_shared = not isinstance(number, dict) and all(
            _state(one, t)[1] == number for t in targets_of(bare)
        )
        found.append(_in_words(bare if is_shared else name, number))
    return found


def _numbers(settings: Settings, changed: str) -> dict[str, Number]:
    """Those of a change, also where it shares them with the other sector's."""
    numbers: dict[str, Number] = {}
    change = settings.changes.get(changed, {})
    for key in numbers_in(change):
        names = (number_name(name, key) for name in (changed, BARE_OF.get(changed, changed)))
        spreads = (settings.vary[name] for name in names if settings.is_uncertain(name))
        numbers[number_name(changed, key)] = next(spreads, change[key])
    return numbers


def _words(change: PlainChange) -> list[str]:
    told = [f"{key} {change[key]}" for key in ("of", "with") if key in change]
    told += [f"the one path {exact(change[DRAW])}"] if DRAW in change else []
    return told + (["in calendar years"] if "calendar" in change else [])


def _change(one: Settings, other: Settings, name: str) -> list[str]:
    ours, theirs = one.changes.get(name, {}), other.changes.get(name, {})
    called = name if "of" in (ours or theirs) else f"of {name}"
    if not ours:
        return [f"no change {called}"]
    told = _words(ours)
    is_alike = told == _words(theirs)
    if path := ours.get("path"):
        if is_alike and path == theirs.get("path"):
            return []
        article = "another" if "path" in theirs else "a"
        return [f"{article} path {called} ({', '.join(told)})".removesuffix(" ()")]
    own, others = _numbers(one, name), _numbers(other, name)
    if is_alike and own.keys() == others.keys():
        return [_in_words(key, number) for key, number in own.items() if number != others[key]]
    told += (_in_words(key.removeprefix(f"{name}_"), number) for key, number in own.items())
    return [f"a change {called} ({', '.join(told)})"]


def _order(one: Settings, other: Settings) -> list[str]:
    """Only changes with names of their own can meet on one parameter."""
    own, others = (
        [c for c in a.changes if c in b.changes] for a, b in ((one, other), (other, one))
    )
    is_stacked = any("of" in one.changes[name] for name in own)
    return [f"the order {' then '.join(own)}"] if is_stacked and own != others else []


def _correlations(one: Settings, other: Settings) -> list[str]:
    own, others = one.correlated, other.correlated
    return [
        f"{'a' if pair in own else 'no'} correlation of {pair[0]} and {pair[1]}"
        for pair in one.correlations
        if (pair in own) != (pair in others)
    ]


def differ_in_dates(one: Settings, other: Settings) -> bool:
    """Whether only one of them has the opened members' own years zero."""
    return one.members_years_zero is not None and one.has_given_members != other.has_given_members


def draws_of(settings: Settings) -> dict[str, int]:
    """What decides the sample, beside the uncertainties."""
    if all(shape_of(spread) == MEMBERS for spread in settings.varied.values()):
        return {}
    return {"seed": settings.seed} | ({} if settings.has_given_members else {"members": settings.n})


def differences(one: Settings, other: Settings) -> list[str]:
    """All that a reader needs to tell `one` from the other, beside the name of its scenario."""
    found = _parameters(one, other)
    for name in one.changes | other.changes:
        found += _change(one, other, name)
    found += _order(one, other) + _correlations(one, other)
    if differ_in_dates(one, other):
        medians = f"not the opened members, but {medians_in_words(one)}"
        found.append("the opened members' own years zero" if one.has_given_members else medians)
    own, others = (draws_of(side) | {"years": side.t_end} for side in (one, other))
    found += [f"{key} = {exact(x)}" for key, x in own.items() if others.get(key, x) != x]
    return list(dict.fromkeys(found))


def _of_scenario(old: Settings, new: Settings) -> list[str]:
    differing, case, told = old.differences(new.scenario), old.cases[old.scenario], []
    if names := [name for name in new.varied if any(overlap(name, o) for o in differing)]:
        told.append(
            f"The uncertainty of {listed(names)} takes the place of this scenario's own value."
        )
    own = old.model.start(old.base) | case.values
    names = [name for name in differing if old.values.get(name, own[name]) != own[name]]
    names += [
        f"the change {name}" if "of" in change else f"the change of {name}"
        for name, change in old.changes.items()
        if change not in (case.changes.get(name), new.changes.get(name))
    ]
    if names:
        told.append(f"Your setting of {listed(names)} stays behind, with {old.scenario}.")
    return told


def side_effects(old: Settings, new: Settings) -> list[str]:
    """What an edit did that its control does not show."""
    if old.scenario != new.scenario:
        return _of_scenario(old, new)
    told, before, after = [], old.sliders, new.sliders
    for bare in filter(BARE_PARAMETERS.__contains__, after):
        pair = targets_of(bare)
        was = [_in_words(name, old.number(name)) for name in pair if name in before]
        if was and old.number(pair[0]) != old.number(pair[1]):
            now = _in_words(bare, new.number(bare))
            told.append(f"Both sectors now have {now}, in place of {listed(was)}.")
    return told
