"""The first settings of the page, from a study file, a result, a fit or keywords."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._diagnostics import collecting
from .._errors import InputError, about, listed, show
from .._model.harmoney.parameters import targets_of
from .._model.harmoney.scenarios import SCENARIOS
from .._results.result import reading
from .._results.stored import is_result, kind_in
from .._run.resolve import Resolved, resolve, spelt
from .._storage import files
from .._storage.kinds import Kind
from .._study import limits
from .._study.distributions import DRAW, parse_distribution
from .._study.factors import is_state, number_name
from .._study.members import ONE_MEMBER
from .._study.options import SETTINGS, Keywords, Role
from .._study.sampling import draw_sample, with_seed
from .._study.study import EXPLICIT, Study
from .._study.values import number
from .archives import unpacked
from .differences import differences
from .settings import MOST_CHARTS, USUAL_MEMBERS, WITHOUT_RAMP, Case, PlainChange, Settings
from .spreads import SHAPES, given_spread, shape_of, tidy
from .studies import MOST_TIMES, checked

_FIRST_SCENARIO = "MC-100"
_FIRST_SLIDERS = ("gamma", "eta_drop", "kappa_1", "mu", "r_l", "beta_n")
_FIRST_CHARTS = ("real_gdp", "population", "resources", "extraction", "debt_ratio", "wage_share")
_KEPT_WHOLE = 1000  # members
_SHOWN_TIMES = 600  # where the study has too many
_CHANGED = " (changed in the explorer)"
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


class Opened(NamedTuple):
    settings: Settings
    name: str  # of the file
    notes: list[str]  # where the page differs from what was opened
    model_file: Path | None
    baseline: Settings

    def retitled(self, settings: Settings) -> Settings:
        """A title such as "fitted to 2000" is true only of what was opened."""
        title = settings.others["title"]
        is_same = settings.scenario == self.settings.scenario
        if not title or (is_same and not differences(settings, self.settings)):
            return settings
        title = title.removesuffix(_CHANGED)[: limits.TITLE_CHARACTERS - len(_CHANGED)] + _CHANGED
        return replace(settings, others=settings.others | {"title": title})


def _changes(study: Study, scenario: str) -> dict[str, PlainChange]:
    """Under a bare name where both sectors have the same change."""
    named, changes = study.changes_as_named(scenario), {}
    places = {target: place for place, target in enumerate(named)}
    for target, (name, change) in named.items():
        is_whole = all(named[other] == (name, change) for other in targets_of(name))
        first, *_, last = sorted(places[other] for other in targets_of(name) * 2)
        is_whole &= not any(between.of for _, between in list(named.values())[first + 1 : last])
        plain = change.to_dict()
        has_no_ramp = change.leader or is_state(change.of, study.solving.model)
        if change.kind not in WITHOUT_RAMP and not has_no_ramp:
            plain.setdefault("years", 0.0)
        if change.kind == "noise":
            plain.setdefault("memory", 0.0)
            is_drawn = any(number_name(own, DRAW) in study.design.factors for own in (name, target))
            if plain.get(DRAW) is None or (is_drawn and change.takes(DRAW)):
                plain.pop(DRAW, None)
        changes[name if is_whole else target] = plain
    return changes


def _cases(study: Study) -> dict[str, Case]:
    """The study's own scenarios, and then the published ones with what the study sets for all."""
    published = replace(study, scenarios=tuple(SCENARIOS), named={})
    cases: dict[str, Case] = {}
    for holder, names in ((study, study.named), (published, SCENARIOS)):
        for name in names:
            base = holder.named[name].base if holder.named else name
            cases.setdefault(name, Case(base, holder.fixed_in(name), _changes(holder, name), {}))
    return cases


def _stated(cases: dict[str, Case], study: Study) -> dict[str, Case]:
    """A number that only `vary` gives is stated too, for a file and for when its ± is off."""
    centres: dict[str, float] = {}
    for place, (name, distribution) in enumerate(study.design.factors.items()):
        factor = study.factors[name]
        if factor.key == DRAW:
            continue
        if factor.key and study.members is not None:
            centres |= dict.fromkeys(factor.targets, np.median(study.members.values[:, place]))
        elif factor.key and distribution:
            centres |= dict.fromkeys(factor.targets, distribution.quantile(np.array(0.5)))
    for case in cases.values():
        for name, change in case.changes.items():
            for key in [key for key, value in change.items() if value is None]:
                change[key] = tidy(float(centres[f"{targets_of(name)[0]}_{key}"]))
    return cases


def _charts(study: Study, has_chosen: bool, notes: list[str]) -> tuple[str, ...]:
    solving = study.solving
    formulas = [name for name, _ in solving.formulas if name not in solving.numbers]
    own = [*solving.model.own_outputs, *formulas]
    if numbers := [name for name in solving.outputs if name in solving.numbers]:
        notes.append(
            f"What is one number per member has no chart: {listed(numbers, most=6)}. It is under "
            "“What matters”, and is saved."
        )
    requests = {name: one for name, one in solving.requests.items() if name not in numbers}
    if not has_chosen or not requests:
        return (*own[:3], *_FIRST_CHARTS)[: len(_FIRST_CHARTS)]
    series = list(dict.fromkeys(request.series for request in requests.values()))
    if summaries := [name for name, one in requests.items() if one.series not in solving.series]:
        notes.append(f"Summaries such as {summaries[0]} are shown as their whole series.")
    if len(series) > MOST_CHARTS:
        notes.append(f"Of its {len(series):,} outputs, the others are in the menu of each chart.")
        if 0 < len(solving.series) <= MOST_CHARTS:
            return tuple(solving.series)
        series = [name for name in dict.fromkeys((*_FIRST_CHARTS, *series)) if name in series][:6]
    return tuple(series)


def _fitted_first(study: Study, charts: tuple[str, ...]) -> tuple[str, ...]:
    series = (*study.solving.model.outputs, *dict(study.solving.formulas))
    fitted = [name for name in series if study.members and name in study.members.fitted]
    return tuple(dict.fromkeys((*fitted, *charts)))[: max(len(charts), MOST_CHARTS)]


def _with_members(settings: Settings, study: Study, notes: list[str]) -> Settings:
    sample = draw_sample(with_seed(study, settings.seed))  # a table may lack the draws of noise
    rows = np.arange(total := len(sample))
    if total > _KEPT_WHOLE:
        rows = np.sort(np.random.default_rng(0).choice(total, USUAL_MEMBERS, replace=False))
        notes.append(f"{USUAL_MEMBERS} of its {total:,} members are shown, picked at random.")
    table = dict(zip(study.design.factors, sample[rows].T, strict=True))
    members = study.members_with(sample).some(rows)
    settings = replace(settings, table=table, members=members, n=len(rows))
    spreads = {name: given_spread(column) for name, column in table.items()}
    streams = {name: place for place, name in enumerate(table)}
    return replace(settings, vary=spreads, streams=streams)


def _can_be_drawn_again(study: Study) -> bool:
    """Whether the page would draw the very members that a result holds."""
    design = study.design
    if design.kind not in ("lhs", "random") or design.n > _KEPT_WHOLE:
        return False
    specs = {name: d.spec for name, d in design.factors.items() if d}
    factors = {
        name: parse_distribution(name, spec, float, study.factors) for name, spec in specs.items()
    }
    fresh = replace(study, design=replace(design, factors=dict(factors)), members=None)
    return np.array_equal(draw_sample(fresh), draw_sample(study))


def _with_design(settings: Settings, study: Study, notes: list[str]) -> Settings:
    design = study.design
    vary = {name: dict(d.spec) for name, d in design.factors.items() if d}
    if design.kind == EXPLICIT or any(shape_of(spread) == "custom" for spread in vary.values()):
        if study.members is None:
            raise InputError(
                "the explorer cannot draw from a distribution of your own; run the ensemble, "
                "and open its result"
            )
        return _with_members(settings, study, notes) if design.factors else settings
    streams = design.streams or {name: place for place, name in enumerate(vary)}
    settings = replace(settings, vary=vary, streams=streams)
    if design.members == 1 and all(len(spread.get("values", ())) == 1 for spread in vary.values()):
        for name in vary:  # how a single run is saved
            settings = settings.with_spread(name, None)
        return settings
    if study.members is not None and not _can_be_drawn_again(study):
        return _with_members(replace(settings, vary={}), study, notes)
    if foreign := [name for name in vary if shape_of(vary[name]) not in (*SHAPES, DRAW)]:
        whose = "SciPy's" if all("name" in vary[name] for name in foreign) else "The"
        notes.append(f"{whose} distributions of {', '.join(foreign)} are used, but have no slider.")
    n = design.n if design.n <= _KEPT_WHOLE else USUAL_MEMBERS
    if design.kind not in ("lhs", "random"):
        end = ", without the groups." if design.groups else "."
        notes.append(
            f"In place of its {design.kind} design of {design.members:,} members, a Latin "
            f"hypercube of {USUAL_MEMBERS} is drawn from the same distributions{end}"
        )
        return settings
    if n < design.n:
        notes.append(f"In place of its {design.n:,} members, {n} are drawn in the same way.")
    return replace(settings, n=n, others=settings.others | {"design": design.kind})


def _settings(study: Study, has_chosen_outputs: bool, notes: list[str]) -> Settings:
    """In the study's first scenario."""
    solving, cases, scenario = study.solving, _stated(_cases(study), study), study.scenarios[0]
    stated = study.to_dict()
    kept = {"title", "formulas", "year_zero", *SETTINGS} - {"t_end"}
    others = {key: value for key, value in stated.items() if key in kept}
    if solving.n_times > MOST_TIMES // 2:
        others["dt"] = solving.dt * math.ceil((solving.n_times - 1) / _SHOWN_TIMES)
        notes.append(f"Outputs are taken every {others['dt']:g} years, not every {solving.dt:g}.")
    if len(study.scenarios) > 2:
        notes.append(
            f"Its {len(study.scenarios):,} scenarios are shown one at a time, beside the "
            f"baseline, which starts as “{scenario}”."
        )
    added = tuple(row.name for row in solving.model.added_parameters)
    settings = Settings(
        solving.model,
        cases,
        scenario,
        cases[scenario].values,
        cases[scenario].changes,
        vary={},
        added_sliders=(),
        charts=_fitted_first(study, _charts(study, has_chosen_outputs, notes)),
        n=USUAL_MEMBERS,
        seed=1 if study.design.seed is None else study.design.seed,
        t_end=solving.t_end,
        others=others,
        summaries=tuple(name for name, request in solving.requests.items() if request.kind),
        single_numbers=solving.numbers,
        correlations=study.design.correlations,
        members=study.members,
    )
    settings = _with_design(settings, study, notes)
    cases = {name: case._replace(vary=settings.vary) for name, case in cases.items()}
    settings = replace(settings, cases=cases, earlier={})
    own = tuple(name for name in settings.sliders if not settings.factors[name].key)
    usual = _FIRST_SLIDERS if len(own) < len(_FIRST_SLIDERS) // 2 else ()
    return replace(settings, added_sliders=tuple(dict.fromkeys((*added[:6], *own, *usual))))


def _is_policy(settings: Settings, name: str) -> bool:
    """Not a change that holds from year 0, as a growth of productivity, nor one that starts in the
    years of a fit's data."""
    change = settings.changes[settings.leaders(name)[-1]]
    zero = 0.0 if settings.year_zero is None else float(np.median(settings.year_zero))
    start = change["path"][0][0] if "path" in change else change["start"]
    start += 0.0 if "calendar" in change else zero
    if settings.end_of_data is not None:
        return bool(start > settings.end_of_data)
    return "path" in change or bool(start > zero)


def _policy_and_baseline(first: Settings, study: Study) -> tuple[Settings, Settings]:
    """The second scenario and the first; or the only one, with and without its policies."""
    if len(study.scenarios) > 1:
        return first.in_scenario(study.scenarios[1]), first
    baseline = first
    for name in sorted(first.changes, key=lambda name: -len(first.leaders(name))):
        if _is_policy(first, name):
            baseline = baseline.with_change(name, None)
    return first, baseline


def _result_notes(source: object, study: Study) -> list[str]:
    notes = []
    with reading(source) as result:
        if result.time_axis.is_cut:
            notes.append(
                "It holds only some of its times. The members are solved again, and shown and "
                f"saved for all their {study.solving.t_end:g} years."
            )
    if study.members and study.members.fitted:
        notes.append(
            "These are fitted members, and are not fitted again as you move sliders. A series with "
            "data is in the data's unit, and the others are in the model's. This is no forecast."
        )
    return notes


def _resolved(source: object, path: Path | None, overrides: Keywords) -> Resolved:
    if is_result(source):
        with about(path):
            if kind_in(source) is Kind.SEARCH:
                raise InputError(
                    "this is a search, which holds policies and no members. Run some policies with "
                    'scenario=found in Python or scenario = "search.nc" in a study file, and '
                    "explore that study or its result; hf.report and `harmoney report` show "
                    "the front"
                )
            return replace(resolve({"vary": source} | overrides), path=path)
    if path and path.suffix.lower() == ".py":
        if "model" in overrides:
            raise InputError(f"{show(path.name)} is a model already; leave out --model (model=)")
        return resolve({"scenario": _FIRST_SCENARIO, "model": path} | overrides)
    if path and path.suffix.lower() not in _TABLES:
        return resolve(overrides, path)
    return resolve({"scenario": _FIRST_SCENARIO, "vary": source} | overrides)


def _opened(resolved: Resolved, name: str) -> Opened:
    given, notes = resolved.keywords, []
    amended: Keywords = {"vary": ONE_MEMBER, "n": None} if given.get("vary") is None else {}
    if "observed" in given:
        amended["title"] = f"The priors of {name}"  # its own title tells of the fit
        notes.append(
            "This is a calibration, and its priors are shown, not fitted, without the data. For "
            "the fit, run `harmoney calibrate` and open its result."
        )
        if isinstance(ends := given.get("year_zero"), (list, tuple)) and ends:
            amended["year_zero"] = zero = np.mean([number(end, "year_zero") for end in ends])
            notes.append(f"Year zero is {zero:g}, the middle of its prior.")
    if "levers" in given:
        amended |= {} if resolved.source is None else {"n": None}  # its n is a choice among them
        notes.append(
            "This is a search, and its futures are shown with the changes as they are stated. The "
            "levers and goals are not used or saved; `harmoney optimize` runs the search."
        )
    resolved = replace(resolved.amended(**amended), usual_n=USUAL_MEMBERS)
    study = resolved.study()
    if given.get("vary") is None and study.design.draws:  # noise alone makes an ensemble
        study = resolved.amended(vary={}, n=given.get("n")).study()
    notes += [] if resolved.source is None else _result_notes(resolved.source, study)
    with about(resolved.path):
        now, baseline = _policy_and_baseline(_settings(study, "outputs" in given, notes), study)
        checked(now)
    try:
        checked(baseline)
    except InputError as error:  # as when a formula reads a number of the policy
        notes.append(f"It is its own baseline, since the one without its changes fails: {error}.")
        baseline = now
    return Opened(now, name, notes, resolved.model_file, baseline)


def open_source(source: object, **keywords: object) -> Opened:
    """A result's own text of a model is never run: it needs `model` among the keywords."""
    overrides = spelt({key: v for key, v in keywords.items() if v is not None}, Role.STUDY)
    is_path = isinstance(source, (str, os.PathLike))
    path = files.as_path(source, "the file to explore") if is_path else None
    with collecting() as met:
        if path and path.suffix.lower() == ".zip":
            with unpacked(path, overrides) as resolved:
                opened = _opened(resolved, path.name)
        else:
            opened = _opened(_resolved(source, path, overrides), path.name if path else "")
        with about(path):
            cautions = checked(opened.settings).cautions
    opened.notes.extend(one.text for one in met if one.text not in cautions)
    return opened
