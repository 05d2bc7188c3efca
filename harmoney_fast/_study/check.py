"""The one place where a study is checked, whether it comes from Python, a file or the shell."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, match_name, show
from .._graph.expressions import parse
from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.quantities import Range
from .._model.schedule import PATH
from .._tables.read import Table
from . import limits, salib
from .changes import parse_changes
from .conflicts import (
    base_value,
    check_all_have_effect,
    check_none_is_fixed,
    sectors_agree,
    warn_of_hidden_settings,
    warn_of_overruled_parameters,
    with_complete_changes,
)
from .constraints import check_constraints
from .distributions import Distribution, parse_distribution
from .factors import factors_of
from .members import Members, members_from_frame, members_from_table
from .outputs import parse_formulas, parse_outputs
from .parameter_file import read_vary_file
from .salib import Entry
from .scenarios import UNPRINTABLE, parse_fixed, parse_scenarios
from .study import DRAWN_DESIGNS, EXPLICIT, Design, Solving, Study
from .values import flag, input_names, mapping, number, whole_number

# What a run of one member, with nothing varied, passes as `vary`.
ONE_MEMBER = Members([], np.empty((1, 0)), "member", [0])

# The keywords that a result stores. The model is not among them: a result never names code to run.
STORED_KEYS = tuple(
    """vary n scenario params initial changes design second_order groups seed outputs formulas
    t_end dt spin_up rtol dtype precision title""".split()
)


def _solving(
    model: Definition,
    t_end: object,
    dt: object,
    spin_up: object,
    rtol: object,
    dtype: object,
    precision: object,
) -> Solving:
    """With no outputs yet, since these depend on the rest of the study."""
    precision = match_name(precision, limits.RTOL, "precision")
    if isinstance(dtype, (type, np.dtype)):
        dtype = np.dtype(dtype).name
    solving = Solving(
        (),
        number(t_end, "t_end", Range(1e-6, limits.YEARS, True, True)),
        number(dt, "dt", Range(0)),
        number(spin_up, "spin_up", Range(0, limits.YEARS, True, True)),
        number(rtol, "rtol", Range(*limits.RTOL[precision], True, True)),
        match_name(dtype, ("float64", "float32"), "dtype"),
        precision,
        model,
    )
    if solving.t_end / solving.dt > limits.OUTPUT_TIMES or solving.n_times > limits.OUTPUT_TIMES:
        raise InputError(
            f"t_end = {solving.t_end:g} with dt = {solving.dt:g} gives "
            f"{solving.t_end / solving.dt:.3g} output times, and the limit is "
            f"{limits.OUTPUT_TIMES:,}; raise dt (it does not affect accuracy) or lower t_end"
        )
    return solving


@lru_cache(maxsize=8)
def _shared(solving: Solving) -> Solving:
    """Repeated calls get one object, and with it what has been worked out from it."""
    return solving


def _with_measures(study: Study, outputs: object, formulas: object) -> Study:
    solving, model = study.solving, study.solving.model
    checked = parse_formulas(formulas, solving, study.design.factors)
    moving = [name for scenario in study.scenarios for name in study.changes_in(scenario)]
    named = [*study.changes, *(name for own in study.named.values() for name in own.changes)]
    moving += [
        name
        for name in dict.fromkeys(named)
        if name in BARE_PARAMETERS and sectors_agree(study, name)
    ]
    names = parse_outputs(outputs, solving, checked, [*moving, *model.driven])
    solving = _shared(replace(solving, outputs=names, formulas=checked))
    read = [name for _, text in checked for name in parse(text).names]
    read += [request.series for name, request in solving.requests.items() if PATH in name]
    for name in read:
        bare = name.partition(PATH)[0]
        if bare in BARE_PARAMETERS and not sectors_agree(study, bare):
            each = " or ".join(name.replace(bare, target, 1) for target in targets_of(bare))
            raise InputError(f"{bare} differs between the sectors here; for {name}, write {each}")
    return replace(study, solving=solving)


def _read_vary(vary: object, model: Definition) -> Members | list[Entry]:
    if isinstance(vary, Members):
        return vary
    if isinstance(vary, Table):
        return members_from_table(vary, model)
    if isinstance(vary, (str, os.PathLike)):
        return read_vary_file(Path(vary).expanduser(), model)
    if "pandas" in sys.modules and isinstance(vary, sys.modules["pandas"].DataFrame):
        return members_from_frame(vary, model)
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            'vary must say what to vary, as in {"kappa_1": (1.2, 1.8)}, or be a table of members '
            f"or a SALib problem; it is {show(vary)}"
        )
    if salib.is_problem(vary):
        return salib.problem_entries(vary)
    return [Entry(name, given) for name, given in vary.items()]


def _drawn_design(study: Study, entries: list[Entry], kind: Any, n: Any, groups: Any) -> Design:
    model = study.solving.model
    names = input_names((entry.name for entry in entries), model)
    if not names:
        raise InputError("vary names no parameter")
    factors: dict[str, Distribution] = {}
    for name, entry in zip(names, entries, strict=True):
        try:
            base = partial(base_value, study, name)
            factors[name] = parse_distribution(name, entry.distribution, base, model)
        except InputError as error:
            raise InputError(f"{entry.source}{error}") from None
    grouped = {name: e.group for name, e in zip(names, entries, strict=True) if e.group}
    for name, group in mapping(groups, "groups").items():
        grouped[match_name(name, names, "varied parameter")] = str(group)
    kind = match_name(kind, DRAWN_DESIGNS, "design")
    if n is None and kind == "grid" and all(d.kind == "values" for d in factors.values()):
        n = 1
    if n is None:
        raise InputError("n is missing: say how many members to draw, as in n = 1000")
    design = Design(kind, whole_number(n, "n", 1), dict(factors), None, groups=grouped)
    if kind == "morris" and grouped and len(design.blocks) < 2:
        raise InputError("a Morris design needs at least two groups")
    return design


def _explicit_design(members: Members, kind: object, n: object, model: Definition) -> Design:
    count = len(members.values)
    if n is not None and whole_number(n, "n") != count:
        raise InputError(f"n = {show(n)} cannot be used with a table of members; it has {count:,}")
    if match_name(kind, (*DRAWN_DESIGNS, EXPLICIT), "design") not in ("lhs", EXPLICIT):
        raise InputError(f"design = {kind} cannot be used with a table of members")
    for name, column in zip(members.names, members.values.T, strict=True):
        valid = factors_of(model)[name].valid
        for row in np.flatnonzero(~valid.holds(column))[:1]:
            where = f"{members.source} {members.labels[row]}, column {name}"
            if np.isnan(column[row]):
                raise InputError(f"{where}: the cell is empty (valid range: {valid})")
            number(column[row], where, valid)
    return Design(EXPLICIT, count, dict.fromkeys(members.names), None)


def _seed(seed: Any) -> int | None:
    if seed is not None and whole_number(seed, "seed", 0).bit_length() > limits.SEED_BITS:
        raise InputError(f"seed must be under 2**{limits.SEED_BITS}")
    return None if seed is None else int(seed)


def check_study(
    vary: Any = None,
    n: Any = None,
    *,
    scenario: Any = "FC-000",
    params: Any = None,
    initial: Any = None,
    design: Any = "lhs",
    second_order: Any = False,
    groups: Any = None,
    seed: Any = None,
    outputs: Any = None,
    t_end: Any = 300,
    dt: Any = 1,
    spin_up: Any = 0,
    rtol: Any = 1e-6,
    dtype: Any = "float64",
    precision: Any = "double",
    title: Any = "",
    changes: object = None,
    formulas: object = None,
    model: object = None,
    is_restored: bool = False,
) -> Study:
    """Return the study that these keywords describe, or raise an InputError that says why not.

    The members of a result (`is_restored`) may have factors that these scenarios do not use.
    """
    if not isinstance(title, str) or len(title) > limits.TITLE_CHARACTERS:
        raise InputError(f"title must be text of at most {limits.TITLE_CHARACTERS:,} characters")
    definition = definition_of(model)
    names, named = parse_scenarios(scenario, definition)
    study = Study(
        names,
        not isinstance(scenario, str),
        parse_fixed(params, initial, definition),
        Design(EXPLICIT, 1, {}, None),
        _solving(definition, t_end, dt, spin_up, rtol, dtype, precision),
        UNPRINTABLE.sub(" ", title),
        changes=parse_changes(changes, definition),
        named=named,
    )
    given = _read_vary(vary, definition)
    members = given if isinstance(given, Members) else None
    listed = given.names if isinstance(given, Members) else (entry.name for entry in given)
    varied = input_names(listed, definition)
    study = with_complete_changes(study, varied, is_restored)
    if not is_restored:
        check_all_have_effect(study, varied)
    if isinstance(given, Members):
        plan = _explicit_design(given, design, n, definition)
    else:
        plan = _drawn_design(study, given, design, n, groups)
    if flag(second_order, "second_order") and plan.kind != "sobol":
        raise InputError('second_order needs design = "sobol"')
    plan = replace(plan, seed=_seed(seed), second_order=bool(second_order))
    study = replace(study, design=plan, given_sample=members.values if members else None)
    if study.runs > limits.MEMBERS:
        size = f"{study.runs:,}" if study.runs < 10**20 else "more than 10^20"
        raise InputError(
            f"this study has {size} members, and the limit is {limits.MEMBERS:,}; "
            "lower n, or split it into studies with different seeds"
        )
    check_none_is_fixed(study)
    warn_of_hidden_settings(study)
    warn_of_overruled_parameters(study)
    study = _with_measures(study, outputs, formulas)
    check_constraints(study, members)
    return study


def with_stored_design(study: Study, stored: Mapping[str, Any]) -> Study:
    """A study of all the members of a stored design, as that design."""
    entries = [Entry(name, spec) for name, spec in stored["vary"].items()]
    plan = _drawn_design(study, entries, stored["design"], stored["n"], stored["groups"])
    plan = replace(plan, seed=study.design.seed, second_order=bool(stored["second_order"]))
    return replace(study, design=plan) if plan.members == study.design.members else study
