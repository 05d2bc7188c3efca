"""In a report: each scenario's effect against the first."""

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.effects import Effect, effects_of
from .._analysis.measures import effect_of
from .._analysis.rankings import leaders
from .._errors import InputError
from .._model.schedule import PATH
from .._store.holdings import Holdings
from . import page
from .outputs import Outputs, deciders, ranking
from .sections import MOST_SCENARIOS, Section, amount, listed, percent, shown, unit_of

_MOST_FANS, _MOST_EXPLAINED = 8, 3
# Where the user chose no summary, these say most about a policy.
_TELLING = ("real_gdp_final", "debt_ratio_max", "population_final")


def _row(effect: Effect, values: xr.DataArray) -> dict[str, object]:
    spread = [amount(value, signed=True) for value in (effect.low, effect.median, effect.high)]
    signs = [percent(count, effect.pairs) for count in (effect.higher, effect.lower, effect.same)]
    return {
        "output": values.name,
        "unit": values.attrs.get("units", ""),
        **dict(zip(("5%", "median", "95%"), spread, strict=True)),
        **dict(zip(("higher in", "lower in", "the same in"), signs, strict=True)),
        "pairs left out": f"{effect.left_out:,}",
    }


def _finding(effect: Effect, values: xr.DataArray) -> str:
    subject = f"Against “{effect.against}”, “{effect.scenario}”"
    if not effect.pairs:
        return f"{subject} cannot be judged on {values.name}: no member has a value in both."
    if effect.same == effect.pairs:
        return f"{subject} leaves {values.name} as it is."
    ways = sorted([(effect.higher, "raises"), (effect.lower, "lowers")], reverse=True)
    (most, way), (fewer, other_way) = ways
    signs = [f"{way} {values.name} in {percent(most, effect.pairs)} of the members"]
    signs += [f"{other_way} it in {percent(fewer, effect.pairs)}"] * bool(fewer)
    low, middle, high = (amount(x, signed=True) for x in (effect.low, effect.median, effect.high))
    left_out = f" {effect.left_out:,} members lack a value in one of the two." * bool(
        effect.left_out
    )
    return (
        f"{subject} {listed(signs)}. The median change is {middle}{unit_of(values)}, with 90% "
        f"between {low} and {high}.{left_out}"
    )


def _explained(held: Holdings, effect: Effect, name: str) -> tuple[list[str], str]:
    """Pictures of what decides an effect, and a sentence on it."""
    if effect.same == effect.pairs:
        return [], ""
    change = effect_of(held, name, effect.against, False).sel(scenario=effect.scenario).compute()
    subject = f"the effect of {effect.scenario} on {name}"
    found = ranking(held, change, subject)
    pictures = [found.picture]
    if found.result is not None and not found.result.no_variance:
        varied = [one for one in held.parameters if np.ptp(held.ds[one].values)]
        pair = [one.parameter for one in leaders(found.result) if one.parameter in varied]
        if pair and len(pair := list(dict.fromkeys([*pair, *varied]))) > 1:
            pictures.append(shown(plot.heatmap(held.ds, change, *pair[:2]), f"map of {subject}"))
    return pictures, deciders(found).replace("It depends", "The change depends")


def effects(held: Holdings, outputs: Outputs) -> Section:
    against = held.scenarios[0]
    summaries = {str(v.name): v for v in outputs.summaries if "scenario" in v.dims}
    try:
        found = {name: effects_of(held, name) for name in summaries}
    except InputError as error:
        return Section([page.note(f"the scenarios cannot be compared: {error}")])
    guide = (
        f"Each member is compared with itself in “{against}”, so a difference is the effect of the "
        "scenario alone. One that the solver's tolerance could explain counts as the same."
    )
    section = Section([page.text(guide)])
    series = [n for n in outputs.series if "scenario" in held.ds[n].dims and not n.endswith(PATH)]
    fans = (
        shown(plot.fan(held.ds, effect_of(held, name, against, False)), f"effect on {name}")
        for name in section.first(series, _MOST_FANS, "series")
    )
    section.parts.append(page.grid(fans))
    chosen = [name for name in summaries if name in held.ds] + [n for n in _TELLING if n in found]
    explained = list(dict.fromkeys([*chosen, *summaries]))[:_MOST_EXPLAINED]
    for place, scenario in enumerate(held.scenarios[1:] if summaries else ()):
        rows = [_row(found[name][place], values) for name, values in summaries.items()]
        section.parts += [page.text(f"{scenario}, against {against}", "h3")]
        section.parts += [page.table(pd.DataFrame(rows))]
        if place >= MOST_SCENARIOS - 1:
            continue
        for name in explained:
            pictures, sentence = _explained(held, found[name][place], name)
            section.parts.append(page.grid(pictures))
            finding = _finding(found[name][place], summaries[name])
            section.findings.append(f"{finding} {sentence}".strip())
    if len(held.scenarios) > MOST_SCENARIOS:
        more = len(held.scenarios) - MOST_SCENARIOS
        section.findings.append(f"The tables of effects have {more} more.")
    return section
