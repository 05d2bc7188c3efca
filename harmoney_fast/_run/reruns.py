"""What a result gives to a run on its members: its model, its members, and columns added to it."""

import difflib

import numpy as np
from numpy.typing import NDArray

from .._diagnostics import warn
from .._errors import InputError, show, squash
from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .._model.outcomes import RESERVED_NAMES
from .._results.front import LEVER, Front
from .._results.observed import data_years, fitted_series, per_member
from .._results.result import Result
from .._storage.kinds import Kind
from .._study.check import factors_of_draft
from .._study.draft import Draft
from .._study.members import YEAR_ZERO, Members
from .._version import __version__


def has_older_noise(result: Result | Front) -> bool:
    """Before format 4, a path of noise took another course between its whole years."""
    return bool(result.study.noises) and result.ds.attrs["format_version"] < 4


def gives_same_numbers(model: Definition, result: Result) -> bool:
    """Whether solving a result's members with this model gives what the result holds."""
    return model.agrees_with(result.ds.attrs.get("equations")) and not has_older_noise(result)


def model_of(result: Result | Front, model: object, label: object = "this result") -> Definition:
    """The model that the caller gave, once it is known to be the one that made the result."""
    definition = definition_of(model)
    stored = result.study.solving.model
    attributes = result.ds.attrs
    if has_older_noise(result):
        warn(
            "other-equations",
            f"{label} was made with noise whose mean was a little under 1. The same draws now give "
            "the mean 1, and so slightly other numbers",
        )
    if definition.agrees_with(attributes.get("equations")):
        return definition
    is_same_text = (stored.name, stored.source) == (definition.name, definition.source)
    is_other_release = attributes["harmoney_fast_version"] != __version__
    if is_same_text and (definition.is_default or is_other_release):
        warn("other-equations", f"{label} was made with other equations than these")
        return definition
    if definition.is_default:
        raise InputError(
            f"{label} was made with the model {show(stored.name)}; to solve it again, give that "
            "model with --model FILE.py (model=). The code that a result holds is never run; read "
            "it in the attribute model_source"
        )
    raise InputError(
        f"{label} was made with other equations than those of the model given: it has "
        f"{show(stored.name)} with the fingerprint {show(attributes.get('equations'))}, and "
        f"{show(definition.name)} has '{definition.fingerprint}'. To run its members under "
        "another model, pass their parameters as a table"
    )


def require_one_run(result: Result) -> None:
    result.require_plain("running it again")
    result.require_own_settings("running it again")
    labels = np.ravel(result.ds.get("member", 0))
    is_joined = not result.origins and len(np.unique(labels)) < len(labels)
    if is_joined or (len(labels) > 1 and not result.parameters):
        raise InputError(
            "this result joins several runs and records only the first one's settings; "
            "run each of them again by itself"
        )


def _usable_labels(result: Result, count: int) -> NDArray[np.int32] | None:
    """The members keep their labels if they can, so that a rerun aligns with the result."""
    if "member" not in result.ds.coords:
        return None
    labels = np.ravel(result.ds.member.values)
    are_distinct = len(np.unique(labels)) == len(labels) == count
    if labels.dtype.kind not in "iu" or not are_distinct:
        return None
    small = labels.astype("int32")
    return small if np.array_equal(labels, small) else None


def members_of(result: Result) -> Members:
    """The members that a result holds, with their labels and their fit."""
    ds = result.ds
    count = len(result.sample)
    year_zero = per_member(ds[YEAR_ZERO], count) if YEAR_ZERO in ds.variables else None
    return Members(
        list(result.parameters),
        result.sample,
        year_zero,
        _usable_labels(result, count),
        fitted_series(ds, count),
        data_years(ds),
        are_edited=result.has_edited_members,
    )


def _added_names(result: Result) -> list[str]:
    """The variables that the user has added to a result, with one number for each member."""
    ours = {*RESERVED_NAMES, *result.parameters, *result.requests}
    if result.kind is Kind.STEADY_STATE:  # its variables are where the members settle
        ours.update(map(str, result.ds.data_vars))
    added = []
    for name, variable in result.ds.variables.items():
        is_per_member = set(variable.dims) <= {"member", "scenario"}
        is_lever = LEVER in variable.attrs  # it tells of the scenarios, and sets nothing
        if name not in ours and is_per_member and not is_lever:
            added.append(str(name))
    return added


def assigned_columns(result: Result, draft: Draft) -> Members | None:
    """Variables such as `r_l_start`, by which the user gives each member a number of its own.

    `draft` is the study that is to run, whose changes may be new to the result.
    """
    added = _added_names(result)
    if not added:
        return None
    known = factors_of_draft(draft)
    spellings = {squash(name): name for name in known}
    columns = {}
    for name in added:
        if name not in known:
            for close in difflib.get_close_matches(squash(name), spellings, 1, 0.8):
                meant = spellings[close]
                warn("left-out", f"{name} of this result is not used; did you mean {meant}?")
            continue
        column = result.per_member(name)
        bases = result.study.base_values.values()
        as_run = [base.get(target) for base in bases for target in known[name].targets]
        if not all((column == value).all() for value in as_run):
            columns[name] = column
    if not columns:
        return None
    return Members(list(columns), np.column_stack(list(columns.values())))
