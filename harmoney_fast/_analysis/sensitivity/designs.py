"""How the members of a Sobol or Morris design belong together, checked or found in the sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._results.arrays import Array
from ..._results.result import Result
from ..._study.sampling import MORRIS_LEVELS, takes_second_point
from ..._study.study import EXPLICIT

GROUPED_DESIGNS = ("sobol", "morris")
_MOST_LEVELS = 20  # of a Morris design whose steps are uneven


@dataclass(frozen=True)
class GroupedDesign:
    kind: str
    blocks: dict[str, list[int]]  # the columns of each thing that the design moves
    size: int  # consecutive members that belong together
    second_order: bool = False
    levels: int = MORRIS_LEVELS

    def moves(self, x: Array) -> Array:
        """Which way each step of each Morris trajectory moved each parameter, or group."""
        signs = np.sign(np.diff(x.reshape(-1, self.size, x.shape[1]), axis=1))
        blocks = [
            signs[:, :, c[0]] if len(c) == 1 else signs[:, :, c].any(axis=2)
            for c in self.blocks.values()
        ]
        return np.stack(blocks, axis=1).astype(float)


def is_constant(x: Array) -> NDArray[np.bool_]:
    """For each column, whether it varies by rounding at most."""
    return np.asarray(np.ptp(x, axis=0) <= 1e-14 * np.abs(x).max(axis=0))


def _named(blocks: list[list[int]], names: list[str]) -> dict[str, list[int]]:
    return {"+".join(names[column] for column in columns): columns for columns in blocks}


def _saltelli(groups: Array, columns: NDArray[np.intp], names: list[str]) -> GroupedDesign | None:
    """A, then A with each block from B, perhaps B with each block from A, then B."""
    size = groups.shape[1]
    from_a, from_b = ((groups == groups[:, [end]]).all(axis=0)[1:-1] for end in (0, -1))
    if not (from_a != from_b).all() or (groups[:, 0] == groups[0, 0]).all():
        return None
    half = (size - 2) // 2
    second_order = half > 1 and np.array_equal(from_b[:half], from_a[half:])
    crossed = from_b[:half] if second_order else from_b
    if not (crossed.sum(axis=0) == 1).all():
        return None
    # A constant parameter has a row that moves nothing.
    idle = [[column] for column in range(len(names)) if column not in columns]
    if np.count_nonzero(~crossed.any(axis=1)) > len(idle):
        return None
    blocks = [columns[row].tolist() or idle.pop(0) for row in crossed]
    return GroupedDesign("sobol", _named(blocks, names), size, second_order)


def _levels(groups: Array) -> int | None:
    """A step is p / 2 of the p - 1 gaps between the levels."""
    seen = max(len(np.unique(column)) for column in groups.reshape(-1, groups.shape[2]).T)
    steps = np.abs(np.diff(groups, axis=1)).max(axis=1) / np.ptp(groups, axis=(0, 1))
    if np.allclose(steps, steps[0], rtol=1e-4) and (share := steps.min()) > 0.5001:
        levels = 2 * share / (2 * share - 1)
        if abs(levels - round(levels)) < 0.05 and round(levels) >= seen:
            return int(round(levels))
    return seen + seen % 2 if seen <= _MOST_LEVELS else None


def _morris(groups: Array, columns: NDArray[np.intp], names: list[str]) -> GroupedDesign | None:
    """Each trajectory moves each block once, one at a time."""
    changed = np.diff(groups, axis=1) != 0
    if not (changed.sum(axis=1) == 1).all() or not changed.any(axis=2).all():
        return None
    together: dict[bytes, list[int]] = {}
    for column, steps in zip(columns.tolist(), changed.argmax(axis=1).T, strict=True):
        together.setdefault(steps.tobytes(), []).append(column)
    levels = _levels(groups)
    if len(together) != changed.shape[1] or levels is None:
        return None
    return GroupedDesign(
        "morris", _named(list(together.values()), names), groups.shape[1], False, levels
    )


def recognised(x: Array, names: list[str]) -> GroupedDesign | None:
    """The design of a table of members that was sampled elsewhere, as by SALib."""
    columns = np.flatnonzero(~is_constant(x))
    varied = x[:, columns]
    # Within the first group, each member shares a value with the first or with its neighbour.
    if (
        len(x) < 6
        or not len(columns)
        or not ((varied[1] == varied[0]) | (varied[1] == varied[2])).any()
    ):
        return None
    for reading in (_saltelli, _morris):
        for size in range(3, min(2 * len(names) + 2, len(x) // 2) + 1):
            if len(x) % size == 0 and (
                grouped := reading(varied.reshape(-1, size, len(columns)), columns, names)
            ):
                return grouped
    return None


def grouped_design(result: Result) -> GroupedDesign | None:
    """That of the design that was run, which the Dataset may no longer hold whole."""
    design = result.design
    if design.kind in GROUPED_DESIGNS:
        return GroupedDesign(design.kind, design.blocks, design.group_size, design.second_order)
    return recognised(result.sample, result.parameters) if design.kind == EXPLICIT else None


def places(result: Result) -> NDArray[np.intp]:
    """Where each member stood in its design, however it was selected or sorted since."""
    labels = result.ds.member.values
    is_labelled = result.design.kind in GROUPED_DESIGNS and labels.dtype.kind in "iu"
    return labels.astype(np.intp) if is_labelled else np.arange(len(labels))


def check_whole(result: Result, grouped: GroupedDesign) -> None:
    """Several whole designs, one after the other, are a whole design too."""
    x, name = result.sample, grouped.kind.capitalize()
    if len(x) < result.members_drawn or len(x) % grouped.size:
        raise InputError(
            f"{name} indices need the whole design, and this is a slice: {len(x):,} of "
            f"{result.members_drawn:,} members. Pass the whole result"
            + ', or use method="prcc"'
            * (grouped.kind == "sobol")
        )
    if result.design.kind == EXPLICIT:
        return
    if grouped.kind == "sobol":
        groups = x[:, : len(result.design.factors)].reshape(
            len(x) // grouped.size, grouped.size, -1
        )
        crossed = np.where(takes_second_point(result.design), groups[:, -1:], groups[:, :1])
        is_intact = np.array_equal(groups, crossed)
    else:
        is_intact = bool(np.abs(grouped.moves(x)).sum(axis=1).max() <= 1)
    labels = places(result)
    if not is_intact or not ((np.diff(labels) == 1) | (labels[1:] == 0)).all():
        raise InputError(
            f"{name} indices need the members of one design in their first order, and these are "
            'reordered or mixed with others; restore the order with ds.sortby("member")'
        )
