"""What a method of sensitivity analysis is, and the statistics that the methods share.

Estimators take all times at once, which SALib's do not. `y` is (member, time) and `x` is (member,
parameter). Each index comes back as (parameter, time), and `<index>_conf` is half the width of its
95% interval.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array, Labels, Mask
from ..._study.sampling import MORRIS_LEVELS
from ..._study.study import Design

Indices = dict[str, Array]
Estimator = Callable[[Array], Indices]  # of y

Z_95 = 1.959963984540054
RESAMPLES, SLOW_RESAMPLES = 100, 20  # the latter where each costs a pass over the members
SHARE = "share of the variance, or of that of the ranks where of_ranks is true"


class GroupedDesign(NamedTuple):
    """How the members of a Sobol or Morris design belong together."""

    kind: str
    blocks: dict[str, list[int]]  # the columns of each thing that the design moves
    size: int  # consecutive members that belong together
    second_order: bool = False
    levels: int = MORRIS_LEVELS


class Sample(NamedTuple):
    """The members that a method is applied to."""

    x: Array
    design: Any  # the GroupedDesign, for a method that needs one
    second_order: bool
    is_fit: bool


class Method(NamedTuple):
    prepare: Callable[[Sample], Estimator]
    indices: dict[str, str]  # with their meanings; the first ranks the parameters
    least_members: Callable[[int], int]  # for so many parameters; of a design, its groups
    share_of: str = ""  # the index that `share` is, of the values or of their ranks
    exact: tuple[str, ...] = ()  # the indices that have no interval
    has_unit: bool = False  # that of the output
    uses_ranks: bool = False  # so that no tail is too heavy for it
    # For a method that has a design of its own name:
    recognise: Callable[[Array, Labels, list[str]], GroupedDesign | None] | None = None
    is_intact: Callable[[Array, Design], bool] | None = None

    @property
    def leading(self) -> str:
        return next(iter(self.indices))


def is_constant(x: Array) -> Mask:
    """For each column, whether it varies by rounding at most."""
    return np.asarray(np.ptp(x, axis=0) <= 1e-14 * np.abs(x).max(axis=0))


def named_blocks(blocks: list[list[int]], names: list[str]) -> dict[str, list[int]]:
    return {"+".join(names[column] for column in columns): columns for columns in blocks}


def as_share(found: Indices, index: str) -> Indices:
    return {f"share{end}": found[index + end].copy() for end in ("", "_conf")}


def resampled(n: int, count: int) -> Array:
    """How often each member counts: once in row 0, and as chance has it in each other row."""
    rng, weights = np.random.default_rng(0), np.ones((1 + count, n))
    for row in weights[1:]:
        row[:] = np.bincount(rng.integers(n, size=n), minlength=n)
    return weights


def bootstrap_weights(n: int) -> Array:
    """Row 0 takes the plain mean, and each other row that of a resample: one product does all."""
    weights = resampled(n, RESAMPLES)
    weights /= n
    return weights


def with_interval(name: str, estimates: Array) -> Indices:
    """`estimates` is (..., resample, time), with the plain estimate as resample 0."""
    spread = estimates[..., 1:, :].std(axis=-2, ddof=1)
    return {name: estimates[..., 0, :], f"{name}_conf": Z_95 * spread}


def ranks_of(values: Array) -> Array:
    """Each column's ranks from 1, where equal values share their mean: SciPy's, but sooner."""
    ranks = np.empty(values.shape, order="F")
    places = np.arange(1.0, len(values) + 1)
    for column, unranked in zip(ranks.T, np.asfortranarray(values).T, strict=True):
        order = np.argsort(unranked)
        ordered = unranked[order]
        if (is_tied := ordered[1:] == ordered[:-1]).any():
            firsts = np.flatnonzero(np.append(True, ~is_tied))
            sizes = np.diff(firsts, append=len(order))
            column[order] = np.repeat(firsts + (sizes + 1) / 2, sizes)
        else:
            column[order] = places
    return ranks


def standard_ranks(values: Array) -> Array:
    """Each column's ranks, centred and of length 1. A constant column is all 0."""
    ranks = ranks_of(values)
    ranks -= (len(values) + 1) / 2
    lengths = np.sqrt(np.einsum("ij,ij->j", ranks, ranks))
    ranks /= np.where(lengths, lengths, 1.0)
    return ranks


def bins_of(column: Array, count: int) -> Labels:
    """Number the members' bins: of about equal size, with equal values kept together."""
    levels, level_of, sizes = np.unique(column, return_inverse=True, return_counts=True)
    if len(levels) <= count:
        return level_of
    edges = np.quantile(column, np.arange(1, count) / count)
    # A value that fills a bin by itself gets one of its own, apart from those just under it.
    common = levels[sizes > len(column) / count + 1]
    bins = np.searchsorted(edges, column) + np.searchsorted(common, column, side="right")
    return np.unique(bins, return_inverse=True)[1]


def bin_numbers(x: Array) -> list[NDArray[np.uint8]]:
    count = int(np.clip(np.sqrt(len(x)) / 2, 2, 100))
    return [bins_of(column, count).astype(np.uint8) for column in x.T]
