"""In a report: each scenario's effect against the first."""

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.difference import PRICES, Effect, effect_of, effects_of, on_prices, starts_apart
from .._analysis.runaways import largest_meaningful
from .._analysis.sensitivity.rankings import leaders
from .._errors import InputError, listed
from .._results.arrays import quantiles
from .._results.result import Result
from . import page
from .outputs import Glossary, Outputs, doubt, ranking, strongest
from .page import Section, amount, percent, shown, unit_of
from .scenarios import Scenarios, compared_series

_MOST_FANS, _MOST_LISTED = 8, 6
_FEWEST_PAIRS = 5  # for a median
_SIZES = ("population", "capital_e", "capital_g", "resources")


def _row(effect: Effect, values: xr.DataArray, limit: float) -> dict[str, object]:
    ends = effect.low, effect.median, effect.high
    spread = [amount(value, signed=True, limit=limit) for value in ends]
    signs = [percent(count, effect.pairs) for count in (effect.higher, effect.lower, effect.same)]
    return {
        "output": values.name,
        "unit": values.attrs.get("units", ""),
        **dict(zip(("5%", "median", "95%"), spread, strict=True)),
        **dict(zip(("higher in", "lower in", "the same in"), signs, strict=True)),
        "pairs left out": f"{effect.left_out:,}",
    }


def _size(low: float, median: float, high: float, base: xr.DataArray) -> str:
    usual = abs(float(base.astype(float).median()))
    size = amount(median, signed=True) + unit_of(base)
    if median and abs(median) < 10 * usual:
        size += f", or {amount(100 * median / usual, signed=True, digits=2)}% of its usual size"
    if max(abs(low), abs(high)) > 5 * abs(median):  # the median hides them
        ends = " to ".join(amount(end, signed=True) for end in (low, high))
        size += f", but the middle 90% reach from {ends}"
    return size


def _size_beside_runaways(effect: Effect, values: xr.DataArray, limit: float) -> str:
    """How many run away on either side, and the effect on the rest."""
    own, base = (values.sel(scenario=name) for name in (effect.scenario, effect.against))
    shares = [percent(int((abs(one) > limit).sum()), int(one.count())) for one in (own, base)]
    words = (
        f"It runs away in {shares[0]} of them, against {shares[1]} in “{effect.against}”, and "
        "there the size of the change means nothing."
    )
    rest = ((abs(own) <= limit) & (abs(base) <= limit)).values
    if rest.sum() < _FEWEST_PAIRS:
        return words
    low, median, high = quantiles((own.values - base.values)[rest], (0.05, 0.5, 0.95))
    size = _size(low, median, high, base[rest])
    among = f"Among the {rest.sum():,} that run away in neither"
    return f"{words} {among}, the median change is {size}."


def _finding(effect: Effect, values: xr.DataArray, limit: float) -> str:
    subject = f"Against “{effect.against}”, “{effect.scenario}”"
    if not effect.pairs:
        return f"{subject} cannot be judged on {values.name}: no member has a value in both."
    if effect.same == effect.pairs:
        return f"{subject} leaves {values.name} as it is."
    ways = sorted([(effect.higher, "raises"), (effect.lower, "lowers")], reverse=True)
    (most, way), (fewer, other_way) = ways
    signs = [f"{way} {values.name} in {percent(most, effect.pairs)} of the members"]
    signs += [f"{other_way} it in {percent(fewer, effect.pairs)}"] if fewer else []
    base = values.sel(scenario=effect.against)
    if np.abs([effect.low, effect.high, float(base.astype(float).median())]).max() > limit:
        size = _size_beside_runaways(effect, values, limit)
    else:
        size = f"The median change is {_size(effect.low, effect.median, effect.high, base)}."
    left_out = (
        f" {effect.left_out:,} members lack a value in one of the two." if effect.left_out else ""
    )
    return f"{subject} {listed(signs)}. {size}{left_out}"


def _explained(
    result: Result, effect: Effect, name: str, limit: float, glossary: Glossary
) -> tuple[list[str], str]:
    """Pictures of what decides an effect, and a sentence on it."""
    if effect.same == effect.pairs or abs(effect.median) > limit:
        return [], ""
    change = effect_of(result, name, effect.against, False).sel(scenario=effect.scenario).compute()
    subject = f"the effect of {effect.scenario} on {name}"
    found = ranking(result, change, subject, set(page.OF_THE_SAMPLE))
    pictures = [found.picture]
    if found.indices is not None and not found.indices.no_variance:
        pair = [
            one.parameter for one in leaders(found.indices) if one.parameter in result.parameters
        ]
        if len(pair) > 1:
            pictures.append(shown(plot.heatmap(result, change, *pair[:2]), f"map of {subject}"))
        elif pair:
            pictures.append(shown(plot.scatter(result, change, pair), f"scatter of {subject}"))
    named = listed([glossary(leader.parameter) for leader in strongest(found)[:2]])
    return pictures, f"It depends most on {named}.{doubt(found)}" if named else ""


def effects(result: Result, outputs: Outputs, scenarios: Scenarios) -> Section:
    against, summaries = result.scenarios[0], scenarios.summaries
    if not summaries:
        return Section()
    try:
        found = {name: effects_of(scenarios.tabulated, name) for name in summaries}
    except InputError as error:
        return Section([page.note(f"the scenarios cannot be compared: {error}")])
    limits = {name: largest_meaningful(result, values) for name, values in summaries.items()}
    guide = (
        f"Each member is compared with itself in “{against}”, so a difference is the effect of the "
        "scenario alone. One that the solver's tolerance could explain counts as the same."
    )
    section, glossary = Section([page.text(guide)]), Glossary(result)
    if apart := starts_apart(result, against, _SIZES):
        names = listed([f"“{name}”" for name in apart], _MOST_LISTED)
        start = (
            f"The economy starts at another size in {names} than in “{against}”, so a difference "
            "includes the effect of that start"
        )
        section.parts.append(page.note(start))
        section.findings.append(f"{start}.")
    priced = {name: on_prices(result, name, against) for name in summaries}
    section.parts += map(page.note, dict.fromkeys(sum(priced.values(), [])))
    fans = (
        shown(plot.fan(result, effect_of(result, name, against, False)), f"effect on {name}")
        for name in section.first(compared_series(result, outputs), _MOST_FANS, "series")
    )
    section.parts.append(page.grid(fans))
    for place, scenario in enumerate(scenarios.tabulated.scenarios[1:]):
        own = {name: found[name][place] for name in summaries}
        table = pd.DataFrame([_row(own[name], summaries[name], limits[name]) for name in own])
        section.parts += [page.text(f"{scenario}, against {against}", "h3")]
        section.parts += [page.table(table), *page.on_runaways(table)]
        for name in scenarios.leading if scenario in scenarios.pictured.scenarios else ():
            effect, limit = own[name], limits[name]
            pictures, sentence = _explained(scenarios.pictured, effect, name, limit, glossary)
            section.parts.append(page.grid(pictures))
            finding = _finding(effect, summaries[name], limit)
            if priced[name] and scenario in starts_apart(result, against, PRICES):
                finding += " Part of that is only a difference in the start prices."
            section.findings.append(f"{finding} {sentence}".strip())
    return section
