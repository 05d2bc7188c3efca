"""The one place where a study is checked, whether it comes from Python, a file or the shell."""

import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._diagnostics import emit, warn
from .._errors import InputError, about, match_name, show
from .._graph.expressions import parse
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.quantities import Range
from .._model.schedule import PATH
from .._tables.read import Table
from . import limits, salib
from .changes import Change
from .conflicts import (
    base_value,
    check_all_have_effect,
    check_levers_act,
    check_none_is_fixed,
    check_policies_hold,
    overruled_input,
    sectors_agree,
    with_complete_changes,
    with_leaders,
)
from .constraints import check_constraints
from .correlations import check_correlations, parse_correlations
from .distributions import A_DRAW, Distribution, parse_distribution
from .draft import Draft, draft_of
from .factors import Factors, number_name
from .member_tables import members_from_frame, members_from_table
from .members import Members
from .options import DEFAULTS, SETTINGS, Keywords, Role, Solving, with_defaults
from .outputs import parse_formulas, parse_outputs
from .parameter_file import read_vary_file
from .salib import Entry
from .scenarios import UNPRINTABLE, check_bases, parse_scenarios
from .study import DRAWN_DESIGNS, EXPLICIT, Design, Study
from .values import input_names, mapping, number, whole_number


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
        has_varied_size = not change.kind and number_name(name, "noise") in varied
        is_noise = "noise" in change.numbers or has_varied_size
        if not is_noise or change.numbers.get("draw") is not None:
            continue
        draw = number_name(name, "draw")
        if not study.factors[draw].is_draw:
            raise InputError(f"{draw} is a parameter; give that noise another name")
        targets = study.factors[draw].targets
        lacking = [target for target in targets if target not in given]
        missing += [draw] if len(lacking) == len(targets) else lacking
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


def _distributions(study: Study, entries: list[Entry]) -> dict[str, Distribution]:
    """By the proper name of each."""
    names = input_names((entry.name for entry in entries), study.factors)
    factors = {}
    for name, entry in zip(names, entries, strict=True):
        with about(entry.source.removesuffix(": ")):
            base = partial(base_value, study, name)
            factors[name] = parse_distribution(name, entry.distribution, base, study.factors)
    return factors


def _drawn_design(study: Study, entries: list[Entry], kind: Any, n: Any, groups: Any) -> Design:
    factors = _distributions(study, entries)
    names = list(factors)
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
            where = f"{members.where(row)}, column {name}"
            if np.isnan(column[row]):
                raise InputError(f"{where}: the cell is empty (valid range: {valid})")
            number(column[row], where, valid)
    return Design(EXPLICIT, count, dict.fromkeys(members.names), None)


def _seed(seed: Any) -> int | None:
    if isinstance(seed, np.random.Generator):  # a result stores a number
        return int(seed.integers(2**63))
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


def _design(
    study: Study, vary: Members | list[Entry], draws: list[str], draft: Draft, given: Keywords
) -> Design:
    """Its factors are those of `vary`, then the draws of noise, and then any levers."""
    added = [Entry(name, A_DRAW.spec) for name in draws]
    added += [Entry(name, reach) for name, reach in draft.levers.items()]
    if isinstance(vary, Members):
        design = _explicit_design(vary, given["design"], given["n"], study.factors)
        design = replace(design, factors=design.factors | _distributions(study, added))
    else:
        n = draft.usual_n if given["n"] is None else given["n"]
        design = _drawn_design(study, [*vary, *added], given["design"], n, given["groups"])
    if given["second_order"] and design.kind != "sobol":
        raise InputError('second_order needs design = "sobol"')
    design = replace(
        design,
        seed=_seed(given["seed"]),
        second_order=given["second_order"],
        streams=_streams(given["streams"], design),
    )
    design = replace(design, correlations=parse_correlations(given["correlations"], design))
    check_correlations(design)
    return design


def _study_without_members(draft: Draft, given: Keywords) -> Study:
    """What the draft sets and changes. It knows what could be varied."""
    if not isinstance(given["title"], str) or len(given["title"]) > limits.TITLE_CHARACTERS:
        raise InputError(f"title must be text of at most {limits.TITLE_CHARACTERS:,} characters")
    layer = draft.layer
    scenarios = layer.scenarios or parse_scenarios(DEFAULTS["scenario"], draft.model)
    check_bases(scenarios)
    return Study(
        scenarios.names,
        scenarios.has_axis,
        layer.fixed,
        Design(EXPLICIT, 1, dict.fromkeys(draft.inheritance.varied), None),
        _solving(given, draft.model),
        UNPRINTABLE.sub(" ", given["title"]),
        changes=layer.changes or {},
        named=scenarios.named,
        year_zero=given["year_zero"],
        year_zero_range=draft.year_zero_range,
    )


def factors_of_draft(draft: Draft) -> Factors:
    """All that its study could vary."""
    return _study_without_members(draft, with_defaults(Role.STUDY, draft.keywords)).factors


def _check_levers_are_certain(study: Study, levers: list[str], uncertain: list[str]) -> None:
    known = study.factors
    varied = {target for name in uncertain for target in known[name].targets}
    for name in levers:
        if varied.intersection(known[name].targets):
            raise InputError(
                f"{name} is both a lever and uncertain. Take it out of one; or move each "
                'future\'s own value, by a change with "by" or "factor" whose size is the lever'
            )


def _with_members(study: Study, draft: Draft, given: Keywords) -> Study:
    """With its design, any given members, and the numbers that these give to its changes."""
    known = study.factors
    vary = read_vary({} if given["vary"] is None else given["vary"], known)
    members = vary if isinstance(vary, Members) else None
    stated = vary.names if isinstance(vary, Members) else [entry.name for entry in vary]
    uncertain = input_names(stated, known)
    levers = input_names(draft.levers, known)
    _check_levers_are_certain(study, levers, uncertain)
    draws = _missing_draws(study, [*uncertain, *levers])
    varied = [*uncertain, *levers, *draws]
    if not members and not varied:
        raise _nothing_to_vary(given["vary"])

    inheritance = draft.inheritance
    new = (*inheritance.assigned, *levers, *draws)
    inherited = [name for name in varied if name not in new]
    study = with_complete_changes(study, varied, inherited, inheritance.is_result)
    check_levers_act(study, levers)
    check_all_have_effect(study, new if inheritance.is_result else varied)
    design = _design(study, vary, draws, draft, given)
    if members and members.year_zero is not None and study.year_zero is not None:
        raise InputError("these members have a year_zero of their own; leave the keyword out")
    return replace(study, design=design, members=members)


def _check_size(study: Study) -> None:
    if study.runs > limits.MEMBERS:
        size = f"{study.runs:,}" if study.runs < 10**20 else "more than 10^20"
        raise InputError(
            f"this study has {size} members, and the limit is {limits.MEMBERS:,}; "
            "lower n, or split it into studies with different seeds"
        )


def _warn_of_noise_in_fitted_years(study: Study) -> None:
    noises: dict[str, Change] = {}
    for layer in study.change_layers:
        noises |= {name: change for name, change in layer.items() if change.kind == "noise"}
    for name, change in noises.items():
        if change.numbers.get("start") == 0:
            warn(
                "replaced-change",
                f"the noise {name} begins at t = 0, so it also shakes the years that were fitted; "
                "to keep them, give it calendar = true and a start after the data",
            )


def _with_inheritance(study: Study, draft: Draft) -> Study:
    """Add what its result is to keep of an earlier one: a fit's data, levers and a design."""
    members = study.members
    if members and members.fit_coordinates().keys() & study.solving.outputs:
        study = replace(study, members=members.without_fit())  # a name of the user's wins
    elif members and members.data_years is not None:
        _warn_of_noise_in_fitted_years(study)
    levers = {}
    for name, lever in draft.policy_levers.items():
        if study.has_scenario_axis and lever.values.keys() >= set(study.scenarios):
            levers[name] = lever.over(study.scenarios)
    if levers:
        study = replace(study, policy_levers=levers)
    if draft.inheritance.design and not study.design.draws and not draft.levers:
        study = replace(study, design=draft.inheritance.design)
    return study


def check_draft(draft: Draft) -> Study:
    """Return the study that a draft describes, or raise an InputError that says why not.

    Where only some scenarios are chosen, they run on the sample and with the changes that all
    would have.
    """
    given = with_defaults(Role.STUDY, draft.keywords)
    study = _study_without_members(draft, given)
    study = _with_members(study, draft, given)
    study = with_leaders(study)
    if draft.layer.scenarios and draft.layer.scenarios.chosen:
        study = study.only(list(draft.layer.scenarios.chosen))
    _check_size(study)
    check_none_is_fixed(study, input_names(draft.levers, study.factors))
    check_policies_hold(study, draft.policy_levers)
    study = _with_outputs(study, given["outputs"], given["formulas"])
    check_constraints(study)
    emit(overruled_input(study, draft.inheritance.is_result))
    return _with_inheritance(study, draft)


def check_study(vary: Any = None, n: Any = None, **keywords: Any) -> Study:
    """The study of one call of `run_ensemble`, with no file and no result under it."""
    return check_draft(draft_of(keywords | {"vary": vary, "n": n}))
