"""Study files with `[observed]`, and stored fits, as the source of a calibration."""

from dataclasses import replace
from pathlib import Path

from .._errors import InputError, about, squash
from .._run.resolve import Resolved, is_result, model_of, on_stored, resolve
from .._storage import files
from .._study.options import Keywords
from .._study.study_file import beside
from .fit import reading_fit
from .observed import SHIPPED


def _with_files_found(observed: object, path: Path) -> object:
    if isinstance(observed, str):
        return observed if SHIPPED.fullmatch(observed) else beside(path, observed, "observed")
    if not isinstance(observed, dict):
        return observed
    found: dict[str, object] = {}
    for name, given in observed.items():
        if isinstance(given, dict):
            named = {k: beside(path, v, k) for k, v in given.items() if squash(k) == "file"}
            found[name] = given | named
        else:
            found[name] = _with_files_found(given, path)
    return found


def _of_fit(path: Path, overrides: Keywords) -> Resolved:
    with reading_fit(path, "fitting again") as fit:
        model = model_of(fit.result, overrides.get("model"), path)
        stored = fit.result.study.to_dict() | fit.keywords() | {"design": None, "model": model}
    stale = {"scale", "error", "log"} if "observed" in overrides else set()  # they are by series
    stale |= {"since"} if overrides.keys() & {"observed", "year_zero"} else set()
    return on_stored({key: value for key, value in stored.items() if key not in stale}, overrides)


def resolve_fit(file: object, overrides: Keywords, defaults: Keywords) -> Resolved:
    """Gather a calibration from a study file, or from a stored fit that is to be fitted anew."""
    path = files.as_path(file, "the study")
    with about(path):
        resolved = _of_fit(path, overrides) if is_result(path) else resolve(overrides, path)
        keywords = defaults | resolved.keywords
        if "observed" not in keywords:
            raise InputError("it has no [observed], so there is nothing to fit; use `harmoney run`")
        if "observed" not in overrides:
            keywords["observed"] = _with_files_found(keywords["observed"], path)
    return replace(resolved, keywords=keywords, path=path)
