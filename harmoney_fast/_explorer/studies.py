"""From the page's settings to the study that they describe."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics import collecting
from .._errors import InputError
from .._model.harmoney.parameters import BARE_PARAMETERS
from .._model.schedule import PATH
from .._model.summaries import parse_request
from .._study.check import check_draft, check_study
from .._study.draft import Inheritance, draft_of
from .._study.factors import number_name
from .._study.members import ONE_MEMBER, Members
from .._study.options import Keywords
from .._study.sampling import draw_sample
from .._study.scenarios import split_fixed
from .._study.study import Study
from .names import targets_of
from .settings import MOST_MEMBERS, PlainChange, Settings
from .spreads import MEMBERS, PERCENT, Spread, as_entry, shape_of

MOST_TIMES = 2001
MOST_VALUES = 20_000_000  # members times output times times charts


def _fixed(settings: Settings) -> dict[str, float]:
    varied = {target for name in settings.varied for target in targets_of(name)}
    fixed = {
        name: value
        for name, value in settings.values.items()
        if name not in varied and value != settings.published(name)
    }
    for bare in BARE_PARAMETERS:
        first, second = targets_of(bare)
        if first in fixed and fixed[first] == fixed.get(second):
            fixed[bare], _ = fixed.pop(first), fixed.pop(second)
    return fixed


def _plain_change(settings: Settings, name: str) -> PlainChange:
    """A ramp of no years is a step."""
    change = settings.changes[name]
    is_step = change.get("years") == 0 and not settings.is_uncertain(number_name(name, "years"))
    return {key: value for key, value in change.items() if not (key == "years" and is_step)}


def scenario_keywords(settings: Settings) -> Keywords:
    """`params`, `initial` and `changes`, where there are any."""
    changes = {name: _plain_change(settings, name) for name in settings.changes}
    parts = split_fixed(_fixed(settings), settings.model) | {"changes": changes}
    return {key: part for key, part in parts.items() if part}


def _entries(varied: dict[str, Spread]) -> dict[str, object]:
    for name, spread in varied.items():
        if shape_of(spread) == PERCENT and not spread["centre"]:
            raise InputError(f"{name}: a percentage of 0 is no range; choose another shape")
    return {name: as_entry(spread) for name, spread in varied.items()}


def _drawing(settings: Settings, vary: dict[str, Spread]) -> Keywords:
    """The keywords that draw these."""
    keywords = {"vary": _entries(vary), "n": settings.n, "seed": settings.seed}
    streams = {name: settings.streams[name] for name in vary}
    if list(streams.values()) != list(range(len(streams))):
        keywords["streams"] = streams
    drawn = {name for name in vary if shape_of(settings.vary[name]) != MEMBERS}
    if pairs := [list(pair) for pair in settings.correlated if drawn.issuperset(pair[:2])]:
        keywords["correlations"] = pairs
    return keywords | {"design": settings.others.get("design", "lhs")}


def idle_partners(settings: Settings) -> dict[str, Spread]:
    """Correlated numbers of changes that this scenario lacks. They decide the others' order."""
    names = dict.fromkeys(name for pair in settings.correlated for name in pair[:2])
    idle = {name: settings.vary[name] for name in names if not settings.is_uncertain(name)}
    drawn = {name: spread for name, spread in idle.items() if shape_of(spread) != MEMBERS}
    return drawn if len(idle) < len(names) else {}


def _as_table(settings: Settings) -> Members:
    """Any members that were opened, with a draw for each of whatever else is uncertain."""
    varied, table = settings.varied, settings.table
    given = {name: spread for name, spread in varied.items() if shape_of(spread) == MEMBERS}
    columns = {name: table[name] + (s["centre"] - s["median"]) for name, s in given.items()}
    count = len(next(iter(columns.values()))) if columns else settings.n
    if added := {name: spread for name, spread in varied.items() if name not in columns}:
        # The given columns stand in at their centres, since changes may need their numbers.
        centres = {name: {"values": [settings.value(name)]} for name in columns}
        idle = idle_partners(settings)
        drawn = _keywords(settings, _drawing(settings, added | centres | idle) | {"n": count})
        inheritance = Inheritance(bool(idle), (), tuple(idle))
        draft = replace(draft_of(drawn | {"model": settings.model}), inheritance=inheritance)
        sample = draw_sample(check_draft(draft))
        columns |= dict(zip(added, sample.T[: len(added)], strict=True))
    values = np.column_stack(list(columns.values()))
    zero = settings.members_years_zero if given else None
    return Members(list(columns), values, zero)


def summaries_of(settings: Settings) -> list[str]:
    """The study's, as far as this run has their year and their series."""
    series = settings.model.recordable.keys() | settings.others.get("formulas", {})
    outputs = []
    for name in settings.summaries:
        request = parse_request(name, series)
        assert request is not None
        may_be_gone = request.series.endswith(PATH) and request.series not in settings.charts
        if (request.year or 0) <= settings.t_end and not may_be_gone:
            outputs.append(name)
    return outputs


def _keywords(settings: Settings, members: Keywords) -> Keywords:
    others = {key: value for key, value in settings.others.items() if key != "design"}
    own: dict[str, Any] = {"scenario": settings.base, "t_end": settings.t_end}
    own["outputs"] = [*settings.charts, *summaries_of(settings)]
    is_dated = isinstance(vary := members["vary"], Members) and vary.year_zero is not None
    if not is_dated and settings.year_zero is not None:
        own["year_zero"] = float(np.median(settings.year_zero))
    return others | own | members | scenario_keywords(settings)


def keywords_of(settings: Settings) -> Keywords:
    """Those of `run_ensemble`, but for the model."""
    if not settings.varied:
        return _keywords(settings, {"vary": ONE_MEMBER})
    if settings.has_given_members or idle_partners(settings):
        return _keywords(settings, {"vary": _as_table(settings)})
    return _keywords(settings, _drawing(settings, settings.varied))


def study_of(settings: Settings, keywords: Keywords) -> Study:
    """With the scales and data of a fit. Other members than its own get the median scales."""
    study = check_study(**keywords, model=settings.model)
    if settings.members is None or not settings.members.fitted:
        return study
    fitted = dict(settings.members.fitted)
    if not settings.has_given_members:
        for name, series in fitted.items():
            medians = np.full(study.design.members, np.median(series.scale.values))
            fitted[name] = series._replace(scale=series.scale._replace(values=medians))
    members = study.members_with(draw_sample(study))
    members = replace(members, fitted=fitted, data_years=settings.members.data_years)
    return replace(study, members=members)


class Checked(NamedTuple):
    settings: Settings
    study: Study
    cautions: list[str]


def medians_in_words(settings: Settings) -> str:
    return "the medians of their " + (
        "years zero and scales" if settings.has_data else "years zero"
    )


def _check_size(study: Study) -> None:
    members, times = study.design.members, study.solving.n_times
    if members > MOST_MEMBERS:
        raise InputError(
            f"the explorer runs up to {MOST_MEMBERS:,} members; save the study, and run more "
            "with `harmoney run`"
        )
    if times > MOST_TIMES or members * times * len(study.solving.series) > MOST_VALUES:
        raise InputError(
            f"{members:,} members at {times:,} times are too much to draw (the limits are "
            f"{MOST_TIMES:,} times and {MOST_VALUES:,} values in all charts); take fewer years, "
            "members or charts"
        )


def checked(settings: Settings) -> Checked:
    """Or an InputError, if the settings are impossible. The study also keeps the debt ratio, which
    tells when a member runs away."""
    solved = replace(settings, charts=tuple(dict.fromkeys((*settings.charts, "debt_ratio"))))
    with collecting() as met:
        study = study_of(settings, keywords_of(solved))
    _check_size(study)
    cautions = [one.text for one in met]
    if settings.members_years_zero is not None and not settings.has_given_members:
        cautions.append(
            f"The opened members are switched off, so {medians_in_words(settings)} apply."
        )
    for first, second, _ in (p for p in settings.correlations if p not in settings.correlated):
        cautions.append(
            f"The correlation of {first} and {second} is not used or saved, since they are no "
            "longer drawn together."
        )
    return Checked(settings, study, cautions)
