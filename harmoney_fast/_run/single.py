"""Tell which members single precision cannot hold. Each is judged by its own numbers alone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._arrays import Array, Mask
from .._model.inputs import Inputs
from .._model.outcomes import OK
from .._study.options import Solving

_LEAST, _GREATEST = 1e-30, 1e30  # float32 ends near 1e38, and products need room
_ROUNDINGS_APART = 2000  # times that are closer would lose over 0.05% of their distance
_LONGEST = 8000  # years: later, a time is rounded by 0.001


def _are_too_close(times: Array) -> Mask:
    """Along the last axis, whether two differ, but hardly in single precision."""
    with np.errstate(invalid="ignore"):
        gaps = np.diff(times)
        return (
            (gaps > 0) & (gaps < _ROUNDINGS_APART * np.spacing(np.float32(times[..., 1:])))
        ).any(-1)


def _is_out_of_range(values: Any) -> Any:
    size = np.abs(values)
    return (size > _GREATEST) | ((size < _LEAST) & (size > 0))


def _has_fine_corners(corners: Array, times: Array) -> Mask:
    """Also one that rounds onto an output time, which would then show the other side of a jump."""
    corners = np.sort(np.minimum(corners, times[-1] + 1))
    merges = np.isin(np.float32(corners), np.float32(times)) & ~np.isin(corners, times)
    return np.asarray(_are_too_close(corners) | merges.any(-1))


def is_beyond_single(solving: Solving, inputs: Inputs, has_growth: bool) -> Any:
    """What can be told before solving: for all members, or for each."""
    times = solving.times
    if max(times[-1], solving.spin_up) > _LONGEST or (has_growth and _are_too_close(times)):
        return True
    shared = [value for value in inputs.values.values() if isinstance(value, (int, float))]
    beyond = _is_out_of_range(np.array(shared)).any()
    for value in inputs.values.values():
        if isinstance(value, np.ndarray):
            beyond = beyond | _is_out_of_range(value)
    for stack in inputs.stacks.values():
        beyond = beyond | _has_fine_corners(stack.corners, times)
        for schedule in stack.schedules:
            beyond = beyond | _is_out_of_range(schedule.value).any(-1)
    if inputs.jumps is not None:
        beyond = beyond | _has_fine_corners(inputs.jumps.time, times)
    return beyond


def went_wrong(results: Mapping[str, Any], outputs: Iterable[str], is_users: bool) -> Mask:
    """The members that ended early, or overflowed. In HARMONEY only a runaway can do that."""
    wrong = results["status"] != OK
    suspects = np.flatnonzero((results["runaway"] | is_users) & ~wrong)
    for name in outputs if len(suspects) else ():
        wrong[suspects] |= ~np.isfinite(results[name][suspects].reshape(len(suspects), -1)).all(1)
    return np.asarray(wrong)
