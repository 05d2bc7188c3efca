"""In a report: the scenarios ranked by their effect, and the few that get pictures."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from .._analysis.difference import Effect, effects_of
from .._analysis.runaways import largest_meaningful
from .._errors import InputError
from .._model.outcomes import FLAGS, OUTCOMES
from .._model.schedule import PATH
from .._results.outputs import summary_of
from .._results.result import Result
from ..plot._scenarios import first_and_extremes, ranked
from . import page
from .outputs import Outputs
from .page import MOST_SCENARIOS, Section, amount, percent, unit_of

_MOST_MEANS, _MOST_LEADING = 12, 2
_MOST_TABULATED = 14  # scenarios that have rows for every output
_AT_EACH_END = 8  # rows of the ranking that show without a click
# Where the user chose no summary, these say most about a policy.
_TELLING = ("real_gdp_mean", "debt_ratio_max", "population_mean")


class Scenarios(NamedTuple):
    """Which of a result's scenarios a report shows, and what it compares them on."""

    pictured: Result
    tabulated: Result
    summaries: dict[str, xr.DataArray]
    leading: list[str]  # the summaries that the opening speaks of; the first one ranks
    ranking: Section


def compared_series(result: Result, outputs: Outputs) -> list[str]:
    return [n for n in outputs.series if "scenario" in result.ds[n].dims and not n.endswith(PATH)]


def _summaries(result: Result, outputs: Outputs) -> dict[str, xr.DataArray]:
    # By the last year a passing effect is gone, or has even changed its sign.
    series = compared_series(result, outputs)[:_MOST_MEANS]
    means = [summary_of(result, f"{name}_mean", "an effect") for name in series]
    return {str(v.name): v for v in [*means, *outputs.summaries] if "scenario" in v.dims}


def _medians(effects: list[Effect]) -> list[float]:
    """Of every scenario: the first one's effect against itself is 0."""
    return [0.0, *(effect.median for effect in effects)]


def _table(
    result: Result, summaries: dict[str, xr.DataArray], found: list[list[Effect]]
) -> list[str]:
    columns: dict[str, list[str]] = {"scenario": result.scenarios}
    for (name, values), effects in zip(summaries.items(), found, strict=True):
        limit, unit = largest_meaningful(result, values), unit_of(values).strip()
        columns[f"{name}: median effect" + (f" [{unit}]" if unit else "")] = [
            amount(median, signed=True, limit=limit) for median in _medians(effects)
        ]
    for outcome in (*FLAGS, "failed"):
        counts = [(part.counts[outcome], part.runs) for part in result.by_scenario.values()]
        shares = ["unknown" if count is None else percent(count, runs) for count, runs in counts]
        columns[OUTCOMES[outcome].verb] = shares
    table = pd.DataFrame(columns).iloc[ranked(_medians(found[0]))]
    table.insert(0, "rank", range(1, len(table) + 1))
    is_first = table.index == 0
    if len(table) <= page.MOST_ROWS:
        return [page.table(table, is_first), *page.on_runaways(table)]
    ends = (table["rank"] <= _AT_EACH_END) | (table["rank"] > len(table) - _AT_EACH_END) | is_first
    whole = page.folded(f"All {len(table):,} scenarios", page.table(table, is_first))
    return [page.table(table[ends], is_first[ends]), whole, *page.on_runaways(table)]


def _finding(result: Result, values: xr.DataArray, effects: list[Effect]) -> str:
    judged = sorted((effect for effect in effects if effect.pairs), key=lambda e: e.median)
    subject = f"Against “{effects[0].against}”, of the {len(effects):,} other scenarios"
    if not any(effect.median for effect in judged):
        return f"{subject} none is known to change {values.name} in the median member."
    limit = largest_meaningful(result, values)

    def size(effect: Effect) -> str:
        if abs(effect.median) > limit:
            return f"“{effect.scenario}” (a runaway, with no meaningful size)"
        return f"“{effect.scenario}” ({amount(effect.median, signed=True)}{unit_of(values)})"

    higher, lower = sum(e.median > 0 for e in judged), sum(e.median < 0 for e in judged)
    return (
        f"{subject} {higher:,} raise {values.name} in the median member and {lower:,} lower it. "
        f"The effects reach from {size(judged[0])} to {size(judged[-1])}."
    )


def _ranking(result: Result, summaries: dict[str, xr.DataArray]) -> tuple[Section, list[float]]:
    """And the scores that it goes by."""
    found = [effects_of(result, name) for name in summaries]
    guide = (
        f"Each member is compared with itself in “{result.scenarios[0]}”. The scenarios are ranked "
        f"by the median of their effect on {next(iter(summaries))}."
    )
    findings = [_finding(result, *one) for one in zip(summaries.values(), found, strict=True)]
    parts = [page.text(guide), *_table(result, summaries, found)]
    return Section(parts, findings), _medians(found[0])


def _only(result: Result, scores: list[float], most: int) -> Result:
    if len(scores) <= most:
        return result
    return result.select(scenario=first_and_extremes(scores, MOST_SCENARIOS))


def scenarios_of(result: Result, outputs: Outputs) -> Scenarios:
    count, ranking = result.ds.sizes.get("scenario", 1), Section()
    if count == 1:
        return Scenarios(result, result, {}, [], ranking)
    scores = [-float(place) for place in range(count)]  # where nothing can rank them
    summaries: dict[str, xr.DataArray] = {}
    leading: list[str] = []
    try:
        summaries = _summaries(result, outputs)
        chosen = [name for name in summaries if name in result.ds]
        chosen += [name for name in _TELLING if name in summaries]
        leading = list(dict.fromkeys([*chosen, *summaries]))[:_MOST_LEADING]
        if leading and count > MOST_SCENARIOS:
            ranking, scores = _ranking(result, {name: summaries[name] for name in leading})
    except InputError as error:
        summaries, leading = {}, []
        ranking.parts.append(page.note(f"the scenarios cannot be compared: {error}"))
    pictured = _only(result, scores, MOST_SCENARIOS)
    if pictured is not result:
        ranking.parts.append(
            page.text(
                f"Beyond the fan charts, only {MOST_SCENARIOS} of the {count:,} scenarios get "
                "pictures: the first, and those at the two ends. For others, make a report of "
                "ds.sel(scenario=[...])."
            )
        )
    tabulated = result if count <= _MOST_TABULATED else pictured
    return Scenarios(pictured, tabulated, summaries, leading, ranking)
