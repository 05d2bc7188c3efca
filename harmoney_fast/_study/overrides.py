"""Keywords on top of those of a study file or a result."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError, match_name, squash
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.harmoney.scenarios import SCENARIOS
from .._model.quantities import INITIAL
from .values import mapping

Keywords = dict[str, Any]  # as users give them: nothing is checked yet

BY_NAME = ("params", "initial", "changes", "formulas")
_BARE = {squash(name): name for name in BARE_PARAMETERS}


class OnTop(dict[Any, object]):
    """Entries to add to a stored mapping. A plain mapping replaces it."""


def _targets(name: object) -> tuple[str, ...]:
    text = squash(str(name))
    return tuple(map(squash, targets_of(_BARE[text]))) if text in _BARE else (text,)


def _layered(key: str, under: object, over: Mapping[Any, object]) -> dict[Any, object]:
    """`mu_e` on top of `mu` leaves `mu_g` as it was."""
    stored = mapping(under, key)
    if key == "formulas":
        return stored | dict(over)
    names = (str(name).removeprefix(INITIAL) if key == "initial" else name for name in over)
    covered = {target for name in names for target in _targets(name)}
    kept = {}
    for name, value in stored.items():
        if covered.isdisjoint(_targets(name)):
            kept[name] = value
        elif bare := _BARE.get(squash(str(name))):
            kept |= {target: value for target in targets_of(bare) if squash(target) not in covered}
    return kept | dict(over)


def merged(stored: Keywords, overrides: Keywords) -> Keywords:
    """Settings that belong to a replaced `vary` or `design` go with it."""
    dropped = {"groups"} if "vary" in overrides else set()
    dropped |= {"second_order"} if "design" in overrides else set()
    keywords = {key: value for key, value in stored.items() if key not in dropped} | overrides
    for key, value in overrides.items():
        if isinstance(value, OnTop):
            keywords[key] = _layered(key, stored.get(key), value)
    added, outputs = overrides.get("formulas"), stored.get("outputs")
    if (
        isinstance(added, Mapping)
        and "outputs" not in overrides
        and isinstance(outputs, (str, list))
    ):
        new = (name for name in added if name not in mapping(stored.get("formulas"), "formulas"))
        keywords["outputs"] = [*([outputs] if isinstance(outputs, str) else outputs), *new]
    return keywords


def chosen_scenarios(stored: object, given: object) -> list[str] | None:
    """The user's own scenarios that `given` picks, or None where it means something else."""
    listed = [given] if isinstance(given, str) else given
    if not isinstance(stored, Mapping) or not isinstance(listed, (list, tuple)) or not listed:
        return None
    known = [*(name for name in SCENARIOS if squash(name) not in map(squash, stored)), *stored]
    names = list(dict.fromkeys(match_name(name, known, "scenario") for name in listed))
    own = [name for name in names if name in stored]
    if own and own != names:
        raise InputError("choose either among the study's own scenarios, or among the published")
    return own or None


def with_overrides_on_top(own: object, overrides: Keywords) -> object:
    """For a scenario that runs alone. Its own settings would otherwise hide those of the call."""
    if not isinstance(own, Mapping):
        return own
    on_top = {key: overrides[key] for key in own if isinstance(overrides.get(key), OnTop)}
    return merged(dict(own), on_top)


def on_stored_scenario(given: object, stored: object) -> object:
    """Let the scenarios of a call start from the one scenario that a result holds."""
    if not isinstance(given, Mapping):
        return given
    own = {"base": stored} if isinstance(stored, str) else mapping(stored, "scenario")
    scenarios = dict(given)
    for name, entry in given.items():
        if isinstance(entry, Mapping) and "base" not in map(squash, map(str, entry)):
            added = {key: value for key, value in entry.items() if key in BY_NAME}
            on_top = {key: OnTop(mapping(value, key)) for key, value in added.items()}
            scenarios[name] = merged(own, {**entry, **on_top})
    return scenarios
