"""`discover`: which ranges of the parameters lead to an outcome."""

import math
import operator
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError, show
from .._store.results import reading, stored_sample
from .._study.cells import to_number
from .._study.values import whole_number
from .boxes import find_boxes, inside
from .methods import stored_design
from .values import ended_early, require_members, values_of

_HELD_OUT = 0.3
_LEAST_CASES = 10  # of hits, and of misses
_MOST_FITTED = 200_000  # members: more would not move an edge, and would take long
_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}


@dataclass(frozen=True)
class Box:
    """Ranges of a few parameters. `limits` maps a name to (low, high); an open side is infinite."""

    limits: dict[str, tuple[float, float]]
    coverage: float
    density: float

    def __str__(self) -> str:
        def rule(name: str, low: float, high: float) -> str:
            if math.isinf(high):
                return f"{name} > {low:.4g}"
            return f"{low:.4g} < " * math.isfinite(low) + f"{name} <= {high:.4g}"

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
        The members' parameters, with the columns `hit` and `held_out`.
    """

    boxes: list[Box]
    coverage: float
    density: float
    base_rate: float
    condition: str
    members_ended_early: int
    points: pd.DataFrame = field(compare=False)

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
            f"({self.members_ended_early:,} ended early)"
        ]
        for number, box in enumerate(self.boxes, 1):
            lines.append(f"box {number}: {box}")
            lines.append(f"       coverage {box.coverage:.0%}, density {box.density:.0%}")
        together = f"together: coverage {self.coverage:.0%}, density {self.density:.0%} (held out)"
        return "\n".join([*lines, together if self.boxes else "no box sets these members apart"])


def _from_text(ds: xr.Dataset, text: str) -> xr.DataArray:
    """1 or 0 for each member, and NaN where the member has no value."""
    if text.strip().lower() in ("failed", "infeasible"):
        return ds.status != 0 if text.strip().lower() == "failed" else ds.feasible == 0
    name, *comparison = re.split(f"({'|'.join(_COMPARISONS)})", text, maxsplit=1)
    values = values_of(ds, name.strip())
    if "time" in values.dims:
        raise InputError(f"{values.name} is a series; compare a summary, such as {values.name}_max")
    if not comparison:
        return values
    threshold = to_number(comparison[1])
    if threshold is None:
        raise InputError(f'write the condition as "debt_ratio_max > 1", not as {show(text)}')
    return xr.DataArray(_COMPARISONS[comparison[0]](values, threshold)).where(values.notnull())


def _outcomes(ds: xr.Dataset, condition: Any) -> Any:
    if callable(condition):
        condition = condition(ds)
    elif isinstance(condition, str):
        condition = _from_text(ds, condition)
    if isinstance(condition, xr.DataArray) and "member" in condition.coords and condition.ndim == 1:
        condition = condition.astype(float).reindex(member=ds.member.values)
    try:
        outcomes = np.asarray(condition, float)
    except (TypeError, ValueError):
        outcomes = np.empty(0)
    if (
        outcomes.shape != (ds.sizes["member"],)
        or not np.isin(outcomes[~np.isnan(outcomes)], (0, 1)).all()
    ):
        raise InputError(
            "the condition must be true or false for each member of one scenario, as in "
            '"collapsed", "debt_ratio_max > 1" or ds.debt_ratio.max("time") > 1'
        )
    return outcomes


def search(ds: xr.Dataset, condition: Any, max_boxes: int) -> Discovery:
    require_members(ds, "discover")
    if ds.sizes.get("scenario", 1) > 1:
        example = ds.scenario.values[0]
        raise InputError(
            f'choose one scenario, as in ds.sel(scenario="{example}") or --scenario {example}'
        )
    if "scenario" in ds.dims:
        ds = ds.isel(scenario=0)
        if isinstance(condition, xr.DataArray):
            condition = condition.squeeze()
    design, outcomes = stored_design(ds), _outcomes(ds, condition)
    judged = ~np.isnan(outcomes)
    x, hit = stored_sample(ds)[judged], outcomes[judged] == 1
    label = condition if isinstance(condition, str) else "condition"
    if min(hit.sum(), (~hit).sum()) < _LEAST_CASES or not x.size:
        raise InputError(
            f"{label} holds for {hit.sum():,} of {len(hit):,} members, and boxes need at least "
            f"{_LEAST_CASES} for which it does and {_LEAST_CASES} for which it does not; "
            "widen the ranges, raise n, or move the threshold"
        )
    # The members of a Sobol or Morris group are near twins, so a group is held out whole.
    groups = (np.arange(len(judged)) // design.group_size)[judged]
    chance = np.random.default_rng(0).random(groups[-1] + 1)[groups]
    held_out = chance < max(_HELD_OUT, 1 - _MOST_FITTED / len(hit))
    found, names = find_boxes(x[~held_out], hit[~held_out], max_boxes), list(design.factors)

    def quality(mask: Any) -> tuple[float, float]:
        caught, sizes = (
            np.sum(mask & hit & held_out),
            (np.sum(hit & held_out), np.sum(mask & held_out)),
        )
        coverage, density = (float(caught / size) if size else math.nan for size in sizes)
        return coverage, density

    masks = [inside(limits, x) for limits in found]
    boxes = [
        Box({names[column]: ends for column, ends in limits.items()}, *quality(mask))
        for limits, mask in zip(found, masks, strict=True)
    ]
    points = pd.DataFrame(x, ds.member.values[judged], names).assign(hit=hit, held_out=held_out)
    return Discovery(
        boxes, *quality(np.any(masks, axis=0)), float(hit.mean()), label, ended_early(ds), points
    )


def discover(ds: Any, condition: Any, *, max_boxes: int = 3) -> Discovery:
    """Find the few ranges of parameters that lead to an outcome.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of one scenario.
    condition : array of bool, str or callable
        True or false for each member, as in ``ds.debt_ratio_max > 1``; a function of `ds` that
        gives that; or text: ``"debt_ratio_max > 1"``, ``"collapsed"``, ``"infeasible"`` or
        ``"failed"`` (ended early for any reason). Text leaves out members that have no value.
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
    with reading(ds) as opened:
        found = search(opened, condition, whole_number(max_boxes, "max_boxes", 1))
        if left_out := opened.sizes["member"] - len(found.points):
            warnings.warn(f"{left_out:,} members have no value, and were left out", stacklevel=2)
    return found
