"""Studies that start from a result."""

import os
import sys
from pathlib import Path

from .._errors import InputError, show
from .._store import results
from .._study.overrides import BY_NAME, Keywords, OnTop
from .._study.study import Study
from .._study.values import mapping, whole_number


def is_result(vary: object) -> bool:
    if isinstance(vary, (str, os.PathLike)):
        path = Path(os.path.expanduser(vary))
        return "\0" not in str(path) and (path.suffix == ".nc" or results.is_netcdf(path))
    return "xarray" in sys.modules and isinstance(vary, sys.modules["xarray"].Dataset)


def study_of_result(result: object, overrides: Keywords) -> Study:
    """Each of the overrides replaces the stored value."""
    from .._store.restore import restore_study

    label = str(result) if isinstance(result, (str, os.PathLike)) else "this result"
    with results.reading(result) as ds:
        return restore_study(ds, label=label, **overrides)


def study_of_members(keywords: Keywords) -> Study:
    """`vary` is a result: its members, with the other keywords on top of its settings."""
    given = {key: value for key, value in keywords.items() if value is not None}
    result, n = given.pop("vary"), given.pop("n", None)
    given.pop("seed", None)  # nothing is drawn
    for key in sorted(given.keys() & {"design", "second_order", "groups"}):
        raise InputError(f"{key} cannot be used with the members of a result, which are given")
    given |= {key: OnTop(mapping(given[key], key)) for key in BY_NAME if key in given}
    study = study_of_result(result, given)
    if n is not None and whole_number(n, "n") != study.design.members:
        raise InputError(
            f"n = {show(n)} cannot be used with the members of a result; it has "
            f"{study.design.members:,}. For fewer, pass .isel(member=slice(n)) of it"
        )
    return study
