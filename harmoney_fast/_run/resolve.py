"""From a result to the study that made it. Nothing that a result holds or names is ever loaded."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, show
from .._model.custom.argument import definition_of
from .._model.definition import HARMONEY, Definition
from .._results import stored
from .._results.result import Result, to_rerun
from .._results.stored import stored_study
from .._study.check import STORED_KEYS, check_study, with_stored_design
from .._study.conflicts import check_all_have_effect
from .._study.factors import factors_of
from .._study.members import Members
from .._study.overrides import (
    BY_NAME,
    Keywords,
    OnTop,
    chosen_scenarios,
    merged,
    on_stored_scenario,
    with_overrides_on_top,
)
from .._study.study import EXPLICIT, Carried, Study
from .._study.values import mapping, whole_number
from .._version import __version__

if TYPE_CHECKING:
    import xarray as xr

DECIDE_THE_SAMPLE = frozenset({"vary", "n", "design", "second_order", "groups", "seed"})


def model_of(ds: "xr.Dataset", model: object, label: str = "this result") -> Definition:
    """The model that the caller gave, once it is known to be the one that made the result."""
    definition = definition_of(model)
    if definition.agrees_with(ds.attrs.get("equations")):
        return definition
    name, source = ds.attrs.get("model_name", HARMONEY.name), ds.attrs.get("model_source", "")
    is_same_text = (name, source) == (definition.name, definition.source)
    if is_same_text and (definition.is_default or ds.attrs["harmoney_fast_version"] != __version__):
        warnings.warn(f"{label} was made with other equations than these", stacklevel=5)
        return definition
    if definition.is_default:
        raise InputError(
            f"{label} was made with the model {show(name)}; to solve it again, give that model "
            "with --model FILE.py (model=). The code that a result holds is never run; read it "
            "in the attribute model_source"
        )
    raise InputError(
        f"{label} was made with other equations than those of the model given: it has "
        f"{show(name)} with the fingerprint {show(ds.attrs.get('equations'))}, and "
        f"{show(definition.name)} has '{definition.fingerprint}'. To run its members under "
        "another model, pass their parameters as a table"
    )


def _settings(stored: Keywords) -> Keywords:
    """Only keys that decide numbers, and none that could name a file."""
    scenario = stored.get("scenario")
    for holder in (stored, *(scenario.values() if isinstance(scenario, Mapping) else ())):
        for key, changes in holder.items() if isinstance(holder, Mapping) else ():
            if key == "changes" and isinstance(changes, Mapping):
                parts = [v for c in changes.values() if isinstance(c, Mapping) for v in c.values()]
            else:  # in a scenario, another spelling of changes would be understood
                is_plain = holder is stored or key in ("base", "params", "initial")
                parts = [] if is_plain else [key]
            if any(isinstance(part, str) for part in parts):
                raise InputError("the `study` attribute of this result is damaged")
    return {key: value for key, value in stored.items() if key in STORED_KEYS}


def _carried(ds: "xr.Dataset", count: int) -> dict[str, Carried]:
    """The members keep their labels, so that a rerun aligns with the result, and `year_zero`."""
    carried = {}
    if "member" in ds.coords:
        labels = np.ravel(ds.member.values)
        is_usable = labels.dtype.kind in "iu" and len(np.unique(labels)) == len(labels) == count
        if is_usable and np.array_equal(labels, labels.astype("int32")):
            carried["member"] = Carried(labels.astype("int32"), {})
    if "year_zero" in ds.variables:
        year = ds.year_zero
        values = year.max([dim for dim in year.dims if dim != "member"]).values
        attributes = {"long_name": "calendar year of t = 0", "units": "year"}
        carried["year_zero"] = Carried(np.broadcast_to(values, count).astype(float), attributes)
    return carried


def _added_factors(held: Result, model: Definition) -> dict[str, NDArray[np.float64]]:
    """Coordinates such as `r_l_start`, by which the user gives each member a number of its own."""
    known = factors_of(model).keys() - set(held.parameters)
    return {
        str(name): values.values.astype(float)
        for name, values in held.ds.coords.items()
        if name in known and values.dims == ("member",) and values.dtype.kind in "fiu"
    }


def _with_scenarios(stored: Keywords, held: list[str], overrides: Keywords) -> Keywords:
    """The overrides, with the scenarios to run spelt out."""
    own = stored["scenario"]
    chosen = chosen_scenarios(own, overrides.get("scenario"))
    if isinstance(own, Mapping) and len(chosen or held) == 1:
        own = {name: with_overrides_on_top(entry, overrides) for name, entry in own.items()}
    if "scenario" not in overrides:
        kept = {name: own[name] for name in held} if isinstance(own, Mapping) else held
        return overrides | {"scenario": kept}
    given = overrides["scenario"]
    if chosen:
        given = {name: own[name] for name in chosen}
    elif len(held) == 1:
        given = on_stored_scenario(given, own[held[0]] if isinstance(own, Mapping) else held[0])
    return overrides | {"scenario": given}


def restore_study(
    ds: "xr.Dataset", model: object = None, *, label: str = "this result", **overrides: object
) -> Study:
    """The study of the members and scenarios that a result really holds.

    Where `overrides` decide the sample, it is drawn anew. Otherwise the stored one is used, since
    another version of SciPy may draw another from the seed.
    """
    definition, stored = model_of(ds, model, label), _settings(stored_study(ds))
    rerun = to_rerun(ds)
    held = Result(ds)
    chosen = overrides.get("scenario")
    has_axis = "scenario" in held.ds.dims if chosen is None else not isinstance(chosen, str)
    overrides = _with_scenarios(stored, rerun.scenarios, overrides)
    is_drawn = stored["design"] != EXPLICIT
    if "vary" in overrides or (is_drawn and overrides.keys() & DECIDE_THE_SAMPLE):
        if not is_drawn:
            stored |= {"n": None, "design": "lhs"}
        keywords = merged(stored, overrides)
        study = check_study(**keywords, model=definition, is_restored="vary" not in overrides)
        return replace(study, has_scenario_axis=has_axis)
    sample = rerun.sample
    if len(sample) > 1 and not held.parameters:
        raise InputError(
            f"{label} joins single runs and records only the first one's settings; "
            "run each of them again by itself"
        )
    carried = _carried(held.ds, len(sample))
    labels = carried["member"].values.tolist() if "member" in carried else range(len(sample))
    added = _added_factors(held, definition)
    sample = np.column_stack([sample, *added.values()]) if added else sample
    members = Members([*held.parameters, *added], sample, "member", labels)
    table: Keywords = {"vary": members, "n": None}
    table |= {"design": EXPLICIT, "second_order": False, "groups": None}
    study = check_study(**merged(stored | table, overrides), model=definition, is_restored=True)
    check_all_have_effect(study, added)
    if rerun.keywords["design"] != EXPLICIT and not added:
        study = with_stored_design(study, stored)
    return replace(study, has_scenario_axis=has_axis, carried=carried)


def is_result(vary: object) -> bool:
    if isinstance(vary, (str, os.PathLike)):
        path = Path(os.path.expanduser(vary))
        return "\0" not in str(path) and (path.suffix == ".nc" or stored.is_netcdf(path))
    return "xarray" in sys.modules and isinstance(vary, sys.modules["xarray"].Dataset)


def study_of_result(source: object, overrides: Keywords) -> Study:
    """Each of the overrides replaces the stored value."""

    label = str(source) if isinstance(source, (str, os.PathLike)) else "this result"
    with stored.opened(source) as ds:
        return restore_study(ds, label=label, **overrides)


def study_of_members(keywords: Keywords) -> Study:
    """`vary` is a result: its members, with the other keywords on top of its settings."""
    given = {key: value for key, value in keywords.items() if value is not None}
    source, n = given.pop("vary"), given.pop("n", None)
    given.pop("seed", None)  # nothing is drawn
    for key in sorted(given.keys() & {"design", "second_order", "groups"}):
        raise InputError(f"{key} cannot be used with the members of a result, which are given")
    given |= {key: OnTop(mapping(given[key], key)) for key in BY_NAME if key in given}
    study = study_of_result(source, given)
    if n is not None and whole_number(n, "n") != study.design.members:
        raise InputError(
            f"n = {show(n)} cannot be used with the members of a result; it has "
            f"{study.design.members:,}. For fewer, pass .isel(member=slice(n)) of it"
        )
    return study
