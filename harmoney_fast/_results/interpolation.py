"""Values between the output times, where each member has its own calendar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Labels

STENCIL = 4  # times that a value between them is taken from: a cubic
_ROUNDING = 1e-9  # of a step


class Stencil(NamedTuple):
    """For each (member, wanted time): the output times that it is taken from, and their weights."""

    positions: Array  # in steps from the first output time
    lowest: Labels  # of the output times that may be used
    highest: Labels
    cells: list[Labels]  # in the flat series
    shares: list[Array]  # the factors of Newton's form


def _stencil(positions: Array, lowest: Labels, highest: Labels, length: int) -> Stencil:
    order = np.clip(highest - lowest, 0, STENCIL - 1)
    first = np.minimum(np.maximum(positions.astype(np.intp) - 1, lowest), highest - order)
    x, rows = positions - first, length * np.arange(len(positions))[:, None]
    cells = [first + rows + np.minimum(i, order) for i in range(STENCIL)]
    shares = [(x - i) / (i + 1) * (order > i) for i in range(STENCIL - 1)]
    return Stencil(positions, lowest, highest, cells, shares)


def stencil_at(
    positions: Array, length: int, after: Sequence[Array] = (), before: Sequence[Array] = ()
) -> Stencil:
    """No time is used from before a break in `after`, nor from beyond one in `before`.

    Positions are over (member, any) and breaks over (member, 1), in steps of an even grid.
    """
    lowest, highest = np.zeros((1, 1), np.intp), np.full((1, 1), length - 1)
    for cut in after:
        first = np.ceil(np.clip(cut, 0, length - 1) - _ROUNDING).astype(np.intp)
        lowest = np.maximum(lowest, first * (positions >= cut - _ROUNDING))
    for cut in before:
        last = np.ceil(np.clip(cut, 1, length) - _ROUNDING).astype(np.intp) - 1
        highest = np.minimum(highest, np.where(positions < cut - _ROUNDING, last, length))
    return _stencil(positions, lowest, highest, length)


def _cubic(series: Array, stencil: Stencil) -> Array:
    (a, b, c, d), (x, y, z) = map(series.ravel().take, stencil.cells), stencil.shares
    with np.errstate(all="ignore"):
        return np.asarray(a + x * (b - a + y * (c - 2 * b + a + z * (d - a + 3 * (b - c)))))


def interpolated(series: Array, stencil: Stencil) -> Array:
    """`series` is over (member, time). Near a member's end, the last times it reached are used."""
    values, length = _cubic(series, stencil), series.shape[1]
    if len(ended := np.flatnonzero(np.isnan(series[:, -1]))):
        last = length - 1 - np.argmax(~np.isnan(series[ended, ::-1]), axis=1)[:, None]
        lowest, highest = (np.broadcast_to(b, values.shape)[ended] for b in stencil[1:3])
        own = _stencil(stencil.positions[ended], lowest, np.minimum(highest, last), length)
        values[ended] = _cubic(series[ended], own)
    return values


def nearest(series: Array, stencil: Stencil) -> Array:
    """For a series that moves in steps, such as a condition."""
    places = np.maximum(np.rint(stencil.positions).astype(np.intp), stencil.lowest)
    return np.take_along_axis(series, np.minimum(places, stencil.highest), axis=1)
