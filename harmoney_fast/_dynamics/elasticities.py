"""`elasticities`: what 1% more of each parameter does to one run."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._arrays import Array, Mask
from .._diagnostics import warn
from .._errors import InputError, listed
from .._graph.expressions import parse
from .._model.harmoney.parameters import BARE_OF, targets_of
from .._model.summaries import TIMES
from .._results.outputs import free_name
from .._run.api import Changes, Seed
from .._run.evaluator import evaluate
from .._run.resolve import require_one_run_in, require_one_scenario, study_of_runs
from .._storage import capacity, schema
from .._storage.kinds import Kind, identity
from .._study.members import Members
from .._study.options import DEFAULTS
from .._study.sampling import draw_sample
from .._study.study import Study
from .._study.values import as_list, input_name, mapping

# At the usual tolerance, the solver's own steps would move a difference in its second digit.
_RTOL = 1e-12
_NUDGE, _NUDGE_OF_ZERO, _NUDGE_OF_A_TIME = 3e-5, 2e-5, 1e-3  # a share; else absolute
_NUDGES = np.array([-2, -1, 1, 2])
_NOISE = 1e-10  # of the output
_COPIES = 5  # of the runs' values, while the derivatives are taken
_OUTPUT = "output"


def _targets_values(study: Study, name: str, values: Mapping[str, Any]) -> dict[str, float]:
    """Of the single values that a name stands for. A number of a change has those that it is in."""
    factor, (scenario,) = study.factors[name], study.scenarios
    if not factor.key:
        return {target: float(np.ravel(values[target])[0]) for target in factor.targets}
    changes, found = study.changes_in(scenario), {}
    for key, target in zip(targets_of(factor.change), factor.targets, strict=True):
        if key in changes and changes[key].takes(factor.key):
            value = values.get(target, changes[key].numbers[factor.key])
            found[target] = math.nan if value is None else float(np.ravel(value)[0])
    return found


def stated_value(study: Study, name: str, values: Mapping[str, Any] | None = None) -> float:
    """NaN where there is none, or one for each sector."""
    own = set(_targets_values(study, name, values or study.values(study.scenarios[0])).values())
    return own.pop() if len(own) == 1 else math.nan


def _names(study: Study, given: object, values: Mapping[str, Any]) -> list[str]:
    if given is None:
        bare = (BARE_OF.get(name, name) for name in study.solving.model.parameters)
        apart = [name for name in bare if math.isnan(stated_value(study, name, values))]
        each = (
            name if BARE_OF.get(name) in apart else BARE_OF.get(name, name)
            for name in study.solving.model.parameters
        )
        return list(dict.fromkeys(each))
    asked = [given] if isinstance(given, str) else as_list(given, "parameters")
    if not (names := list(dict.fromkeys(input_name(name, study.factors) for name in asked))):
        raise InputError("parameters names none")
    for name in names:
        if not (own := _targets_values(study, name, values)) or study.factors[name].is_draw:
            raise InputError(f"{name} is no number of the changes of this run")
        if len(set(own.values())) > 1:
            raise InputError(f"{name} differs between the sectors; name {' or '.join(own)}")
    return names


def _nudged(study: Study, names: list[str], values: Mapping[str, Any]) -> tuple[Study, Array, Mask]:
    """The run itself and four for each name; the size of each nudge; and which are in range."""
    own = {name: _targets_values(study, name, values) for name in (*study.design.factors, *names)}
    base = {target: value for targets in own.values() for target, value in targets.items()}
    sample = np.tile(list(base.values()), (1 + len(_NUDGES) * len(names), 1))
    sizes, is_valid = [], []
    for place, name in enumerate(names):
        value, factor = stated_value(study, name, values), study.factors[name]
        size = (
            _NUDGE_OF_A_TIME
            if factor.key in ("start", "until")
            else _NUDGE * abs(value) or _NUDGE_OF_ZERO
        )
        nudged = value + size * _NUDGES
        sizes.append(size)
        is_valid.append(factor.valid.holds(nudged))
        columns = [list(base).index(target) for target in own[name]]
        rows = slice(1 + len(_NUDGES) * place, 1 + len(_NUDGES) * (place + 1))
        sample[rows, columns] = np.where(is_valid[-1], nudged, value)[:, None]
    same_member = study.members_with(draw_sample(study)).some(np.zeros(len(sample), int))
    members = Members(list(base), sample, same_member.year_zero)
    return study.with_members(members), np.array(sizes), np.array(is_valid)


def _derivatives(y: Array, sizes: Array, is_valid: Mask) -> tuple[Array, Mask, Mask]:
    """Over (parameter, time): the derivative, where the sides differ, and where it jumps."""
    far_left, left, right, far_right = (
        y[1:].reshape(len(sizes), len(_NUDGES), -1) - y[0]
    ).swapaxes(0, 1)
    h, noise = sizes[:, None], _NOISE * np.fmax.reduce(np.abs(y[0]))
    has_left, has_right = is_valid[:, :1], is_valid[:, -1:]
    from_left, from_right = (far_left - 4 * left) / (2 * h), (4 * right - far_right) / (2 * h)
    # Each side by itself, since a run that starts on a kink bends differently on the two.
    central = (from_left + from_right) / 2
    found = np.where(has_left & has_right, central, np.where(has_left, from_left, from_right))
    gap, size = np.abs(from_left - from_right), np.maximum(np.abs(from_left), np.abs(from_right))
    differ = has_left & has_right & (gap > 0.01 * size + 100 * noise / h)
    bends = [
        np.abs(far - 2 * near) * has
        for far, near, has in ((far_left, left, has_left), (far_right, right, has_right))
    ]
    jumps = np.maximum(*bends) > 0.3 * np.maximum(np.abs(far_left), np.abs(far_right)) + 1e4 * noise
    return np.where(jumps, np.nan, found), differ & ~jumps, jumps


def _check_is_one_number(study: Study, output: str) -> None:
    require_one_scenario(study.scenarios, "elasticities")
    if not study.solving.outputs:
        raise InputError(
            f"{output} tells how a run ended, and has no derivative. Use a summary such as "
            "debt_ratio_max, or give an ensemble to hf.sensitivity"
        )
    if len(study.solving.outputs) > 1:
        raise InputError(f"elasticities are of one series or summary, and {output} names several")


def elasticities(
    output: str,
    scenario: Any = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    parameters: str | Sequence[str] | None = None,
    initial: Mapping[str, float] | None = None,
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
    year_zero: float | None = None,
    t_end: float | None = None,
    dt: float | None = None,
    spin_up: float | None = None,
    seed: Seed | None = None,
) -> xr.Dataset:
    """Find by how many percent an output of one run moves with 1% more of each parameter.

    At the edge of a valid range the derivative is one-sided. It warns where the two sides differ,
    and where the output moves in steps.

    Parameters
    ----------
    output : str
        A series, a summary or a formula.
    scenario : str, mapping, Dataset or path
        As in `simulate`, for one scenario.
    parameters : str or list of str, optional
        Default: every parameter, with a bare name for both sectors. Start states and the numbers
        of changes may be named too.
    params, initial, changes, formulas, model, year_zero, t_end, dt, spin_up, seed : optional
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        `derivative` and `elasticity` over `parameter`, and over `time` for a series. The elasticity
        is the derivative times the parameter over the output, so it is 0 for a parameter that is 0.

    Examples
    --------
    >>> local = hf.elasticities("resource_capacity_final", parameters="lambda_y")
    >>> round(local.elasticity.item(), 6)
    1.0
    """
    given = {k: v for k, v in locals().items() if k not in ("output", "scenario", "parameters")}
    text, name = parse(output).text.strip(), output
    if parse(output).names != (text,):
        name = free_name(_OUTPUT, mapping(formulas, "formulas"))
        given["formulas"] = mapping(formulas, "formulas") | {name: text}
    require_one_run_in(scenario, "elasticities")
    study = study_of_runs(scenario, given | {"outputs": [name]})
    _check_is_one_number(study, text)
    (name,), values = study.solving.outputs, study.values(study.scenarios[0], draw_sample(study))
    names = _names(study, parameters, values)
    nudged, sizes, is_valid = _nudged(study, names, values)
    nudged = nudged.solved(rtol=_RTOL, precision="double", dtype="float64")
    capacity.check_memory(nudged, copies=_COPIES, way_out="raise dt, or name fewer parameters")
    solved = evaluate(nudged)
    y, text = (
        solved.arrays[name].reshape(len(solved.sample), -1),
        name if text.isidentifier() else text,
    )
    if np.isnan(y[0]).all():
        raise InputError(f"this run has no {text}; it ends at t = {solved.arrays['t_stop'][0]:.4g}")
    with np.errstate(all="ignore"):
        derivative, differ, jumps = _derivatives(y, sizes, is_valid)
        at = np.array([stated_value(study, own, values) for own in names])
        elasticity = np.where(y[0] == 0, np.nan, derivative * at[:, None] / y[0]) + 0.0
    request = study.solving.requests[name]
    if request.kind in TIMES or (
        not np.nan_to_num(derivative).any() and not np.nan_to_num(y % 1).any()
    ):
        warn(
            "not-smooth",
            f"{text} moves in steps, if at all, so its derivatives are 0 or none; use an ensemble",
        )
    for which, what in (
        (differ, "differs on the two sides, and is their mean"),
        (jumps, "is NaN, since it jumps"),
    ):
        if which.any():
            when = " at some times" if request.kind is None else ""
            some = listed(list(np.array(names)[which.any(axis=1)]), most=6)
            warn("not-smooth", f"the derivative of {text} by {some} {what}{when}")
    said, dims = schema.variables(study)[name].attributes, ("parameter", "time")
    meanings = json.dumps({own: study.factors[own].meaning for own in names})
    ds = xr.Dataset(
        {
            "derivative": (
                dims,
                derivative,
                {"long_name": f"change of {text} per unit of the parameter"},
            ),
            "elasticity": (dims, elasticity, {"long_name": "percent for 1% more", "units": "1"}),
            "value": ("time", y[0], said),
        },
        {"parameter": ("parameter", names, {"meanings": meanings}), "at": ("parameter", at)},
        {
            **identity(Kind.ELASTICITIES),
            "method": "elasticities",
            "output": text,
            "output_meaning": said["long_name"],
            "in_scenario": study.scenarios[0],
        },
    )
    if request.kind:
        return ds.isel(time=0)
    return ds.assign_coords(
        time=("time", study.solving.times, {"long_name": "model time", "units": "year"})
    )
