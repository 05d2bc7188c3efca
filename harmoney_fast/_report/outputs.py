"""In a report: the spread of each output, and which parameters decide it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.indices import analyse
from .._analysis.measures import Output, parts_of, summary_of
from .._analysis.rankings import leaders
from .._analysis.values import quantiles
from .._errors import InputError
from .._model.schedule import PATH
from .._store.holdings import AXES, Holdings
from .._store.schema import END_TYPES, ORIGIN
from . import page
from .sections import MOST_SCENARIOS, Section, amount, in_words, listed, shown, unit_of

_MOST_FANS, _MOST_RANKINGS, _MOST_ROWS = 12, 10, 40
_NOT_OUTPUTS = (*END_TYPES, ORIGIN, "log_likelihood", "year_zero")
_DOUBTS = ("solver", "n is too small", "biased sample", "correlated")  # words of notes that matter


class Outputs(NamedTuple):
    series: list[str]
    summaries: list[xr.DataArray]  # those stored, and then one for each series
    problems: list[str]


def outputs_of(held: Holdings) -> Outputs:
    stored = {
        str(name): values
        for name, values in held.ds.items()
        if name not in _NOT_OUTPUTS and "member" in values.dims and values.dtype.kind in "fiub"
    }
    plain = [name for name, values in stored.items() if set(values.dims) <= set(AXES)]
    series = [name for name in plain if "time" in stored[name].dims]
    names = [name for name in stored if name not in series]
    names += ["debt_ratio_max"] * ("debt_ratio" in series)  # the debt is mostly repaid by the end
    names += [f"{name}_final" for name in series if not name.endswith(PATH)]
    found = Outputs(series, [], [])
    for name in list(dict.fromkeys(names))[:_MOST_ROWS]:
        try:
            found.summaries.append(summary_of(held, name, f"the report of {name}"))
        except InputError as error:
            found.problems.append(str(error))
    if len(set(names)) > _MOST_ROWS:
        found.problems.append(
            f"only the first {_MOST_ROWS} of {len(set(names))} summaries are used"
        )
    return found


def outcomes(held: Holdings, outputs: Outputs) -> Section:
    section, rows = Section(), []
    fans = section.first(outputs.series, _MOST_FANS, "series")
    section.parts.append(page.grid(shown(plot.fan(held.ds, n), f"fan chart of {n}") for n in fans))
    for summary in outputs.summaries:
        for scenario, _, values in parts_of(held, summary):
            row = {"summary": summary.name, "meaning": summary.attrs.get("long_name", "")}
            row |= {"scenario": scenario} if scenario else {}
            row |= {"unit": summary.attrs.get("units", "")}
            spread = map(amount, quantiles(values, (0.05, 0.5, 0.95)))
            row |= dict(zip(("5%", "median", "95%"), spread, strict=True))
            rows.append(row | {"members left out": f"{int(values.isnull().sum()):,}"})
    section.parts += [page.table(pd.DataFrame(rows))] if rows else []
    section.parts += map(page.note, outputs.problems)
    return section


class Ranking(NamedTuple):
    picture: str
    result: xr.Dataset | None = None
    is_doubtful: bool = False


def ranking(held: Holdings, output: Output, name: str) -> Ranking:
    try:
        result, notes = analyse(held, output, None, second_order=False, drop_failed=True)
    except InputError as error:
        return Ranking(page.note(f"no indices for {name}: {error}"))
    if result.no_variance.all():
        return Ranking("".join(map(page.note, notes)), result)
    is_doubtful = any(word in note for word in _DOUBTS for note in notes)
    picture = shown(plot.indices(result, top=8), f"indices of {name}", notes)
    return Ranking(picture, result, is_doubtful)


def deciders(found: Ranking) -> str:
    """A sentence on which parameters decide "it"."""
    if found.result is None or found.result.no_variance.all():
        return ""
    named = leaders(found.result)[:3]
    if not named:
        return "No parameter stands out from chance."
    of = "variance of its ranks" if found.result.get("of_ranks", False) else "variance"
    items: list[str] = []
    for leader in named:
        size = f"{min(leader.value, 1):.0%}" + f" of the {of}" * (not items)
        words = [size if "share" in found.result else f"{leader.measure} {leader.value:.2g}"]
        words += [f"{leader.direction} it"] * bool(leader.direction)
        items.append(f"{leader.parameter} ({', '.join(words)})")
    then = f", then {listed(items[1:])}" * (len(items) > 1)
    doubt = " Mind the warning beside its figure." * found.is_doubtful
    return f"It depends most on {items[0]}{then}.{doubt}"


def _finding(values: xr.DataArray, found: Ranking, where: str) -> str:
    low, middle, high = quantiles(values, (0.05, 0.5, 0.95))
    subject = in_words(values) + where
    if np.isnan(middle):
        return f"{subject} has no value in any member."
    if values.min() == values.max():
        return f"{subject} is {amount(middle)}{unit_of(values)} in every member."
    spread = f"90% of the members between {amount(low)} and {amount(high)}"
    if amount(low) == amount(high):
        spread = "little spread"
    median = amount(middle) + unit_of(values)
    return f"{subject} has a median of {median}, with {spread}. {deciders(found)}"


def rankings(held: Holdings, outputs: Outputs) -> Section:
    guide = (
        "A bar is the share of an output's variance that a parameter explains. Where a few extreme "
        "members hold most of the variance, it is the share for the output's ranks. “Raises it” "
        "and “lowers it” say what a higher value of the parameter does."
    )
    if held.design.kind == "morris":
        guide = "mu_star is the mean change in the output across a parameter's range."
    elif held.design.kind == "sobol":
        guide = guide.partition(" “Raises")[0] + " ST includes its interactions, and S1 does not."
    section = Section([page.text(guide)])
    names = [str(values.name) for values in outputs.summaries] or ["t_stop"]
    names = list(section.first(names, _MOST_RANKINGS, "outputs"))
    scenarios = section.first(list(held.by_scenario()), MOST_SCENARIOS, "scenarios")
    for scenario, part in scenarios:
        found = {name: ranking(part, name, name) for name in names}
        section.parts += [page.text(scenario, "h3")] if scenario else []
        section.parts.append(page.grid(one.picture for one in found.values()))
        if scenario == scenarios[0][0]:
            where = f" in “{scenario}”" if len(scenarios) > 1 else ""
            for name, one in found.items():
                section.findings.append(_finding(summary_of(part, name, name), one, where).strip())
    return section
