"""Morris's elementary effects, from his trajectories."""

import numpy as np

from ..._arrays import Array, Labels
from .estimators import (
    Estimator,
    GroupedDesign,
    Indices,
    Method,
    Sample,
    bootstrap_weights,
    named_blocks,
    with_interval,
)


def _moves(x: Array, blocks: dict[str, list[int]]) -> Array:
    """(trajectory, parameter or group, step): 1 or -1 at the step that moved it, else 0."""
    signs = np.sign(np.diff(x.reshape(len(x) // (len(blocks) + 1), len(blocks) + 1, -1), axis=1))
    own = [
        signs[:, :, c[0]] if len(c) == 1 else signs[:, :, c].any(axis=2) for c in blocks.values()
    ]
    return np.stack(own, axis=1).astype(float)


def _prepare(sample: Sample) -> Estimator:
    blocks, levels = sample.design.blocks, sample.design.levels
    moves, jump = _moves(sample.x, blocks), levels / (2 * (levels - 1))
    is_group = np.array([len(columns) > 1 for columns in blocks.values()])

    def estimate(y: Array) -> Indices:
        effects = moves @ np.diff(y.reshape(len(moves), -1, y.shape[1]), axis=1) / jump
        sizes = bootstrap_weights(len(moves)) @ np.abs(effects).swapaxes(0, 1)
        mu, sigma = effects.mean(axis=0), effects.std(axis=0, ddof=1)
        mu[is_group] = sigma[is_group] = np.nan  # a group has no direction
        return with_interval("mu_star", sizes) | {"mu": mu, "sigma": sigma}

    return estimate


_MOST_LEVELS = 20  # of a Morris design whose steps are uneven


def _levels(groups: Array) -> int | None:
    """A step is p / 2 of the p - 1 gaps between the levels."""
    seen = max(len(np.unique(column)) for column in groups.reshape(-1, groups.shape[2]).T)
    steps = np.abs(np.diff(groups, axis=1)).max(axis=1) / np.ptp(groups, axis=(0, 1))
    if np.allclose(steps, steps[0], rtol=1e-4) and (share := steps.min()) > 0.5001:
        levels = 2 * share / (2 * share - 1)
        if abs(levels - round(levels)) < 0.05 and round(levels) >= seen:
            return int(round(levels))
    return seen + seen % 2 if seen <= _MOST_LEVELS else None


def _recognise(groups: Array, columns: Labels, names: list[str]) -> GroupedDesign | None:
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
        "morris", named_blocks(list(together.values()), names), groups.shape[1], False, levels
    )


METHOD = Method(
    _prepare,
    {
        "mu_star": "mean absolute elementary effect",
        "mu": "mean elementary effect",
        "sigma": "standard deviation of elementary effects",
    },
    least_members=lambda k: 2,
    exact=("mu", "sigma"),
    has_unit=True,
    recognise=_recognise,
    is_intact=lambda x, design: bool(np.abs(_moves(x, design.blocks)).sum(axis=1).max() <= 1),
)
