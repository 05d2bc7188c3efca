"""`discover`: which ranges of the parameters lead to an outcome.

A decision tree proposes each box. Its edges are then moved to the best balance of coverage and
density, and limits that add little are dropped, since a box is meant to be read.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from .._arrays import Array, Labels, Mask
from .._diagnostics import Diagnostic, emit
from .._errors import InputError
from .._results.outputs import ResultLike, free_name, parts_of, values_of
from .._results.result import Result, reading
from .._study.values import whole_number
from .fates import last_year_of
from .sensitivity import checks
from .sensitivity.methods import grouped_design, places
from .sensitivity.rankings import outcomes_in_words

Limits = dict[int, tuple[float, float]]  # by column: low < x <= high

_LEAVES = 16
_PRICE_OF_AN_EDGE = 0.01  # in the score: what a limit must add to be kept
_MOST_LIMITED = 5  # parameters: nobody reads a longer rule
_LEAST_NEW_COVERAGE = 0.05
_LEAST_LIFT = 1.2  # a box's density over that of the points it was picked from
_OPEN = (-np.inf, np.inf)


def is_in_box(limits: Limits, x: Array) -> Mask:
    mask = np.ones(len(x), bool)
    for column, (low, high) in limits.items():
        mask &= (x[:, column] > low) & (x[:, column] <= high)
    return mask


def _score(caught: Any, size: Any, hits: int, points: int) -> Any:
    """The correlation of being inside with being a hit. Unlike F1 it is 0 for a box of all."""
    spread = np.sqrt(size * (points - size) * float(hits * (points - hits)))
    return (caught * points - size * hits) / np.maximum(spread, 1.0)


def _merit(limits: Limits, x: Array, hit: Any) -> float:
    if sum(ends != _OPEN for ends in limits.values()) > _MOST_LIMITED:
        return -np.inf
    mask, edges = is_in_box(limits, x), np.isfinite(list(limits.values())).sum()
    score = _score(float(hit[mask].sum()), float(mask.sum()), int(hit.sum()), len(hit))
    return float(score - _PRICE_OF_AN_EDGE * edges)


def _nodes(tree: Any, node: int, limits: Limits, x: Array, ranks: Array) -> Iterator[Limits]:
    """The box of each node. `x` and `ranks` are of the points in this one."""
    yield limits
    if tree.children_left[node] < 0:
        return
    column = int(tree.feature[node])
    is_left = ranks[:, column] <= tree.threshold[node]
    cut = float(x[is_left, column].max() + x[~is_left, column].min()) / 2
    low, high = limits.get(column, _OPEN)
    left = limits | {column: (low, cut)}
    right = limits | {column: (cut, high)}
    yield from _nodes(tree, tree.children_left[node], left, x[is_left], ranks[is_left])
    yield from _nodes(tree, tree.children_right[node], right, x[~is_left], ranks[~is_left])


def _moved_edges(limits: Limits, column: int, side: int, x: Array, hit: Any) -> Iterator[Limits]:
    """The box without this edge, and with it in its best place."""
    ends = list(limits.get(column, _OPEN))
    ends[side] = _OPEN[side]
    opened = limits | {column: (ends[0], ends[1])}
    yield opened
    mask, sign = is_in_box(opened, x), (-1, 1)[side]
    order = np.argsort(sign * x[mask, column])
    values, caught = x[mask, column][order], np.cumsum(hit[mask][order], dtype=float)
    cuts = np.flatnonzero(values[:-1] != values[1:])
    if len(cuts):
        best = cuts[np.argmax(_score(caught[cuts], cuts + 1.0, int(hit.sum()), len(hit)))]
        ends[side] = float(values[best] + values[best + 1]) / 2
        yield limits | {column: (ends[0], ends[1])}


def _best_box(x: Array, hit: Any) -> Limits:
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(max_leaf_nodes=_LEAVES, min_samples_leaf=3, random_state=0)
    # The tree works in single precision, which holds every rank but not every value.
    ranks = np.empty_like(x)
    for column, values in enumerate(x.T):
        ranks[:, column] = np.unique(values, return_inverse=True)[1]
    proposed = _nodes(tree.fit(ranks, hit).tree_, 0, {}, x, ranks)
    box = max(proposed, key=lambda box: _merit(box, x, hit))
    for _ in range(3):
        for column, side in np.ndindex(x.shape[1], 2):
            candidates = [box, *_moved_edges(box, column, side, x, hit)]
            box = max(candidates, key=lambda box: _merit(box, x, hit))
    return {column: ends for column, ends in sorted(box.items()) if ends != _OPEN}


def least_density(hit: Mask) -> float:
    """That of a box which says something about these points."""
    return float(min(_LEAST_LIFT * hit.mean(), (1 + hit.mean()) / 2))


def find_boxes(x: Array, hit: Mask, most: int) -> list[Limits]:
    """Each box is fitted to the points that the earlier ones left."""
    boxes: list[Limits] = []
    least_caught = max(3.0, _LEAST_NEW_COVERAGE * hit.sum())
    while len(boxes) < most and least_caught <= hit.sum() < len(hit):
        box = _best_box(np.asfortranarray(x), hit)  # it is read column by column
        mask = is_in_box(box, x)
        if not box or hit[mask].sum() < least_caught or hit[mask].mean() < least_density(hit):
            break
        boxes.append(box)
        x, hit = x[~mask], hit[~mask]
    return boxes


Condition = str | ArrayLike | Callable[[xr.Dataset], ArrayLike]

_HELD_OUT = 0.3
_DIGITS = 4
_BY_CHANCE = 0.05
_LEAST_CASES = 10  # of hits, and of misses
_MOST_FITTED = 200_000  # members: more would not move an edge, and would take long
_NOT_A_CONDITION = (
    "the condition must be true or false for each member of one scenario, as in "
    '"collapsed", "debt_ratio_max > 1" or ds.debt_ratio.max("time") > 1'
)


@dataclass(frozen=True)
class Box:
    """Ranges of a few parameters. `limits` maps a name to (low, high); an open side is infinite."""

    limits: dict[str, tuple[float, float]]
    coverage: float
    density: float
    digits: dict[str, int] = field(default_factory=dict, compare=False, repr=False)  # to print

    def __str__(self) -> str:
        def rule(name: str, low: float, high: float) -> str:
            form = f".{self.digits.get(name, _DIGITS)}g"
            if math.isinf(high):
                return f"{name} > {low:{form}}"
            upper = f"{name} <= {high:{form}}"
            return f"{low:{form}} < {upper}" if math.isfinite(low) else upper

        return " and ".join(rule(name, *ends) for name, ends in self.limits.items())


@dataclass(frozen=True, repr=False)
class Discovery:
    """What `discover` found. Coverage and density are measured on members held out of the fit.

    Attributes
    ----------
    boxes : list
        Each has `limits`, a dict of (low, high) by parameter; `coverage`, the share of all hits
        that lie in it; and `density`, the share of its members that are hits.
    coverage, density : float
        The same for all boxes together.
    base_rate : float
        The share of all members that are hits: the density of a box that says nothing.
    condition : str
        What was asked.
    members_ended_early : int
        How many members of the result did not reach its last time.
    points : pandas.DataFrame
        The members' parameters, and last the columns `hit` and `held_out`. Beside a parameter of
        such a name, that column gains an underscore.
    members_runaway, members_die_off : int or None
        How many ran away, and how many died off; None where the result cannot tell.
    unjudged : pandas.DataFrame
        The parameters of the members that have no value, and so took no part.
    last_year : int or None
        For members of a fit, about the calendar year up to which those counts go.
    """

    boxes: list[Box]
    coverage: float
    density: float
    base_rate: float
    condition: str
    members_ended_early: int
    points: pd.DataFrame = field(compare=False)
    members_runaway: int | None = None
    members_die_off: int | None = None
    unjudged: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    last_year: int | None = None

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the boxes.

        Returns
        -------
        pandas.DataFrame
            A row per box, with the columns `rule`, `coverage` and `density`.
        """
        rows = [(str(box), box.coverage, box.density) for box in self.boxes]
        return pd.DataFrame(
            rows, pd.RangeIndex(1, len(rows) + 1, name="box"), ["rule", "coverage", "density"]
        )

    def __repr__(self) -> str:
        lines = [
            f"{self.condition}: {self.base_rate:.1%} of {len(self.points):,} members "
            f"({outcomes_in_words(vars(self))})"
        ]
        for number, box in enumerate(self.boxes, 1):
            lines.append(f"box {number}: {box}")
            lines.append(f"       coverage {box.coverage:.0%}, density {box.density:.0%}")
        together = f"together: coverage {self.coverage:.0%}, density {self.density:.0%} (held out)"
        return "\n".join([*lines, together if self.boxes else "no box sets these members apart"])


def _outcomes(result: Result, condition: object) -> tuple[Result, Array]:
    """The one scenario in question, and 1, 0 or NaN for each of its members."""
    if callable(condition):
        is_alone = result.ds.sizes.get("scenario") == 1
        condition = condition(result.ds.isel(scenario=0) if is_alone else result.ds)
    if not isinstance(condition, (str, xr.DataArray, pd.Series)):
        try:
            condition = np.asarray(condition)
            condition = condition if condition.dtype == bool else condition.astype(float)
        except (TypeError, ValueError):
            raise InputError(_NOT_A_CONDITION) from None
        if condition.shape not in {(ds.sizes["member"],) for ds in (result.ds, result.given)}:
            raise InputError(_NOT_A_CONDITION)
    values = values_of(result, condition)
    result.require_plain("discover", values)
    if "time" in values.dims:
        raise InputError(
            f"{values.name} is a series; compare a summary, such as debt_ratio_max or "
            "debt_ratio_at_100"
        )
    if values.sizes.get("scenario", 1) > 1:
        example = str(values.scenario.values[0])
        raise InputError(
            f'choose one scenario, as in ds.sel(scenario="{example}") or --scenario "{example}"'
        )
    ((_, subset, values),) = parts_of(result, values)
    outcomes = np.asarray(values.values, float)
    if not np.isin(outcomes[~np.isnan(outcomes)], (0, 1)).all():
        raise InputError(_NOT_A_CONDITION)
    return subset, outcomes


def _kin(result: Result) -> Labels:
    """Twins, and the near twins of a Sobol or Morris group, are held out together."""
    if grouped := grouped_design(result):
        return np.unique(places(result) // grouped.size, return_inverse=True)[1]
    if len(np.unique(result.sample[:, 0])) == len(result.sample):
        return np.arange(len(result.sample))
    _, first, kind = np.unique(result.sample, axis=0, return_index=True, return_inverse=True)
    # With few levels of each parameter, every member has twins and none could be held out.
    return first[kind.ravel()] if len(first) > len(kind) / 4 else np.arange(len(kind))


def _digits(values: Array) -> int:
    """Enough to place an edge within a thousandth of the parameter's range."""
    narrowness = np.abs(values).max() / np.ptp(values) if np.ptp(values) else 1.0
    return _DIGITS + max(0, math.floor(math.log10(narrowness)))


def search(
    result: Result, condition: object, max_boxes: int, label: str = ""
) -> tuple[Discovery, list[Diagnostic]]:
    """The boxes, and what the reader must be told about them."""
    result.require_ensemble("discover")
    if result.parameters == result.draws:
        raise InputError(
            "nothing was varied in this result" + (" but chance" if result.draws else "")
        )
    result, outcomes = _outcomes(result, condition)
    judged = ~np.isnan(outcomes)
    label = condition if isinstance(condition, str) else label
    idle = result.idle_in(result.scenarios, label) if label else []
    names = [name for name in result.parameters if name not in (*idle, *result.draws)]
    acts, label = np.isin(result.parameters, names), label or "condition"
    x, hit = result.sample[judged][:, acts], outcomes[judged] == 1
    if min(hit.sum(), (~hit).sum()) < _LEAST_CASES:
        raise InputError(
            f"{label} holds for {hit.sum():,} of {len(hit):,} members, and boxes need at least "
            f"{_LEAST_CASES} for which it does and {_LEAST_CASES} for which it does not; "
            "widen the ranges, raise n, or move the threshold"
        )
    groups = _kin(result)[judged]
    chance = np.random.default_rng(0).random(groups.max() + 1)[groups]
    held_out = chance < max(_HELD_OUT, 1 - _MOST_FITTED / len(hit))
    found = find_boxes(x[~held_out], hit[~held_out], max_boxes)

    def quality(mask: Mask) -> tuple[float, float]:
        caught, sizes = (
            np.sum(mask & hit & held_out),
            (np.sum(hit & held_out), np.sum(mask & held_out)),
        )
        coverage, density = (float(caught / size) if size else math.nan for size in sizes)
        return coverage, density

    # A search finds a box in mere noise too. Such a one does not hold among the other members.
    found = [box for box in found if quality(is_in_box(box, x))[1] >= least_density(hit)]
    masks = [is_in_box(limits, x) for limits in found]
    digits = {name: _digits(column) for name, column in zip(names, x.T, strict=True)}
    boxes = [
        Box({names[column]: ends for column, ends in limits.items()}, *quality(mask), digits)
        for limits, mask in zip(found, masks, strict=True)
    ]
    points = pd.DataFrame(result.sample[judged], result.ds.member.values[judged], result.parameters)
    points.attrs = {name: dict(result.ds[name].attrs) for name in points}  # for the axes of a plot
    for name, column in (("hit", hit), ("held_out", held_out)):
        points[free_name(name, result.parameters)] = column
    diagnostics = []
    if not judged.all():
        text = f"{(~judged).sum():,} members have no value, and were left out"
        diagnostics.append(Diagnostic("missing-values", text))
    for number, mask in enumerate(masks, 1):
        caught, size = np.sum(mask & hit & held_out), np.sum(mask & held_out)
        if bdtrc(caught - 1, size, hit.mean()) > _BY_CHANCE:
            text = (
                f"box {number} may be chance: {caught:,} of the {size:,} held-out members in it "
                f"are hits, against {hit.mean():.0%} of all members. Raise n"
            )
            diagnostics.append(Diagnostic("chance-box", text, subject=str(number)))
    if grouped_design(result) is None:
        diagnostics += checks.on_dependence(result.sample[:, acts], names)
    coverage, density = quality(np.any([np.zeros(len(x), bool), *masks], axis=0))
    counts = result.ended_early, points, result.counts["runaway"], result.counts["die_off"]
    unjudged = pd.DataFrame(result.sample[~judged], columns=result.parameters)
    more = *counts, unjudged, last_year_of(result)
    return Discovery(boxes, coverage, density, float(hit.mean()), label, *more), diagnostics


def discover(ds: ResultLike, condition: Condition, *, max_boxes: int = 3) -> Discovery:
    """Find the few ranges of parameters that lead to an outcome.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of one scenario.
    condition : array of bool, str or callable
        True or false for each member, as in ``ds.debt_ratio_max > 1``; a function of `ds` that
        gives that; or text, such as ``"debt_ratio_max > 1 and not runaway"``, ``"collapsed"``,
        ``"die_off"``, ``"infeasible"`` or ``"failed"`` (ended early for any reason). Text leaves
        out members that have no value.
    max_boxes : int
        The most boxes to give.

    Returns
    -------
    Discovery
        The boxes, with their coverage and density on held-out members. Print it.

    Raises
    ------
    InputError
        If the condition holds for almost no member, or for almost all.

    Examples
    --------
    >>> ds = hf.run_ensemble({"kappa_1": (1, 2), "r_m": (0, 0.02)}, n=500, seed=1)
    >>> list(hf.discover(ds, "debt_ratio_max > 0.2").boxes[0].limits)
    ['kappa_1']
    """
    with reading(ds) as result:
        found, diagnostics = search(result, condition, whole_number(max_boxes, "max_boxes", 1))
    emit(diagnostics)
    return found
