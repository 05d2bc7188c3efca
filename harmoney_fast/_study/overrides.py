"""Put a call's keywords on top of those of a study file or a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._diagnostics import emit, warn
from .._errors import InputError, match_name, squash
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.harmoney.scenarios import SCENARIOS
from .._model.harmoney.states import BARE_STATES
from .._model.quantities import INITIAL
from .changes import Override, OverridingChange
from .conflicts import hidden_by_scenarios
from .options import KEYWORDS, Keywords
from .values import mapping

BY_NAME = [name for name, row in KEYWORDS.items() if row.by_name]
_BARE = {squash(name): targets_of(name) for name in BARE_PARAMETERS}
_BARE_STATES = {squash(name): pair for name, pair in BARE_STATES.items()}


class OnTop(dict[Any, object]):
    """Entries to add to a stored mapping. A plain mapping replaces it."""


class Overridden(NamedTuple):
    keywords: Keywords
    chosen: list[str] | None  # the scenarios to run, where that is not all of them


def _targets(*names: object, bares: Mapping[str, tuple[str, ...]] = _BARE) -> set[str]:
    """The single values that some names set, however they are spelt."""
    texts = (squash(str(name).removeprefix(INITIAL)) for name in names)
    return {squash(target) for text in texts for target in bares.get(text, [text])}


def _layered(key: str, under: object, over: Mapping[Any, object]) -> dict[Any, object]:
    """`mu_e` on top of `mu` leaves `mu_g` as it was. A change takes the replaced one's place."""
    stored = mapping(under, key)
    if key == "formulas":
        return stored | dict(over)
    bares = _BARE | (_BARE_STATES if key == "initial" else {})
    covered, kept = _targets(*over, bares=bares), {}
    for name, value in stored.items():
        if covered.isdisjoint(own := _targets(name, bares=bares)):
            kept[name] = value
            continue
        pair = bares.get(squash(str(name).removeprefix(INITIAL)), ())
        prefix = INITIAL if str(name).startswith(INITIAL) else ""
        kept |= {prefix + target: value for target in pair if squash(target) not in covered}
        if key == "changes":
            kept |= {new: over[new] for new in over if own & _targets(new)}
    return kept | dict(over)


def _correlations_kept(stored: object, vary: object) -> list[object]:
    """Those between names that a new `vary` still draws."""
    names = {squash(str(name)) for name in vary} if isinstance(vary, Mapping) else set()
    kept: list[object] = []
    for entry in stored if isinstance(stored, list) else ():
        pair = [str(name) for name in entry[:2]] if isinstance(entry, list | tuple) else []
        if names >= {*map(squash, pair)}:
            kept.append(entry)
        else:
            warn("left-out", f"the new vary ends the correlation of {' and '.join(pair)}")
    return kept


def _merged(stored: Keywords, overrides: Keywords) -> Keywords:
    """Settings that belong to a replaced `vary` or `design` go with it."""
    dropped = {"groups", "streams", "correlations"} if "vary" in overrides else set()
    dropped |= {"second_order", "streams"} if "design" in overrides else set()
    keywords = {key: value for key, value in stored.items() if key not in dropped} | overrides
    if "correlations" in dropped - overrides.keys() and stored.get("correlations"):
        keywords["correlations"] = (
            _correlations_kept(stored["correlations"], overrides["vary"]) or None
        )
    for key, value in overrides.items():
        if isinstance(value, OnTop):
            keywords[key] = _layered(key, stored.get(key), value)
    added, outputs = overrides.get("formulas"), stored.get("outputs")
    if (
        isinstance(added, Mapping)
        and "outputs" not in overrides
        and isinstance(outputs, str | list)
    ):
        new = (name for name in added if name not in mapping(stored.get("formulas"), "formulas"))
        keywords["outputs"] = [*([outputs] if isinstance(outputs, str) else outputs), *new]
    return keywords


def _chosen_scenarios(stored: object, given: object) -> list[str] | None:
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


def _entry(scenario: object) -> Keywords:
    """What a scenario sets, under the proper keys. check.py refuses what is none."""
    if not isinstance(scenario, Mapping):
        return {"base": scenario}
    return {squash(str(key)): value for key, value in scenario.items()}


def _stated(change: object) -> object:
    if not isinstance(change, Mapping):
        return change
    return {key: value for key, value in change.items() if value is not None}


def _marked(given: object, in_place: Keywords, erased: Keywords) -> object:
    """Say of each new change whether it restates one `in_place`, or replaces one of `erased`."""
    if not isinstance(given, Mapping):
        return given
    marked = OnTop(given) if isinstance(given, OnTop) else dict(given)
    for name, change in given.items():
        if isinstance(change, Mapping):
            override = Override.ERASES if _targets(name) & _targets(*erased) else Override.ADDS
            if _stated(change) == _stated(in_place.get(name)):
                override = Override.RESTATES
            marked[name] = OverridingChange(change, override)
    return marked


def _new_scenarios(
    given: Mapping[Any, Any],
    stored: object,
    start: Keywords,
    erased: Keywords | None,
    added: Keywords,
) -> dict[Any, Any]:
    """Let a call's scenarios begin from `start`, the one that is stored, and mark their changes.

    Those with a base of their own get the `added` changes, which `start` has already.
    """
    scenarios = dict(given)
    for name, own in given.items():
        own = _entry(own) if added and isinstance(own, str) else own
        if not isinstance(own, Mapping) or len(entry := _entry(own)) < len(own):
            continue
        before = _entry(stored.get(name) if isinstance(stored, Mapping) else None)
        if erased is not None and "changes" in entry and entry["changes"] != before.get("changes"):
            entry["changes"] = _marked(entry["changes"], before.get("changes", {}), erased)
        if "base" not in entry and start:
            on_top = {key: OnTop(mapping(entry[key], key)) for key in entry.keys() & BY_NAME}
            entry = _merged(start, entry | on_top)
        elif added:
            entry["changes"] = _layered("changes", added, mapping(entry.get("changes"), "changes"))
        scenarios[name] = entry
    return scenarios


def _is_stacked(*layers: Mapping[Any, object]) -> bool:
    """Whether some change has a name of its own, so that their order matters."""
    changes = (change for layer in layers for change in layer.values())
    return any("of" in _entry(change) for change in changes)


def _with_later(entry: Keywords, added: Keywords) -> Keywords:
    """A stored scenario, with a call's changes after its own. Its own hide those of their names."""
    own = mapping(entry.get("changes"), "changes")
    return entry | {
        "changes": own | {k: v for k, v in added.items() if not _targets(k) & _targets(*own)}
    }


def overridden(
    stored: Keywords, overrides: Keywords, present: list[str] | None = None, is_fit: bool = False
) -> Overridden:
    """Apply the overrides. `present` are the scenarios that a result holds."""
    overrides, own = dict(overrides), stored.get("scenario")
    if present and isinstance(own, list):
        own = present
    if chosen := _chosen_scenarios(own, overrides.get("scenario")):
        del overrides["scenario"]
    if isinstance(own, Mapping):
        chosen = chosen or present
        entries = {name: _entry(own[name]) for name in chosen or own}
    else:
        entries = {str(name): _entry(name) for name in (own if isinstance(own, list) else [own])}
    start = next(iter(entries.values())) if len(entries) == 1 and own else {}
    shared = mapping(stored.get("changes"), "changes")
    changes = shared | mapping(start.get("changes"), "changes")
    keeps_members = "vary" not in overrides
    if "changes" in overrides and keeps_members:
        overrides["changes"] = _marked(overrides["changes"], changes, changes if is_fit else {})
    given = {key: mapping(overrides[key], key) for key in overrides.keys() & BY_NAME}
    # A scenario that runs alone would otherwise hide what the call sets.
    start = _merged(start, {key: OnTop(given[key]) for key in start.keys() & given})
    # Changes for all scenarios come first. But the call's must follow those that a result brings.
    brought = [mapping(entry.get("changes"), "changes") for entry in entries.values()]
    added = given.get("changes", {}) if present and any(brought) else {}
    added = added if _is_stacked(added, *brought) else {}
    if "scenario" in overrides and not (start and isinstance(overrides["scenario"], Mapping)):
        added = {}
    if added:
        overrides["changes"] = type(overrides["changes"])()
    if "scenario" in overrides:
        if isinstance(new := overrides["scenario"], Mapping):
            erased = (changes if present else {}) if keeps_members else None
            overrides["scenario"] = _new_scenarios(new, own, start, erased, added)
        return Overridden(_merged(stored, overrides), None)
    if isinstance(own, Mapping) and len(entries) == 1:
        own = {**own, **dict.fromkeys(entries, start)}
    elif isinstance(own, Mapping):
        own = {**own, **{name: _with_later(e, added) for name, e in entries.items() if added}}
        for key, name in [(part, name) for part, names in given.items() for name in names]:
            hiding = (
                k
                for k, e in entries.items()
                if _targets(name) & _targets(*mapping(e.get(key), key))
            )
            emit([hidden_by_scenarios(name, names)] if (names := list(hiding)) else [])
    return Overridden(_merged(stored | ({"scenario": own} if own else {}), overrides), chosen)
