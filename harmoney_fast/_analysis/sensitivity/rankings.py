"""Sensitivity indices as tables and in words."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._model.outcomes import FLAGS
from ..._results.arrays import by_scenario
from ..._results.outcomes import counts_in_words
from ..._results.result import Result
from ..fates import last_year_of
from .methods import METHODS

_LEAST_DIRECTION = 0.1  # of prcc
_WORTH_NAMING = 0.02  # of the variance
_LEADERS, _AS_GOOD_AS_EQUAL = 3, 0.03  # parameters whose places matter; of the variance
_MOSTLY_ALONE = 0.85  # of the variance


def leading_index(indices: xr.Dataset) -> str:
    method = METHODS[indices.attrs["method"]]
    return method.leading if method.leading in indices else method.share_of


def ranked_table(indices: xr.Dataset) -> pd.DataFrame:
    """Every index, with the leading parameter first for each scenario and time."""
    names = [
        name
        for name, v in indices.data_vars.items()
        if "parameter" in v.dims and "other" not in v.dims
    ]
    names.sort(key=lambda name: str(name).startswith("share"))  # programs read these by position
    outer = [dim for dim in ("scenario", "time") if dim in indices.dims]
    chosen = indices[names + (["of_ranks"] if "of_ranks" in indices else [])]
    table = chosen.to_dataframe([*outer, "parameter"]).reset_index()
    size = -table[leading_index(indices)].fillna(-np.inf)
    return table.iloc[np.lexsort((size, np.arange(len(table)) // indices.sizes["parameter"]))]


def direction(prcc: float, interval: float) -> str:
    """What a higher value of the parameter does to the output."""
    if not abs(prcc) > max(2 * interval, _LEAST_DIRECTION):
        return ""
    return "raises" if prcc > 0 else "lowers"


def readable_table(indices: xr.Dataset) -> pd.DataFrame:
    """For people: the share first, and no index that a heavy tail has made meaningless."""
    table = ranked_table(indices)
    if "share" not in table:
        return table
    labels = list(table.columns[: table.columns.get_loc("parameter") + 1])
    columns = [*labels, "share", "share_conf", *(["of_ranks"] if table.of_ranks.any() else [])]
    if "prcc" in table:
        table = table.assign(direction=list(map(direction, table.prcc, table.prcc_conf)))
        return table[[*columns, "direction", "prcc", "prcc_conf"]]
    if table.of_ranks.any():
        return table[columns]
    return table[[*labels, "ST", "ST_conf", "S1", "S1_conf"]]


def count_members(subsets: Sequence[Result]) -> dict[str, int]:
    """As the attributes of indices. A flag that the result cannot tell is missing."""
    counts = {
        "members": sum(subset.runs for subset in subsets),
        "members_ended_early": sum(subset.ended_early for subset in subsets),
    }
    if (last_year := last_year_of(subsets[0])) is not None:
        counts["last_year"] = last_year
    flags = [subset.counts for subset in subsets]
    known = (name for name in FLAGS if all(count[name] is not None for count in flags))
    return counts | {f"members_{name}": sum(count[name] or 0 for count in flags) for name in known}


def counts_of(indices: xr.Dataset) -> Mapping[Any, int]:
    """The counts of members behind some indices, for the scenarios that they still hold."""
    stored = json.loads(indices.attrs.get("members_by_scenario", "{}"))
    names = np.ravel(indices.scenario.values).tolist() if "scenario" in indices.coords else []
    if not names or not {*names} < stored.keys():
        return indices.attrs
    keys = stored[names[0]].keys() - {"last_year"}
    return stored[names[0]] | {key: sum(stored[name][key] for name in names) for key in keys}


def chance_in_words(indices: xr.Dataset) -> str:
    if "chance" not in indices or indices.no_variance.all():
        return ""
    if indices.chance.isnull().all():
        return "part of the variance is left to chance; model= or a Sobol design tells how much"
    ends = dict.fromkeys(
        f"{float(end):.0%}" for end in (indices.chance.min(), indices.chance.max())
    )
    return f"about {' to '.join(ends)} of the variance is left to chance"


def interplay_in_words(indices: xr.Dataset) -> str:
    """A parameter with no share of its own can still matter much, together with another."""
    if "chance" in indices:
        return chance_in_words(indices)
    if indices.attrs["method"] != "prcc" or "share" not in indices or indices.share.ndim > 1:
        return ""
    whole = indices.attrs.get("parameters") == indices.sizes["parameter"]
    total, margin = float(indices.share.sum()), float(np.sqrt((indices.share_conf**2).sum()))
    if not whole or indices.no_variance or not max(total, total + margin) < _MOSTLY_ALONE:
        return ""
    return f"the shares add up to {max(total, 0):.0%}; no parameter explains the rest alone"


def outcomes_in_words(counts: Mapping[Any, int | None], none: str = "") -> str:
    """`none` stands for a row of zeros."""
    flags = {name: counts.get(f"members_{name}") for name in FLAGS}
    words = counts_in_words({"failed": counts["members_ended_early"]} | flags)
    if [counts["members_ended_early"], *flags.values()] == [0, 0, 0] and none:
        words = none
    return f"{words} by about {counts['last_year']}" if counts.get("last_year") else words


def members_in_words(counts: Mapping[Any, int], scenarios: int = 1) -> str:
    """For the title of a plot."""
    outcomes = outcomes_in_words(counts, "none ended early, ran away or died off")
    if scenarios == 1:
        return f"{counts['members']:,} members: {outcomes}"
    return f"{counts['members']:,} members in {scenarios} scenarios together:\n{outcomes}"


def meanings_of(indices: xr.Dataset) -> dict[str, str]:
    return dict(json.loads(indices.parameter.attrs.get("meanings", "{}")))


def heading_in_words(indices: xr.Dataset) -> str:
    """What a table of indices is of, and how to read it."""
    said = indices.attrs
    members = f"{said['members']:,} members, {outcomes_in_words(said)}"
    lines = [f"{said['output']} by {said['method']}: {members}"]
    if indices.attrs["method"] == "prcc":
        lines.append("share: of the variance that a parameter explains alone; prcc: its direction")
    elif "share" in indices:
        lines.append("ST: a parameter's share of the variance, with its interactions; S1: alone")
    if "of_ranks" in indices and indices.of_ranks.any():
        lines.append(
            "of_ranks: the tail is heavy, so share is of the variance of the output's ranks"
        )
    return "\n".join(filter(None, [*lines, interplay_in_words(indices)]))


class Leader(NamedTuple):
    parameter: str
    measure: str  # the name of the index
    value: float
    direction: str


def leaders(indices: xr.Dataset) -> list[Leader]:
    """The parameters that matter for one summary in one scenario, the strongest first."""
    table, index = ranked_table(indices), leading_index(indices)
    size = table[index]
    least = _WORTH_NAMING * (1 if index == "share" else 5 * size.max())
    return [
        Leader(
            row.parameter,
            index,
            getattr(row, index),
            direction(row.prcc, row.prcc_conf) if "prcc" in table else "",
        )
        for row in table[(size > table[f"{index}_conf"]) & (size >= least)].itertuples()
    ]


def strongest_pairs(indices: xr.Dataset, count: int = 10) -> pd.DataFrame:
    table = indices[["S2", "S2_conf"]].to_dataframe().reset_index()
    return table[table.parameter < table.other].nlargest(count, "S2")


def growth_to_settle(indices: xr.Dataset) -> float:
    """By what factor n must grow to settle the order of the leading shares: 1 or less if it is.

    Two neighbours are settled once their intervals part them, or show them as good as equal.
    """
    factors = [0.0]
    for _, part in by_scenario(indices):
        order = np.argsort(-part.share.fillna(-np.inf).values)[: _LEADERS + 1]
        share, conf = (part[name].values[order] for name in ("share", "share_conf"))
        doubts = np.hypot(conf[:-1], conf[1:]) / np.maximum(-np.diff(share), _AS_GOOD_AS_EQUAL)
        factors += [doubt**2 for doubt in doubts[share[:-1] + conf[:-1] >= _AS_GOOD_AS_EQUAL]]
    return float(np.nanmax(factors))


def verdict_in_words(growth: float, n: int) -> str:
    if growth <= 1:
        return f"the ranking has settled at n = {n:,}"
    return f"not settled: about n = {float(f'{1.2 * growth * n:.2g}'):,.0f} would do"
