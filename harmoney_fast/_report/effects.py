"""In a report: each scenario's effect against the first."""

import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.difference import PRICES, Effect, effect_of, effects_of, on_prices, starts_apart
from .._analysis.sensitivity.rankings import leaders
from .._errors import InputError, listed
from .._model.schedule import PATH
from .._results.outputs import summary_of
from .._results.result import Result
from . import page
from .outputs import Glossary, Outputs, doubt, ranking, strongest
from .page import MOST_SCENARIOS, Section, amount, percent, shown, unit_of

_MOST_FANS, _MOST_MEANS, _MOST_EXPLAINED = 8, 12, 2
# Where the user chose no summary, these say most about a policy.
_TELLING = ("real_gdp_mean", "debt_ratio_max", "population_mean")
_SIZES = ("population", "capital_e", "capital_g", "resources")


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
    signs += [f"{other_way} it in {percent(fewer, effect.pairs)}"] if fewer else []
    usual = abs(float(values.sel(scenario=effect.against).astype(float).median()))
    size = amount(effect.median, signed=True) + unit_of(values)
    if effect.median and abs(effect.median) < 10 * usual:
        size += (
            f", or {amount(100 * effect.median / usual, signed=True, digits=2)}% of its usual size"
        )
    if max(abs(effect.low), abs(effect.high)) > 5 * abs(effect.median):  # the median hides them
        low, high = (amount(end, signed=True) for end in (effect.low, effect.high))
        size += f", but the middle 90% reach from {low} to {high}"
    left_out = (
        f" {effect.left_out:,} members lack a value in one of the two." if effect.left_out else ""
    )
    return f"{subject} {listed(signs)}. The median change is {size}.{left_out}"


def _explained(
    result: Result, effect: Effect, name: str, glossary: Glossary
) -> tuple[list[str], str]:
    """Pictures of what decides an effect, and a sentence on it."""
    if effect.same == effect.pairs:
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


def effects(result: Result, outputs: Outputs) -> Section:
    against = result.scenarios[0]
    summaries = {str(v.name): v for v in outputs.summaries if "scenario" in v.dims}
    series = [n for n in outputs.series if "scenario" in result.ds[n].dims and not n.endswith(PATH)]
    try:
        # By the last year a passing effect is gone, or has even changed its sign.
        means = (summary_of(result, f"{name}_mean", "an effect") for name in series[:_MOST_MEANS])
        summaries = {str(mean.name): mean for mean in means} | summaries
        found = {name: effects_of(result, name) for name in summaries}
    except InputError as error:
        return Section([page.note(f"the scenarios cannot be compared: {error}")])
    guide = (
        f"Each member is compared with itself in “{against}”, so a difference is the effect of the "
        "scenario alone. One that the solver's tolerance could explain counts as the same."
    )
    section, glossary = Section([page.text(guide)]), Glossary(result)
    if apart := starts_apart(result, against, _SIZES):
        start = (
            f"The economy starts at another size in {listed([f'“{name}”' for name in apart])} than "
            f"in “{against}”, so a difference includes the effect of that start"
        )
        section.parts.append(page.note(start))
        section.findings.append(f"{start}.")
    priced = {name: on_prices(result, name, against) for name in summaries}
    section.parts += map(page.note, dict.fromkeys(sum(priced.values(), [])))
    fans = (
        shown(plot.fan(result, effect_of(result, name, against, False)), f"effect on {name}")
        for name in section.first(series, _MOST_FANS, "series")
    )
    section.parts.append(page.grid(fans))
    chosen = [name for name in summaries if name in result.ds] + [n for n in _TELLING if n in found]
    explained = list(dict.fromkeys([*chosen, *summaries]))[:_MOST_EXPLAINED]
    for place, scenario in enumerate(result.scenarios[1:] if summaries else ()):
        rows = [_row(found[name][place], values) for name, values in summaries.items()]
        section.parts += [page.text(f"{scenario}, against {against}", "h3")]
        section.parts += [page.table(pd.DataFrame(rows))]
        if place >= MOST_SCENARIOS - 1:
            continue
        for name in explained:
            pictures, sentence = _explained(result, found[name][place], name, glossary)
            section.parts.append(page.grid(pictures))
            finding = _finding(found[name][place], summaries[name])
            if priced[name] and scenario in starts_apart(result, against, PRICES):
                finding += " Part of that is only a difference in the start prices."
            section.findings.append(f"{finding} {sentence}".strip())
    if len(result.scenarios) > MOST_SCENARIOS:
        more = len(result.scenarios) - MOST_SCENARIOS
        section.findings.append(f"The tables of effects have {more} more.")
    return section
