"""What an unfinished run was started with, so that only the same run carries it on."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._errors import InputError, show
from .._study.sampling import draw_sample
from .._study.study import Study
from . import files

VERSION = 3
_KEYS = "format_version study inputs equations compress sample block_size sizes".split()
_ORDERED = ("vary", "scenario", "formulas")
# What a manifest of version 1 leaves unsaid. One release wrote them, with results of format 1.
_IN_VERSION_1 = {"releases": ["0.1.0"], "variables": None, "frame": None}
_IN_VERSION_2 = {"members_given": None}  # and one of version 2


def _inputs(study: Study, scenario: str) -> dict[str, object]:
    """What decides the numbers, and a comparison of the stored studies would not see."""
    inputs: dict[str, object] = {**study.values(scenario)}
    changes = study.changes_in(scenario)
    if any(change.of for change in changes.values()):
        inputs["the order of the changes"] = ", ".join(changes)
    year_zero = study.members.year_zero if study.members else None
    if year_zero is not None and any(change.calendar for change in changes.values()):
        inputs["the digest of year_zero"] = sample_digest(year_zero[:, None])
    return inputs


def describe_run(study: Study, compress: bool) -> dict[str, Any]:
    description = {
        "format_version": VERSION,
        "study": study.to_dict(),
        "inputs": {scenario: _inputs(study, scenario) for scenario in study.scenarios},
        "equations": study.solving.model.fingerprint,
        "compress": compress,
        "members_given": study.members is not None,
    }
    return dict(json.loads(json.dumps(description)))


def sample_digest(sample: NDArray[Any]) -> str:
    digest = hashlib.sha256()
    for column in sample.T:
        digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()


def has_other_members(path: Path, stored: dict[str, Any], study: Study) -> bool:
    """The same description can stand for other members. `path` is that of the stored sample.

    A table can change, and so can a user's own distribution. And members that were added to a
    result are not those that one draw gives.
    """
    is_custom = any(one and one.kind == "custom" for one in study.design.factors.values())
    if stored["members_given"] or study.members is not None or is_custom:
        return sample_digest(draw_sample(study)) != stored["sample"]
    may_be_added = stored["members_given"] is None and "0.3.0" in stored["releases"]
    if may_be_added and study.design.kind in ("lhs", "random"):  # whose draws no library changes
        return not np.allclose(stored_sample(path, stored, study), draw_sample(study), atol=0)
    return False


def has_older_noise(stored: dict[str, Any], study: Study) -> bool:
    """Before version 3, a path of noise took another course between its whole years."""
    return stored["format_version"] < 3 and bool(study.noises)


def stored_sample(path: Path, stored: dict[str, Any], study: Study) -> Array:
    """Drawn again only if it is damaged: another SciPy may draw another from the same seed."""
    with suppress(ValueError, EOFError, FileNotFoundError, SyntaxError, TokenError):
        sample: Array = np.load(path)
        if sample_digest(sample) == stored["sample"]:
            return sample
    sample = draw_sample(study)
    if sample_digest(sample) != stored["sample"]:
        raise damaged(path)
    return sample


def read(path: Path) -> dict[str, Any] | None:
    """None where the run died before it had done anything."""
    if not path.exists():
        return None
    try:
        manifest = dict(json.loads(path.read_bytes()))
        if manifest["format_version"] > VERSION:
            raise InputError(f"{path.parent} was started by a newer harmoney_fast; upgrade it")
        if manifest["format_version"] == 1:
            manifest |= _IN_VERSION_1
        if manifest["format_version"] <= 2:
            manifest |= _IN_VERSION_2
        return {key: manifest[key] for key in (*_KEYS, *_IN_VERSION_1, *_IN_VERSION_2)}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise damaged(path) from None


def write(path: Path, manifest: dict[str, Any]) -> None:
    draft = path.with_name("draft")
    draft.write_text(json.dumps(manifest | {"format_version": VERSION}, indent=1), encoding="utf-8")
    files.publish(draft, path)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged; delete {path.parent} to start afresh")


def check_size(path: Path, least: int) -> None:
    """A crash never shortens a file, but a copy that was cut off does."""
    if not path.exists() or path.stat().st_size < least:
        raise damaged(path)


def _changes(label: str, old: Any, new: Any) -> list[str]:
    if old == new:
        return []
    if not (isinstance(old, dict) and isinstance(new, dict)):
        was, now = ("not set" if value is None else show(value) for value in (old, new))
        return [f"{label} was {was} and is now {now}"]
    return [
        change
        for key in old | new
        for change in _changes(f"{label}.{key}".lstrip("."), old.get(key), new.get(key))
    ]


def differences(stored: dict[str, Any], study: Study, compress: bool) -> list[str]:
    """What differs, in words. A setting that a later release added counts once it is used."""
    current = describe_run(study, compress)
    old, new = stored["study"], current["study"]
    changes = _changes("", old, {key: value for key, value in new.items() if key in old or value})
    if not changes:
        ordered = (key for key in _ORDERED if isinstance(old.get(key), dict))
        changes += [f"the order of {k} has changed" for k in ordered if [*old[k]] != [*new[k]]]
    if not changes:
        for scenario, inputs in stored["inputs"].items():
            now = {name: current["inputs"][scenario].get(name) for name in inputs}
            changes += _changes(scenario, inputs, now)
    changes += _changes("compress", stored["compress"], current["compress"])
    if not study.solving.model.agrees_with(stored["equations"]):
        changes.append(
            "the equations of the model have changed, or its tables, outputs or summaries "
            f"(harmoney_fast {stored['releases'][0]} began the run with {stored['equations']}, "
            f"and these are {current['equations']})"
        )
    return changes
