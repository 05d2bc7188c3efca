"""From the page's settings to the study that they describe."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics import collecting
from .._errors import InputError
from .._model.harmoney.parameters import BARE_PARAMETERS, targets_of
from .._model.schedule import PATH
from .._model.summaries import parse_request
from .._study.check import ONE_MEMBER, check_study
from .._study.members import Members
from .._study.options import Keywords
from .._study.sampling import draw_sample
from .._study.scenarios import split_fixed
from .._study.study import Study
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
    is_step = change.get("years") == 0 and not settings.is_uncertain(f"{name}_years")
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


def _given_members(settings: Settings) -> Members:
    """The members that were opened, with a draw for each of whatever else is uncertain."""
    varied, table = settings.varied, settings.table
    given = {name: spread for name, spread in varied.items() if shape_of(spread) == MEMBERS}
    columns = {name: table[name] + (s["centre"] - s["median"]) for name, s in given.items()}
    count = len(next(iter(columns.values())))
    if added := {name: spread for name, spread in varied.items() if name not in columns}:
        # The given columns stand in at their centres, since changes may need their numbers.
        centres = {name: {"values": [settings.value(name)]} for name in columns}
        streams = {name: settings.streams[name] for name in varied}
        drawn = _keywords(
            settings, {"vary": _entries(added) | centres, "n": count, "streams": streams}
        )
        sample = draw_sample(check_study(**drawn, seed=settings.seed, model=settings.model))
        columns |= dict(zip(added, sample.T[: len(added)], strict=True))
    values = np.column_stack(list(columns.values()))
    return Members(list(columns), values, "member", range(count), settings.year_zero)


def _outputs(settings: Settings) -> list[str]:
    """The charts, and the study's summaries as far as this run has their year and their series."""
    series = settings.model.recordable.keys() | settings.others.get("formulas", {})
    outputs = list(settings.charts)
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
    return others | own | members | {"outputs": _outputs(settings)} | scenario_keywords(settings)


def keywords_of(settings: Settings) -> Keywords:
    """Those of `run_ensemble`, but for the model."""
    if not settings.varied:
        return _keywords(settings, {"vary": ONE_MEMBER})
    if settings.has_given_members:
        return _keywords(settings, {"vary": _given_members(settings)})
    members = {"vary": _entries(settings.varied), "n": settings.n, "seed": settings.seed}
    streams = {name: settings.streams[name] for name in settings.varied}
    if list(streams.values()) != list(range(len(streams))):
        members["streams"] = streams
    return _keywords(settings, members | {"design": settings.others.get("design", "lhs")})


class Checked(NamedTuple):
    settings: Settings
    study: Study
    cautions: list[str]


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
        study = check_study(**keywords_of(solved), model=settings.model)
    _check_size(study)
    return Checked(settings, study, [one.text for one in met])
