"""Whether a stored run is the one that its recorded settings give.

Single runs and results of format 1 have no `origin`, so after a join only their numbers can tell.
"""

from dataclasses import replace

import numpy as np

from .._ensemble.members import solve_members
from .._errors import InputError
from .._model.status import OK
from .._store.holdings import Holdings
from .._study.study import Study
from .names import Names
from .values import Array, quantiles

_ERROR_OVER_RTOL = 1000  # another release or processor takes other steps
_LEAST_TOLERANCE = 1e-4
_NEAR_THE_END = 0.9  # of the life of a run that ends early: after that its errors grow fast
_JUMPY = ("mode", "decoupling", "inflation")  # a small error moves these a lot


def _comparable(one: Holdings, study: Study, has_ended: bool) -> list[str]:
    table, names = study.solving.model.series, Names(one)
    kinds = (None,) if has_ended else (None, "final", "last", "max", "min", "total", "at")
    return [
        name
        for name, request in one.requests.items()
        if name in one.ds and request.kind in kinds and not names.is_outdated(name)
        if request.series in table and request.series not in _JUMPY
        if not table[request.series].is_growth
    ]


def _differ(stored: Array, solved: Array, tolerance: float) -> bool:
    size = np.abs(solved) + quantiles(np.abs(solved), [0.9])[0] + 1e-3
    with np.errstate(all="ignore"):
        return bool((np.abs(stored - solved) > tolerance * size).any())


def require_same_run(one: Holdings, study: Study, purpose: str) -> None:
    """`one` holds one member of one scenario, and `study` was restored from it."""
    if one.origins or not study.solving.model.agrees_with(one.ds.attrs.get("equations")):
        return
    status, t_stop = one.ds.status.item(), float(one.ds.t_stop.item())
    names, times = _comparable(one, study, status != OK), study.solving.times
    inputs = study.inputs(study.scenarios[0], study.given_sample)
    solved = solve_members(replace(study.solving, outputs=tuple(names)), inputs, 1)
    tolerance = min(max(_ERROR_OVER_RTOL * study.solving.rtol, _LEAST_TOLERANCE), 0.1)
    differing = ["t_stop"] * bool(abs(solved["t_stop"][0] - t_stop) > 0.05 * t_stop)
    for name in names:
        stored, again = np.ravel(one.ds[name]).astype(float), np.ravel(solved[name])
        if one.requests[name].kind is None:
            if "time" not in one.ds[name].coords:
                continue
            held = np.ravel(one.ds.time) if one.is_cut_in_time else times
            kept = np.isin(held, times) & ((status == OK) | (held < _NEAR_THE_END * t_stop))
            stored, again = stored[kept], again[np.searchsorted(times, held[kept])]
        differing += [name] * _differ(stored, again, tolerance)
    if differing:
        raise InputError(
            f"{purpose} needs the settings of the run, and those that this Dataset records give "
            f"another {differing[0]} than it holds: it was changed, or made with other settings "
            "and joined to another result. Pass the result that this run came from"
        )
