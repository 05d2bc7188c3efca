"""The one place where a study is checked, whether it comes from Python, a file or the shell."""

import os
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics import emit
from .._errors import InputError, about, match_name, show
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
    overruled_input,
    sectors_agree,
    with_complete_changes,
    with_leaders,
)
from .constraints import check_constraints
from .correlations import check_correlations, parse_correlations
from .distributions import A_DRAW, Distribution, parse_distribution
from .factors import Factors
from .members import Members, members_from_frame, members_from_table
from .options import SETTINGS, Keywords, Role, Solving, with_defaults
from .outputs import parse_formulas, parse_outputs
from .parameter_file import read_vary_file
from .salib import Entry
from .scenarios import UNPRINTABLE, parse_fixed, parse_scenarios
from .study import DRAWN_DESIGNS, EXPLICIT, YEAR_ZERO, Carried, Design, Study
from .values import input_names, mapping, number, whole_number

# What a run of one member, with nothing varied, passes as `vary`.
ONE_MEMBER = Members([], np.empty((1, 0)), "member", [0])


class Inheritance(NamedTuple):
    """What a study has from a stored one, on top of which it was given."""

    is_result: bool = False  # then its changes are complete, and some factors may be idle
    assigned: tuple[str, ...] = ()  # the factors that are new: columns added to the result
    varied: tuple[str, ...] = ()  # the stored study's factors, whose changes may be gone


def _solving(given: Keywords, model: Definition) -> Solving:
    """With no outputs yet, since these depend on the rest of the study."""
    rtol = number(given["rtol"], "rtol", Range(*limits.RTOL[given["precision"]], True, True))
    settings: Keywords = {name: given[name] for name in SETTINGS} | {"rtol": rtol}
    solving = Solving(**settings, model=model)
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


def _with_outputs(study: Study, outputs: object, formulas: object) -> Study:
    solving, model = study.solving, study.solving.model
    checked = parse_formulas(formulas, solving, study.design.factors, study.factors)
    moving = [name for scenario in study.scenarios for name in study.stacks_in(scenario)]
    named = [change.of or name for layer in study.change_layers for name, change in layer.items()]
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


def _nothing_to_vary(vary: object) -> InputError:
    return InputError(
        'vary must say what to vary, as in {"kappa_1": (1.2, 1.8)}, or be a table of members '
        f"or a SALib problem; it is {show(vary)}"
    )


def _missing_draws(study: Study, varied: Collection[str]) -> list[str]:
    """Each noise needs a draw for each member, unless it states one for all."""
    given = {target for name in varied for target in study.factors[name].targets}
    missing = []
    for name, change in (item for layer in study.change_layers for item in layer.items()):
        is_noise = "noise" in change.numbers or (not change.kind and f"{name}_noise" in varied)
        if is_noise and change.numbers.get("draw") is None:
            if not (draw := study.factors[f"{name}_draw"]).key:
                raise InputError(f"{name}_draw is a parameter; give that noise another name")
            lacking = [target for target in draw.targets if target not in given]
            missing += [f"{name}_draw"] if len(lacking) == len(draw.targets) else lacking
            given.update(lacking)
    return missing


def read_vary(vary: object, known: Factors) -> Members | list[Entry]:
    if isinstance(vary, Members):
        return vary
    if isinstance(vary, Table):
        return members_from_table(vary, known)
    if isinstance(vary, (str, os.PathLike)):
        return read_vary_file(Path(vary).expanduser(), known)
    if "pandas" in sys.modules and isinstance(vary, sys.modules["pandas"].DataFrame):
        return members_from_frame(vary, known)
    if not isinstance(vary, Mapping):
        raise _nothing_to_vary(vary)
    if salib.is_problem(vary):
        return salib.problem_entries(vary)
    return [Entry(name, given) for name, given in vary.items()]


def _drawn_design(study: Study, entries: list[Entry], kind: Any, n: Any, groups: Any) -> Design:
    names = input_names((entry.name for entry in entries), study.factors)
    factors: dict[str, Distribution] = {}
    for name, entry in zip(names, entries, strict=True):
        with about(entry.source.removesuffix(": ")):
            base = partial(base_value, study, name)
            factors[name] = parse_distribution(name, entry.distribution, base, study.factors)
    grouped = {name: e.group for name, e in zip(names, entries, strict=True) if e.group}
    for name, group in mapping(groups, "groups").items():
        grouped[match_name(name, names, "varied parameter")] = str(group)
    kind = match_name(kind, DRAWN_DESIGNS, "design")
    if n is None and kind == "grid" and all(d.kind == "values" for d in factors.values()):
        n = 1
    if n is None:
        raise InputError("n is missing: say how many members to draw, as in n = 1000")
    design = Design(kind, whole_number(n, "n", 1), dict(factors), None, groups=grouped)
    if not design.moved:
        raise InputError(f'a {kind} design needs a parameter to vary; for noise alone, use "lhs"')
    for name in (name for name, d in factors.items() if kind == "grid" and "weights" in d.spec):
        raise InputError(f"a grid runs each value once, so {name} can have no weights")
    if kind == "morris" and grouped and len(design.blocks) < 2:
        raise InputError("a Morris design needs at least two groups")
    return design


def _explicit_design(members: Members, kind: object, n: object, known: Factors) -> Design:
    count = len(members.values)
    if n is not None and whole_number(n, "n") != count:
        raise InputError(f"n = {show(n)} cannot be used with a table of members; it has {count:,}")
    if match_name(kind, (*DRAWN_DESIGNS, EXPLICIT), "design") not in ("lhs", EXPLICIT):
        raise InputError(f"design = {kind} cannot be used with a table of members")
    for name, column in zip(members.names, members.values.T, strict=True):
        valid = known[name].valid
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


def _streams(given: object, design: Design) -> dict[str, int]:
    """Empty where each factor has the stream of its place, as it has without the keyword."""
    usual = {name: place for place, name in enumerate(design.factors)}
    stated = {
        match_name(name, usual, "varied parameter"): whole_number(
            stream, f"the stream of {name}", 0
        )
        for name, stream in mapping(given, "streams").items()
    }
    streams = usual | stated
    for name in design.draws:
        if name not in stated and streams[name] in stated.values():
            streams[name] = max(streams.values()) + 1
    if streams == usual:
        return {}
    if design.kind not in ("lhs", "random"):
        raise InputError('streams needs design = "lhs" or "random"')
    if len(set(streams.values())) < len(streams) or max(streams.values()) >= limits.STREAMS:
        raise InputError(
            f"each parameter needs a stream of its own, under {limits.STREAMS:,}: {show(streams)}"
        )
    return streams


def _with_design(
    study: Study, vary: Members | list[Entry], draws: list[str], given: Keywords, n: int | None
) -> Study:
    """`n` is for a drawn design that states none."""
    if isinstance(vary, Members):
        design = _explicit_design(vary, given["design"], given["n"], study.factors)
        design = replace(design, factors=design.factors | dict.fromkeys(draws, A_DRAW))
    else:
        size = n if given["n"] is None else given["n"]
        entries = [*vary, *(Entry(name, A_DRAW.spec) for name in draws)]
        design = _drawn_design(study, entries, given["design"], size, given["groups"])
    for name in (name for name in design.factors if " " in name):
        raise InputError(
            f"NetCDF cannot hold a coordinate {show(name)}; name that change without spaces"
        )
    if given["second_order"] and design.kind != "sobol":
        raise InputError('second_order needs design = "sobol"')
    seed, streams = _seed(given["seed"]), _streams(given["streams"], design)
    design = replace(design, seed=seed, second_order=given["second_order"], streams=streams)
    design = replace(design, correlations=parse_correlations(given["correlations"], design))
    check_correlations(design)
    sample = vary.values if isinstance(vary, Members) else None
    if isinstance(vary, Members) and vary.year_zero is not None:
        if study.year_zero is not None:
            raise InputError("these members have a year_zero of their own; leave the keyword out")
        study = replace(study, carried={"year_zero": Carried(vary.year_zero, YEAR_ZERO)})
    return replace(study, design=design, given_sample=sample)


def study_without_members(given: Keywords, inherited: Sequence[str] = ()) -> Study:
    """What the keywords set and change, each checked by itself. It knows what could be varied."""
    if not isinstance(given["title"], str) or len(given["title"]) > limits.TITLE_CHARACTERS:
        raise InputError(f"title must be text of at most {limits.TITLE_CHARACTERS:,} characters")
    model = definition_of(given["model"])
    names, named = parse_scenarios(given["scenario"], model)
    return Study(
        names,
        not isinstance(given["scenario"], str),
        parse_fixed(given["params"], given["initial"], model),
        Design(EXPLICIT, 1, dict.fromkeys(inherited), None),
        _solving(given, model),
        UNPRINTABLE.sub(" ", given["title"]),
        changes=parse_changes(given["changes"], model),
        named=named,
        year_zero=given["year_zero"],
    )


def check_study(
    vary: Any = None,
    n: Any = None,
    *,
    usual_n: int | None = None,
    chosen: list[str] | None = None,
    inheritance: Inheritance = Inheritance(),  # noqa: B008 - it is immutable
    zero_range: tuple[float, float] | None = None,
    levers: Collection[str] = (),
    **keywords: Any,
) -> Study:
    """Return the study that the keywords describe, or raise an InputError that says why not.

    Only the `chosen` scenarios are run, but on the sample and with the changes that all would have.
    `zero_range` holds the year zero of any member that a calibration may try. `levers` are the
    entries of `vary` that a search moves: these may be set too, for when there is no policy.
    """
    given = with_defaults(Role.STUDY, keywords | {"n": n})
    study = study_without_members(given, inheritance.varied)
    if zero_range:
        study = replace(study, carried={"year_zero": Carried(np.array(zero_range), YEAR_ZERO)})
    stated, vary = vary, read_vary({} if vary is None else vary, study.factors)
    members = vary if isinstance(vary, Members) else None
    varied = input_names(
        vary.names if isinstance(vary, Members) else (e.name for e in vary), study.factors
    )
    draws, levers = _missing_draws(study, varied), input_names(levers, study.factors)
    if not members and not varied and not draws:
        raise _nothing_to_vary(stated)
    varied, new = [*varied, *draws], (*inheritance.assigned, *levers, *draws)
    inherited = [name for name in varied if name not in new]
    study = with_complete_changes(study, varied, inherited, inheritance.is_result)
    check_all_have_effect(study, new if inheritance.is_result else varied)
    study = _with_design(study, vary, draws, given, usual_n)
    study = with_leaders(study)
    study = study.only(chosen) if chosen else study
    if study.runs > limits.MEMBERS:
        size = f"{study.runs:,}" if study.runs < 10**20 else "more than 10^20"
        raise InputError(
            f"this study has {size} members, and the limit is {limits.MEMBERS:,}; "
            "lower n, or split it into studies with different seeds"
        )
    check_none_is_fixed(study, levers)
    study = _with_outputs(study, given["outputs"], given["formulas"])
    check_constraints(study, members)
    emit(overruled_input(study, inheritance.is_result))
    return study
