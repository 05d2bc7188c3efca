"""Look over a finished run, for numbers that its status does not warn of."""

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from .._diagnostics import emit, warn
from .._errors import counted, listed
from .._model.definition import HARMONEY
from .._model.outcomes import FLAGS, OK, STEP_LIMIT
from .._model.schedule import PATH
from .._results.overflow import on_overflow
from .._study.study import Sample, Study
from .evaluator import evaluate

if TYPE_CHECKING:
    import xarray as xr


def warn_of_switches(study: Study, ds: "xr.Dataset") -> None:
    """No step is short enough for a state that a switch pushes back from either side."""
    model = study.solving.model
    if model.is_default:
        return
    stalled = int(np.count_nonzero(ds.variables["status"].values == STEP_LIMIT))
    if not stalled:
        return
    changed = {*model.equations.self_switching} - {*HARMONEY.equations.self_switching}
    own = changed & {state.solver_name for state in model.added_states}
    names = [name for name, state in model.states.items() if state.solver_name in (own or changed)]
    if names:
        warn(
            "missing-values",
            f"{counted(stalled, 'run')} ended as step_limit, probably where the rate of "
            f"{listed(names, most=6)} switches back and forth on its own value. Make that switch "
            "smooth, as with tanh((x - limit) / width)",
        )


def warn_of_gaps(study: Study, ds: "xr.Dataset") -> None:
    """A user's state or output that the economy does not depend on fails without ending a run."""
    solving, model, gaps = study.solving, study.solving.model, []
    if model.is_default:
        return
    from .._results.arrays import member_slabs
    from .members import SeriesTable

    own, table = {*model.own_outputs, *(name + PATH for name in model.driven)}, SeriesTable(solving)
    status, members = ds.variables["status"].compute(), study.design.members
    for name, request in solving.requests.items():
        if own.isdisjoint(table.sources(request.series)):
            continue
        values, count = ds.variables[name], 0
        for slab in member_slabs(members, values.size // members):
            part, ends = (v.isel(member=slab, missing_dims="ignore") for v in (values, status))
            missing = np.isnan(part.values).reshape(*ends.shape, -1).any(axis=-1)
            count += int(np.count_nonzero(missing & (ends.values == OK)))
        if count:
            gaps.append(f"{name} in {count:,} of {status.size:,}")
    if gaps:
        warn(
            "missing-values",
            f"some runs that reached the end have NaN: {', '.join(gaps[:5])}. An equation of "
            "yours gave no number, or a state grew without bound or moved too fast to follow",
        )


def warn_of_overflow(study: Study, ds: "xr.Dataset") -> None:
    """Of the summaries alone, which take no time to look over."""
    if study.solving.dtype == "float32":
        summaries = [name for name, request in study.solving.requests.items() if request.kind]
        emit(on_overflow({name: ds.variables[name].values for name in summaries}))


_MEMBERS_CHECKED, _SCENARIOS_CHECKED = 32, 8
_MOST_ERROR = 0.01  # of an output's size
_MOST_OF_SPREAD = 0.15  # an error that adds 0.02 to each total index
_SHARE_TO_MATTER = 0.1  # of the members: a few that sit on a threshold move no quartile


def _errors(single: Array, double: Array) -> tuple[float, float]:
    """Over (member, time), what a tenth of the members exceed: of its size, and of the spread."""
    with np.errstate(all="ignore"):
        error = np.where(np.isnan(single) != np.isnan(double), np.inf, np.abs(single - double))
        error = np.fmax.reduce(error, axis=1, initial=0.0)
        known = np.nan_to_num(double)
        low, high = np.sort(known, axis=0)[[len(known) // 10, -1 - len(known) // 10]]
        size, spread = (
            np.maximum(np.abs(known).max(axis=1), np.maximum(-low, high).max()),
            (high - low).max(),
        )
        worst = -1 - int(_SHARE_TO_MATTER * len(error))
        of_size, absolute = np.sort(np.nan_to_num(error / size))[worst], np.sort(error)[worst]
    return float(of_size), float(absolute / spread) if spread > 0 else 0.0


def warn_of_rounding(study: Study, sample: Sample, ds: "xr.Dataset") -> None:
    """Solve a few members of a run in single precision in double too, and compare."""
    if study.solving.precision != "single":
        return
    rows, places = (
        np.unique(np.linspace(0, count - 1, most).round().astype(int))
        for count, most in (
            (len(sample), _MEMBERS_CHECKED),
            (len(study.scenarios), _SCENARIOS_CHECKED),
        )
    )
    some = study.only([study.scenarios[place] for place in places])
    exact = evaluate(some.solved(precision="double").with_some(sample, rows)).arrays
    said, chosen = {}, {"member": rows, "scenario": places}
    for name in (*study.solving.outputs, "status", *FLAGS):
        single = ds.variables[name].isel(chosen, missing_dims="ignore").values
        pairs = (
            np.reshape(v, (len(places), len(rows), -1)).astype(float) for v in (single, exact[name])
        )
        of_size, of_spread = np.max(list(map(_errors, *pairs)), axis=0)
        if of_size > _MOST_ERROR:
            said[name] = f"{name} by {min(of_size, 1):.0%} of its size"
        elif of_spread > _MOST_OF_SPREAD:
            said[name] = f"{name} by {min(of_spread, 1):.0%} of its spread among them"
    if said:
        warn(
            "single-precision",
            f"of {len(rows)} members that were also solved in double precision, a tenth or more "
            f'differ in {listed(list(said.values()), most=5)}; use precision="double" for these',
        )
