"""The first settings of the page, from a study file, a result, a fit or keywords."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._calibration.files import OWN_KEYS
from .._errors import InputError, match_name
from .._model.definition import HARMONEY
from .._model.harmoney.parameters import targets_of
from .._model.harmoney.scenarios import SCENARIOS
from .._results.stored import opened
from .._run.resolve import is_result, study_of_members
from .._storage import files
from .._study.check import ONE_MEMBER, STORED_KEYS, check_study
from .._study.overrides import Keywords, merged
from .._study.study import EXPLICIT, Study
from .._study.study_file import read_study_file
from .settings import MOST_CHARTS, USUAL_MEMBERS, Case, PlainChange, Settings
from .spreads import MEMBERS, SHAPES, shape_of
from .studies import MOST_TIMES, checked

_FIRST_SCENARIO = "MC-100"
_FIRST_SLIDERS = ("gamma", "eta_drop", "kappa_1", "mu", "r_l", "beta_n")
_FIRST_CHARTS = ("real_gdp", "population", "resources", "extraction", "debt_ratio", "wage_share")
_RUN_OPTIONS = ("n_jobs", "out", "overwrite", "compress", "progress")  # they decide no number
_KEPT_WHOLE = 1000  # members
_SHOWN_TIMES = 600  # where the study has too many


class Opened(NamedTuple):
    settings: Settings
    name: str  # of the file
    notes: list[str]  # where the page differs from what was opened
    model_file: Path | None
    summaries: list[str]  # that the study keeps


def _study_of(keywords: Keywords) -> Study:
    given = {key: value for key, value in keywords.items() if key not in _RUN_OPTIONS}
    if is_result(given.get("vary")):
        return study_of_members(given)
    if given.get("vary") is None:
        given |= {"vary": ONE_MEMBER, "n": None}
    try:
        return check_study(**given)
    except InputError as error:  # only the check knows whether a file holds members or ranges
        if "n is missing" not in str(error):
            raise
    given["n"] = USUAL_MEMBERS
    return check_study(**given)


def _changes(study: Study, scenario: str) -> dict[str, PlainChange]:
    """Under a bare name where both sectors have the same change."""
    named, changes = study.changes_as_named(scenario), {}
    for target, (name, change) in named.items():
        is_whole = all(named[other] == (name, change) for other in targets_of(name))
        plain = change.to_dict()
        if change.kind not in ("path", "growth"):
            plain.setdefault("years", 0.0)
        changes[name if is_whole else target] = plain
    return changes


def _cases(study: Study) -> dict[str, Case]:
    """The study's own scenarios, and then the published ones with what the study sets for all."""
    published = replace(study, scenarios=tuple(SCENARIOS), named={})
    cases: dict[str, Case] = {}
    for holder, names in ((study, study.named), (published, SCENARIOS)):
        for name in names:
            base = holder.named[name].base if holder.named else name
            cases.setdefault(name, Case(base, holder.fixed_in(name), _changes(holder, name)))
    return cases


def _charts(study: Study, has_chosen: bool, notes: list[str]) -> tuple[str, ...]:
    solving = study.solving
    own = [name for name in solving.model.outputs if name not in HARMONEY.outputs]
    own += dict(solving.formulas)
    if not has_chosen or not solving.outputs:
        return (*own[:3], *_FIRST_CHARTS)[: len(_FIRST_CHARTS)]
    series = list(dict.fromkeys(request.series for request in solving.requests.values()))
    if summaries := [name for name, request in solving.requests.items() if request.kind]:
        notes.append(f"Summaries such as {summaries[0]} are shown as their whole series.")
    if len(series) > MOST_CHARTS:
        notes.append(f"Of its {len(series):,} outputs, the others are in the menu of each chart.")
        series = [name for name in dict.fromkeys((*_FIRST_CHARTS, *series)) if name in series][:6]
    return tuple(series)


def _with_members(settings: Settings, study: Study, notes: list[str]) -> Settings:
    assert study.given_sample is not None
    rows = np.arange(total := len(study.given_sample))
    if total > _KEPT_WHOLE:
        rows = np.sort(np.random.default_rng(0).choice(total, USUAL_MEMBERS, replace=False))
        notes.append(f"{USUAL_MEMBERS} of its {total:,} members are shown, picked at random.")
    table = dict(zip(study.design.factors, study.given_sample[rows].T, strict=True))
    settings = replace(settings, table=table, n=len(rows))
    for name in table:
        settings = settings.with_shape(name, MEMBERS)
    return settings


def _with_design(settings: Settings, study: Study, notes: list[str]) -> Settings:
    design = study.design
    vary = {name: dict(d.spec) for name, d in design.factors.items() if d}
    if design.kind == EXPLICIT or any(shape_of(spread) == "custom" for spread in vary.values()):
        if study.given_sample is None:
            raise InputError(
                "the explorer cannot draw from a distribution of your own; run the ensemble, "
                "and open its result"
            )
        return _with_members(settings, study, notes) if design.factors else settings
    settings = replace(settings, vary=vary)
    if design.members == 1 and all(len(spread.get("values", ())) == 1 for spread in vary.values()):
        for name in vary:  # how a single run is saved
            settings = settings.with_spread(name, None)
        return settings
    if foreign := [name for name, spread in vary.items() if shape_of(spread) not in SHAPES]:
        notes.append(f"SciPy's distributions of {', '.join(foreign)} are used, but have no slider.")
    n = design.n if design.n <= _KEPT_WHOLE else USUAL_MEMBERS
    if design.kind not in ("lhs", "random"):
        notes.append(
            f"In place of its {design.kind} design of {design.members:,} members, a Latin "
            f"hypercube of {USUAL_MEMBERS} is drawn from the same distributions"
            + ", without the groups." * bool(design.groups)
            + "." * (not design.groups)
        )
        return settings
    if n < design.n:
        notes.append(f"In place of its {design.n:,} members, {n} are drawn in the same way.")
    return replace(settings, n=n, others=settings.others | {"design": design.kind})


def _settings(study: Study, has_chosen_outputs: bool, notes: list[str]) -> Settings:
    solving, cases, scenario = study.solving, _cases(study), study.scenarios[0]
    stated = study.to_dict()
    kept = ("title", "dt", "spin_up", "rtol", "precision", "dtype", "formulas")
    others = {key: stated[key] for key in kept if key in stated}
    if solving.n_times > MOST_TIMES // 2:
        others["dt"] = solving.dt * math.ceil((solving.n_times - 1) / _SHOWN_TIMES)
        notes.append(f"Outputs are taken every {others['dt']:g} years, not every {solving.dt:g}.")
    if len(study.scenarios) > 1:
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
        charts=_charts(study, has_chosen_outputs, notes),
        n=USUAL_MEMBERS,
        seed=1 if study.design.seed is None else study.design.seed,
        t_end=solving.t_end,
        others=others,
    )
    settings = _with_design(settings, study, notes)
    own = tuple(name for name in settings.sliders if not settings.factors[name].key)
    usual = _FIRST_SLIDERS if len(own) < len(_FIRST_SLIDERS) // 2 else ()
    return replace(settings, added_sliders=tuple(dict.fromkeys((*added[:6], *own, *usual))))


def _fit_notes(result: object) -> list[str]:
    with opened(result) as ds:
        if "log_likelihood" not in ds.variables:
            return []
        years = "; year 0 is about {:.0f}" if "year_zero" in ds.variables else ""
        years = years and years.format(float(ds.year_zero.median()))
    return [
        f"These are fitted members, in the model's units and years{years}. They are not fitted "
        "again as you move sliders, and the observations are not drawn: see hf.plot.fit."
    ]


def _read(source: object, overrides: Keywords, notes: list[str]) -> tuple[Keywords, str]:
    """The keywords, and the name of the file that they come from."""
    is_path = isinstance(source, (str, os.PathLike))
    path = files.as_path(source, "the file to explore") if is_path else None
    name = path.name if path else ""
    if is_result(source):
        return {"vary": source} | overrides, name
    if path is None:
        return {"scenario": _FIRST_SCENARIO, "vary": source} | overrides, name
    stored = read_study_file(path, (*STORED_KEYS, "model", *_RUN_OPTIONS, *OWN_KEYS))
    if "observed" in stored:
        stored = {key: value for key, value in stored.items() if key not in OWN_KEYS}
        notes.append(
            "This is a calibration, and its priors are shown, not fitted. For the fit, run "
            "`harmoney calibrate` and open its result."
        )
    return merged(stored, overrides), name


def open_source(source: object, **keywords: object) -> Opened:
    """A result's own text of a model is never run: it needs `model` among the keywords."""
    known, notes = (*STORED_KEYS, "model"), list[str]()
    overrides = {match_name(k, known, "keyword"): v for k, v in keywords.items() if v is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        given, name = _read(source, overrides, notes)
        try:
            study = _study_of(given)
            if is_stored := is_result(given.get("vary")):
                notes += _fit_notes(given["vary"])
            settings = _settings(study, is_stored or "outputs" in given, notes)
            cautions = checked(settings).cautions
        except InputError as error:
            raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    said = (str(warning.message) for warning in caught if warning.category is UserWarning)
    notes += [text for text in dict.fromkeys(said) if text not in cautions]
    model = given.get("model")
    file = files.as_path(model, "model").resolve() if isinstance(model, str | os.PathLike) else None
    summaries = [name for name, request in study.solving.requests.items() if request.kind]
    return Opened(settings, name, notes, file, summaries)
