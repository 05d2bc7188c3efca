"""The one place where a study is checked, whether it comes from Python, a file or the shell."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, match_name, show
from .._model.outputs import DEFAULT_OUTPUTS, OUTPUTS
from .._model.parameters import ORDERED_PAIRS, targets_of
from .._model.ranges import Range
from .._model.scenarios import SCENARIOS
from .._model.states import INITIAL, STATES
from .._model.summaries import REQUESTS
from . import limits, salib
from .distributions import parse_distribution
from .members import Members, members_from_frame
from .salib import Entry
from .study import DRAWN_DESIGNS, EXPLICIT, Design, Solving, Study
from .values import INPUTS, as_list, flag, input_names, mapping, number, whole_number
from .vary_file import read_vary_file

# What a run of one member, with nothing varied, passes as `vary`.
ONE_MEMBER = Members([], np.empty((1, 0)), "member", [0])


def _scenarios(scenario: Any) -> tuple[str, ...]:
    listed = [scenario] if isinstance(scenario, str) else as_list(scenario, "scenario")
    names = tuple(match_name(name, SCENARIOS, "scenario") for name in listed)
    if not names or len(set(names)) < len(names):
        raise InputError(f"scenario must list each scenario once, and at least one: {show(listed)}")
    return names


def _fixed(params: Any, initial: Any) -> dict[str, float]:
    pairs = list(mapping(params, "params").items())
    for name, value in mapping(initial, "initial").items():
        state = name.removeprefix(INITIAL) if isinstance(name, str) else name
        pairs.append((INITIAL + match_name(state, STATES, "state"), value))
    names = input_names(name for name, _ in pairs)
    return {
        name: number(value, name, INPUTS[name].valid)
        for name, (_, value) in zip(names, pairs, strict=True)
    }


def _outputs(outputs: Any) -> tuple[str, ...]:
    if outputs is None:
        return DEFAULT_OUTPUTS
    names: list[str] = []
    for name in [outputs] if isinstance(outputs, str) else as_list(outputs, "outputs"):
        known = (*REQUESTS, "all", "status", "t_stop", "collapsed", "feasible", "steps")
        name = match_name(name, known, "output", "see `harmoney list outputs`")
        # How a member ended is always kept.
        names += OUTPUTS if name == "all" else [name] * (name in REQUESTS)
    return tuple(dict.fromkeys(names))


def _solving(
    outputs: Any, t_end: Any, dt: Any, spin_up: Any, rtol: Any, dtype: Any, precision: Any
) -> Solving:
    precision = match_name(precision, limits.RTOL, "precision")
    if isinstance(dtype, (type, np.dtype)):
        dtype = np.dtype(dtype).name
    solving = Solving(
        _outputs(outputs),
        number(t_end, "t_end", Range(1e-6, limits.YEARS, True, True)),
        number(dt, "dt", Range(0)),
        number(spin_up, "spin_up", Range(0, limits.YEARS, True, True)),
        number(rtol, "rtol", Range(*limits.RTOL[precision], True, True)),
        match_name(dtype, ("float64", "float32"), "dtype"),
        precision,
    )
    if solving.t_end / solving.dt > limits.OUTPUT_TIMES or solving.n_times > limits.OUTPUT_TIMES:
        raise InputError(
            f"t_end = {solving.t_end:g} with dt = {solving.dt:g} gives "
            f"{solving.t_end / solving.dt:.3g} output times, and the limit is "
            f"{limits.OUTPUT_TIMES:,}; raise dt (it does not affect accuracy) or lower t_end"
        )
    return solving


def _read_vary(vary: Any) -> Members | list[Entry]:
    if isinstance(vary, Members):
        return vary
    if isinstance(vary, (str, os.PathLike)):
        return read_vary_file(Path(vary).expanduser())
    if "pandas" in sys.modules and isinstance(vary, sys.modules["pandas"].DataFrame):
        return members_from_frame(vary)
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            'vary must say what to vary, as in {"kappa_1": (1.2, 1.8)}, or be a table of members '
            f"or a SALib problem; it is {show(vary)}"
        )
    if salib.is_problem(vary):
        return salib.problem_entries(vary)
    return [Entry(name, given) for name, given in vary.items()]


def _base_value(study: Study, name: str) -> float:
    values = {study.inputs(s)[target] for s in study.scenarios for target in targets_of(name)}
    if len(values) > 1:
        raise InputError(
            f"a percentage of {name} has no single base: the scenarios or sectors have "
            f"{', '.join(f'{value:g}' for value in sorted(values))}; give (low, high)"
        )
    return float(values.pop())


def _drawn_design(study: Study, entries: list[Entry], kind: Any, n: Any, groups: Any) -> Design:
    names = input_names(entry.name for entry in entries)
    if not names:
        raise InputError("vary names no parameter")
    factors: dict[str, Any] = {}
    for name, entry in zip(names, entries, strict=True):
        try:
            factors[name] = parse_distribution(
                name, entry.distribution, partial(_base_value, study, name)
            )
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
    design = Design(kind, whole_number(n, "n", 1), factors, None, groups=grouped)
    if kind == "morris" and grouped and len(design.blocks) < 2:
        raise InputError("a Morris design needs at least two groups")
    return design


def _explicit_design(members: Members, kind: Any, n: Any) -> Design:
    count = len(members.values)
    if n is not None and whole_number(n, "n") != count:
        raise InputError(f"n = {show(n)} cannot be used with a table of members; it has {count:,}")
    if match_name(kind, (*DRAWN_DESIGNS, EXPLICIT), "design") not in ("lhs", EXPLICIT):
        raise InputError(f"design = {kind} cannot be used with a table of members")
    for name, column in zip(members.names, members.values.T, strict=True):
        for row in np.flatnonzero(~INPUTS[name].valid.holds(column))[:1]:
            where = f"{members.source} {members.labels[row]}, column {name}"
            if np.isnan(column[row]):
                raise InputError(f"{where}: the cell is empty (valid range: {INPUTS[name].valid})")
            number(column[row], where, INPUTS[name].valid)
    return Design(EXPLICIT, count, dict.fromkeys(members.names), None)


def _check_overlap(fixed: Mapping[str, float], varied: Mapping[str, Any]) -> None:
    setters = {target: name for name in fixed for target in targets_of(name)}
    for name in varied:
        for target in targets_of(name):
            if target in setters:
                spelling = "" if setters[target] == name else f" (as {setters[target]} and {name})"
                raise InputError(f"{target} is both fixed and varied{spelling}; choose one")


def _check_order(study: Study, members: Members | None) -> None:
    """Constraints between parameters must hold for every member that could be drawn."""
    for scenario in study.scenarios:
        lowest = study.inputs(scenario, members.values if members else None)
        highest = dict(lowest)
        for name, distribution in study.design.factors.items():
            if distribution:
                lowest[name], highest[name] = distribution.low, distribution.high
        for lower, upper, may_equal in ORDERED_PAIRS:
            low, high = np.broadcast_arrays(np.atleast_1d(highest[lower]), lowest[upper])
            for row in np.flatnonzero(low > high if may_equal else low >= high)[:1]:
                where = (
                    f"{members.source} {members.labels[row]}: " if members and members.names else ""
                )
                raise InputError(
                    f"{where}{lower} must stay {'at or ' * may_equal}under {upper}, but {lower} "
                    f"reaches {low[row]:g} and {upper} {high[row]:g}"
                )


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
) -> Study:
    """Return the study that these keywords describe, or raise an InputError that says why not."""
    if not isinstance(title, str) or len(title) > limits.TITLE_CHARACTERS:
        raise InputError(f"title must be text of at most {limits.TITLE_CHARACTERS:,} characters")
    study = Study(
        _scenarios(scenario),
        not isinstance(scenario, str),
        _fixed(params, initial),
        Design(EXPLICIT, 1, {}, None),
        _solving(outputs, t_end, dt, spin_up, rtol, dtype, precision),
        re.sub(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]", " ", title),  # NetCDF cannot hold them all
    )
    given = _read_vary(vary)
    members = given if isinstance(given, Members) else None
    if isinstance(given, Members):
        plan = _explicit_design(given, design, n)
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
    _check_overlap(study.fixed, plan.factors)
    _check_order(study, members)
    return study
