"""In a report: the spread of each output, and which parameters decide it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.runaways import largest_meaningful
from .._analysis.sensitivity.indices import analyse
from .._analysis.sensitivity.rankings import Leader, growth_to_settle, leaders, verdict_in_words
from .._diagnostics import Diagnostic, RankingWarning
from .._errors import InputError, listed
from .._model.outcomes import AS_STIFF, IN_DOUBLE, RESERVED_NAMES
from .._model.schedule import PATH
from .._results.arrays import quantiles
from .._results.calendar import has_calendar
from .._results.observed import fitted_names
from .._results.outputs import OutputLike, parts_of, summary_of
from .._results.result import AXES, Result
from . import page
from .page import Section, amount, percent, shown

_MOST_FANS, _MOST_RANKINGS, _MOST_ROWS = 12, 10, 40
_NEXT_TO_NOTHING = 1e-3


class Outputs(NamedTuple):
    series: list[str]
    summaries: list[xr.DataArray]  # those stored, and then one for each series
    problems: list[str]


def outputs_of(result: Result) -> Outputs:
    stored = {
        str(name): values
        for name, values in result.ds.items()
        if (name not in (*RESERVED_NAMES, IN_DOUBLE, AS_STIFF) or name in result.requests)
        and "member" in values.dims
        and values.dtype.kind in "fiub"
    }
    plain = [name for name, values in stored.items() if set(values.dims) <= set(AXES)]
    series = [name for name in plain if "time" in stored[name].dims]
    names = [name for name in stored if name not in series]
    names += (
        ["debt_ratio_max"] if "debt_ratio" in series else []
    )  # the debt is mostly repaid by the end
    names += [f"{name}_final" for name in series if not name.endswith(PATH)]
    found = Outputs(series, [], [])
    for name in list(dict.fromkeys(names))[:_MOST_ROWS]:
        try:
            found.summaries.append(summary_of(result, name, f"the report of {name}"))
        except InputError as error:
            found.problems.append(str(error))
    if len(set(names)) > _MOST_ROWS:
        found.problems.append(
            f"only the first {_MOST_ROWS} of {len(set(names))} summaries are used"
        )
    return found


def outcomes(result: Result, outputs: Outputs, tabulated: Result) -> Section:
    section, rows = Section(), []
    if result.time_axis.is_calendar:
        scaled = listed(fitted_names(result.ds))
        units = (
            f" The data's units are those of {scaled}; all else has the model's." if scaled else ""
        )
        first, last = result.ds.time.values[[0, -1]]
        years = f"Times are calendar years, and summaries are of {first:g} to {last:g}."
        section.parts.append(page.text(years + units))
    elif has_calendar(result):
        section.parts.append(
            page.text(
                "From here on, values are in the model's units and times are years since "
                "year_zero: they are not in the data's units or in calendar years."
            )
        )
    fans = section.first(outputs.series, _MOST_FANS, "series")
    section.parts.append(page.grid(shown(plot.fan(result, n), f"fan chart of {n}") for n in fans))
    for summary in outputs.summaries:
        limit = largest_meaningful(result, summary)
        for scenario, _, values in parts_of(result, summary):
            if scenario and scenario not in tabulated.scenarios:
                continue
            row = {"summary": summary.name, "meaning": summary.attrs.get("long_name", "")}
            row |= {"scenario": scenario} if scenario else {}
            row |= {"unit": summary.attrs.get("units", "")}
            spread = (amount(value, limit=limit) for value in quantiles(values, (0.05, 0.5, 0.95)))
            row |= dict(zip(("5%", "median", "95%"), spread, strict=True))
            rows.append(row | {"members left out": f"{int(values.isnull().sum()):,}"})
    table = pd.DataFrame(rows)
    section.parts += [page.table(table), *page.on_runaways(table)] if rows else []
    section.parts += map(page.note, outputs.problems)
    return section


class Ranking(NamedTuple):
    picture: str
    indices: xr.Dataset | None = None
    diagnostics: Sequence[Diagnostic] = ()

    @property
    def is_doubtful(self) -> bool:
        return any(one.undermines is RankingWarning for one in self.diagnostics)


def ranking(result: Result, output: OutputLike, name: str, said: set[str]) -> Ranking:
    """`said` has the codes of what the page has told of the sample, and gains the new ones."""
    try:
        indices, notes = analyse(result, output, None, second_order=False, drop_failed=True)
    except InputError as error:
        return Ranking(page.note(f"no indices for {name}: {error}"))
    new = [one for one in notes if one.code not in said]
    said |= {one.code for one in new}.intersection(page.OF_THE_SAMPLE)
    if indices.no_variance.all():
        return Ranking("".join(map(page.note, new)), indices)
    picture = shown(plot.indices(indices, top=8), f"indices of {name}", new)
    return Ranking(picture, indices, notes)


class Glossary:
    """Gives a parameter's meaning the first time that it is named."""

    def __init__(self, result: Result) -> None:
        self._unsaid = {name: result.ds[name].attrs.get("long_name") for name in result.parameters}

    def __call__(self, name: str) -> str:
        meaning = self._unsaid.pop(name, None)
        return f"{name} ({meaning.split(';')[0]})" if meaning else name


def strongest(found: Ranking) -> list[Leader]:
    """Up to three, and none that is slight beside the first."""
    if found.indices is None or found.indices.no_variance.all():
        return []
    named = leaders(found.indices)[:3]
    return [leader for leader in named if leader.value >= named[0].value / 4]


def doubt(*found: Ranking) -> str:
    return " Mind the warning beside the figure." if any(one.is_doubtful for one in found) else ""


def _findings(result: Result, found: dict[str, Ranking]) -> list[str]:
    """A sentence for each set of outputs that the same parameters decide."""
    glossary, sentences = Glossary(result), []
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, one in found.items():
        alike.setdefault(tuple(leader.parameter for leader in strongest(one)), []).append(name)
    undecided = alike.pop((), [])
    doubts = [any(found[name].is_doubtful for name in names) for names in alike.values()]
    all_in_doubt = len(doubts) > 1 and all(doubts)
    for parameters, names in alike.items():
        first, *others = map(glossary, parameters)
        shares = sorted(
            min(leader.value, 1)
            for name in names
            if (leader := strongest(found[name])[0]).measure == "share"
        )
        sizes = " to ".join(dict.fromkeys(percent(share, 1) for share in shares[:1] + shares[-1:]))
        verb, whose = ("depends", "its") if len(names) == 1 else ("depend", "their")
        ranked = [
            (r := found[name].indices) is not None and r.get("of_ranks", False) for name in names
        ]
        of = (
            "variance in rank"
            if all(ranked)
            else "variance" + (" or variance in rank" if any(ranked) else "")
        )
        of += ", interactions included" if result.design.kind == "sobol" else ""
        explains = f", which explains {sizes} of {whose} {of}" if shares else ""
        then = f"; then on {listed(others)}" if others else ""
        warning = "" if all_in_doubt else doubt(*(found[name] for name in names))
        sentences.append(f"{listed(names)} {verb} most on {first}{explains}{then}.{warning}")
    sentences += ["Mind the warnings beside the figures."] if all_in_doubt else []
    flat = [n for n in undecided if (r := found[n].indices) is not None and r.no_variance.all()]
    unranked = [name for name in undecided if found[name].indices is None]
    unclear = [name for name in undecided if name not in flat + unranked]
    for names, sentence in (
        (flat, "The members do not differ measurably in {}."),
        (unranked, "Nothing can be ranked for {}; the notes below say why."),
        (
            unclear,
            "These members cannot tell which parameter decides {}."
            + doubt(*map(found.__getitem__, unclear)),
        ),
    ):
        sentences += [sentence.format(listed(names))] if names else []
    return sentences


def _certainty(result: Result, found: dict[str, Ranking]) -> list[str]:
    """How much is chance, and whether the rankings have settled."""
    ranked = {name: one.indices for name, one in found.items() if one.indices is not None}
    ranked = {name: indices for name, indices in ranked.items() if not indices.no_variance.all()}
    sentences = []
    if noisy := {name: indices.chance for name, indices in ranked.items() if "chance" in indices}:
        known = [f"{float(v):.0%} for {name}" for name, v in noisy.items() if v.notnull()]
        shares = f"About this share of the variance is left to chance: {listed(known)}."
        sentences.append(shares if known else "Part of the variance is left to chance.")
    growths = {
        name: growth_to_settle(indices) for name, indices in ranked.items() if "share" in indices
    }
    if not growths or result.design.kind == "grid":
        return sentences
    n = result.ds.sizes["member"] // result.design.group_size
    if not (unsettled := [name for name, growth in growths.items() if growth > 1]):
        return [*sentences, f"These rankings have settled at n = {n:,}."]
    verdict = verdict_in_words(max(growths.values()), n)
    return [
        *sentences,
        f"The order of the leading parameters for {listed(unsettled, most=4)} has {verdict}.",
    ]


def _has_died_away(result: Result, name: str) -> bool:
    """Whether a final value, which the user did not ask for, is nothing beside its series."""
    if name in result.ds or not name.endswith("_final"):
        return False
    for some in (result.select(member=slice(100)), result):  # a few members mostly tell
        final, most, least = (
            abs(summary_of(some, name.removesuffix("final") + kind, "a report"))
            for kind in ("final", "max", "min")
        )
        if not (final < _NEXT_TO_NOTHING * np.maximum(most, least)).all():
            return False
    return True


def rankings(result: Result, outputs: Outputs) -> Section:
    guide = (
        "A bar is the share of an output's variance that a parameter explains. Where a few extreme "
        "members hold most of the variance, it is the share for the output's ranks."
    )
    if result.design.kind == "morris":
        guide = "mu_star is the mean change in the output across a parameter's range."
    elif result.design.kind == "sobol":
        guide += " ST includes its interactions, and S1 does not."
    else:
        guide += " “Raises it” and “lowers it” say what a higher value of the parameter does."
    section, said = Section([page.text(guide)]), set[str]()
    names = [str(values.name) for values in outputs.summaries] or ["t_stop"]
    names = list(section.first(names, _MOST_RANKINGS, "outputs"))
    scenarios = list(result.by_scenario.items())
    for scenario, part in scenarios:
        gone = [name for name in names if _has_died_away(part, name)]
        found = {name: ranking(part, name, name, said) for name in names if name not in gone}
        unranked = [
            f"{name} is next to zero in every member, under {_NEXT_TO_NOTHING:.1%} of its peak, "
            "and is not ranked."
            for name in gone
        ]
        section.parts += [page.text(scenario, "h3")] if scenario else []
        section.parts.append(page.grid(one.picture for one in found.values()))
        section.parts += map(page.text, unranked)
        if scenario == scenarios[0][0]:
            section.findings += _findings(part, found) + unranked + _certainty(part, found)
    return section
