"""What an unfinished run was started with, so that only the same run carries it on."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, show
from .._model.fingerprint import EQUIVALENT, FINGERPRINT
from .._study.study import Study
from .schema import FORMAT_VERSION

_KEYS = "format_version study inputs equations compress sample block_size sizes".split()


def describe_run(study: Study, compress: bool) -> dict[str, Any]:
    description = {
        "format_version": FORMAT_VERSION,
        "study": study.to_dict(),
        "inputs": {scenario: study.inputs(scenario) for scenario in study.scenarios},
        "equations": FINGERPRINT,
        "compress": compress,
    }
    return dict(json.loads(json.dumps(description)))


def sample_digest(sample: NDArray[Any]) -> str:
    digest = hashlib.sha256()
    for column in sample.T:
        digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()


def read(path: Path) -> dict[str, Any] | None:
    """None where the run died before it had done anything."""
    if not path.exists():
        return None
    try:
        manifest = dict(json.loads(path.read_bytes()))
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path.parent} was started by a newer harmoney_fast; upgrade it")
        return {key: manifest[key] for key in _KEYS}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise damaged(path) from None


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


def differences(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """What differs, in words. Settings that a later release has added are not differences."""
    old, new = stored["study"], current["study"]
    changes = _changes("", old, {key: new[key] for key in old})
    if not changes and list(old["vary"]) != list(new["vary"]):
        changes.append("the order of vary has changed")
    if not changes:
        for scenario, inputs in stored["inputs"].items():
            now = {name: current["inputs"][scenario].get(name) for name in inputs}
            changes += _changes(scenario, inputs, now)
    changes += _changes("compress", stored["compress"], current["compress"])
    if stored["equations"] not in (current["equations"], *EQUIVALENT):
        changes.append("the equations of the model have changed")
    return changes
