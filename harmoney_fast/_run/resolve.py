"""The one way from a study file, a result or keywords, with overrides, to a study."""

import difflib
import os
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._arrays import Array
from .._diagnostics import collecting, warn
from .._errors import InputError, about, match_name, show, squash
from .._model.custom.argument import definition_of
from .._model.definition import Definition
from .._model.outcomes import RESERVED_NAMES
from .._results.front import LEVER, Front, is_search, reading_front, whole_scenario
from .._results.observed import carried_data, per_member
from .._results.result import Result, reading
from .._results.stored import is_netcdf
from .._storage import files
from .._study.check import ONE_MEMBER, Inheritance, check_study, study_without_members
from .._study.factors import Factors
from .._study.members import Members
from .._study.options import DEFAULTS, Keywords, Role, keywords_for, only, with_defaults
from .._study.overrides import BY_NAME, OnTop, overridden
from .._study.sampling import with_seed
from .._study.scenarios import plain_changes, split_fixed
from .._study.study import EXPLICIT, YEAR_ZERO, Carried, Design, Study
from .._study.study_file import read_study_file
from .._study.values import mapping, whole_number
from .._version import __version__

if TYPE_CHECKING:
    import xarray as xr

_NO_DESIGN = {name: DEFAULTS[name] for name in keywords_for(Role.DRAWS) if name != "seed"}


Levers = dict[str, tuple[dict[str, float], dict[str, Any]]]  # values by scenario, and attributes


@dataclass(frozen=True)
class Resolved:
    """Everything that a call asks for, gathered from its layers but not yet checked."""

    keywords: Keywords
    path: Path | None = None  # of the study file or the result
    chosen: list[str] | None = None  # among the scenarios
    has_scenario_axis: bool | None = None  # None leaves it to the keyword
    inheritance: Inheritance = field(default_factory=Inheritance)
    # Of the members of a result:
    design: Design | None = None  # where they are all there
    carried: dict[str, Carried] = field(default_factory=dict)
    source: object = None
    levers: Levers = field(default_factory=dict)  # of scenarios that are a search's policies
    model: Definition | None = None  # once it has been loaded, to be compared with the result's

    def study(self, usual_n: int | None = None, **amended: Any) -> Study:
        """Check it. `usual_n` is the size of a sample where none is stated."""
        keywords: Keywords = (
            only(Role.STUDY, self.keywords)
            | ({"model": self.model} if self.model else {})
            | amended
        )
        with about(self.path):
            study = check_study(
                **keywords, usual_n=usual_n, chosen=self.chosen, inheritance=self.inheritance
            )
        has_axis, carried = self.has_scenario_axis, self.carried or study.carried
        if carried.keys() & study.solving.outputs:  # a name of the user's wins over the fit's data
            carried = {name: carried[name] for name in carried.keys() & {"member", "year_zero"}}
        if any(name.startswith("observed_") for name in carried):
            _warn_of_noise_from_the_start(study)
        has_axis = study.has_scenario_axis if has_axis is None else has_axis
        for name, (values, attributes) in self.levers.items():
            if has_axis and values.keys() >= set(study.scenarios):
                column = np.array([values[scenario] for scenario in study.scenarios])
                carried = carried | {name: Carried(column, attributes, "scenario")}
        return replace(
            study,
            has_scenario_axis=has_axis,
            design=study.design if study.design.draws or not self.design else self.design,
            carried=carried,
        )

    def factors(self) -> Factors:
        """All that its study could vary."""
        given = with_defaults(
            Role.STUDY, self.keywords | ({"model": self.model} if self.model else {})
        )
        return study_without_members(given, self.inheritance.varied).factors

    @property
    def model_file(self) -> Path | None:
        model = self.keywords.get("model")
        is_path = isinstance(model, (str, os.PathLike))
        return files.as_path(model, "model").resolve() if is_path else None

    def run_options(self, *inputs: object) -> Keywords:
        """How and where to run. The output may be no input, nor one of these further ones."""
        options = only(Role.RUN, self.keywords)
        own = self.path, self.source, self.keywords.get("vary"), self.keywords.get("model")
        if options.get("out") is not None:
            for given in (*own, *inputs):
                files.refuse_input(files.as_path(options["out"], "out"), given)
        return options


def _warn_of_noise_from_the_start(study: Study) -> None:
    changes = {n: c for layer in study.change_layers for n, c in layer.items() if c.kind == "noise"}
    for name in (n for n, c in changes.items() if c.numbers.get("start") == 0):
        warn(
            "replaced-change",
            f"the noise {name} begins at t = 0, so it also shakes the years that were fitted; "
            "to keep them, give it calendar = true and a start after the data",
        )


def is_result(source: object) -> bool:
    if isinstance(source, (str, os.PathLike)):
        path = Path(os.path.expanduser(source))
        return "\0" not in str(path) and (path.suffix == ".nc" or is_netcdf(path))
    return "xarray" in sys.modules and isinstance(source, sys.modules["xarray"].Dataset)


def model_of(result: Result | Front, model: object, label: object = "this result") -> Definition:
    """The model that the caller gave, once it is known to be the one that made the result."""
    definition, stored, said = definition_of(model), result.study.solving.model, result.ds.attrs
    if definition.agrees_with(said.get("equations")):
        return definition
    is_same_text = (stored.name, stored.source) == (definition.name, definition.source)
    if is_same_text and (definition.is_default or said["harmoney_fast_version"] != __version__):
        warn("other-equations", f"{label} was made with other equations than these")
        return definition
    if definition.is_default:
        raise InputError(
            f"{label} was made with the model {show(stored.name)}; to solve it again, give that "
            "model with --model FILE.py (model=). The code that a result holds is never run; read "
            "it in the attribute model_source"
        )
    raise InputError(
        f"{label} was made with other equations than those of the model given: it has "
        f"{show(stored.name)} with the fingerprint {show(said.get('equations'))}, and "
        f"{show(definition.name)} has '{definition.fingerprint}'. To run its members under "
        "another model, pass their parameters as a table"
    )


def _carried(ds: "xr.Dataset", count: int) -> dict[str, Carried]:
    """The members keep their labels, so that a rerun aligns with the result, and their fit."""
    carried = {}
    if "member" in ds.coords:
        labels = np.ravel(ds.member.values)
        is_usable = labels.dtype.kind in "iu" and len(np.unique(labels)) == len(labels) == count
        if is_usable and np.array_equal(labels, labels.astype("int32")):
            carried["member"] = Carried(labels.astype("int32"), {})
    if "year_zero" in ds.variables:
        carried["year_zero"] = Carried(per_member(ds.year_zero, count), YEAR_ZERO)
    return carried | carried_data(ds, count)


def _assigned(result: Result) -> dict[str, Array]:
    """Variables such as `r_l_start`, by which the user gives each member a number of its own."""
    known, ds, columns = result.study.factors, result.ds, {}
    spellings = {squash(name): name for name in known}
    for name in map(str, ds.variables):
        if name in (*RESERVED_NAMES, *result.parameters, *result.requests) or not set(
            ds[name].dims
        ) <= {"member", "scenario"}:
            continue
        if LEVER in ds[name].attrs:  # it tells of the scenarios, and sets nothing
            continue
        if name not in known:
            for close in difflib.get_close_matches(squash(name), spellings, 1, 0.8):
                warn(
                    "left-out",
                    f"{name} of this result is not used; did you mean {spellings[close]}?",
                )
            continue
        column, bases = result.per_member(name), result.study.base_values.values()
        if not all((column == base.get(t)).all() for base in bases for t in known[name].targets):
            columns[name] = column
    return columns


def _levers_of(result: Result) -> Levers:
    found = {}
    for name, values in result.ds.coords.items():
        if LEVER in values.attrs and values.dims == ("scenario",):
            found[str(name)] = (
                dict(zip(result.scenarios, values.values, strict=False)),
                values.attrs,
            )
    return found


def _with_policies(given: Keywords, members: Study | None = None) -> tuple[Keywords, Levers]:
    """Where `scenario` is a search, put its policies there. `members` is the study they run on."""
    source = given.get("scenario")
    is_name = isinstance(source, str) and not source.endswith(".nc")
    if is_name or not is_result(source):
        return given, {}
    with reading_front(source) as front:
        model = model_of(front, given.get("model"), "the search")
        scenarios: Keywords = {name: own.to_plain(model) for name, own in front.scenarios().items()}
        levers = {}
        for name in front.levers:
            values = [front.lever_without_policy(name), *front.column(name)]
            levers[name] = dict(zip(scenarios, values, strict=True)), dict(front.ds[name].attrs)
    if members and len(members.scenarios) == 1:  # what the members bring is not stated again
        theirs = whole_scenario(members)
        for name, own in front.scenarios().items():
            if own.base == theirs.base and theirs.changes.keys() <= own.changes.keys():
                new = {k: c for k, c in own.changes.items() if theirs.changes.get(k) != c}
                scenarios[name] = split_fixed(own.fixed, model) | {"changes": plain_changes(new)}
    has_zero = given.get("year_zero") is not None or members or front.study.year_zero is None
    zero = {} if has_zero else {"year_zero": front.study.year_zero}
    return given | zero | {"scenario": scenarios}, levers


def on_stored(stored: Keywords, overrides: Keywords, result: Result | None = None) -> Resolved:
    """Put overrides on the keywords of a study file, or on those of a result."""
    present, has_axis = None, None
    stored, own_levers = (stored, {}) if is_result(stored.get("vary")) else _with_policies(stored)
    model = {"model": stored["model"]} if "model" in stored else {}
    policies, levers = _with_policies(model | overrides, result.study if result else None)
    overrides = policies if levers else overrides
    if result:
        present = list(dict.fromkeys(map(result.as_run, result.scenarios)))
        has_axis = "scenario" in result.ds.dims
    keywords, chosen = overridden(stored, overrides, present, bool(result and result.is_fit))
    if "scenario" in overrides:
        has_axis = not isinstance(overrides["scenario"], str)
    levers = levers or own_levers or (_levers_of(result) if result else {})
    return Resolved(keywords, chosen=chosen, has_scenario_axis=has_axis, levers=levers)


def _require_one_run(result: Result) -> None:
    result.require_plain("running it again")
    result.require_own_settings("running it again")
    labels = np.ravel(result.ds.get("member", 0))
    is_joined = not result.origins and len(np.unique(labels)) < len(labels)
    if is_joined or (len(labels) > 1 and not result.parameters):
        raise InputError(
            "this result joins several runs and records only the first one's settings; "
            "run each of them again by itself"
        )


def _of_result(result: Result, overrides: Keywords, assigned: dict[str, Array]) -> Resolved:
    """The members and scenarios that a result really holds, unless the overrides draw others.

    The stored sample is used, since another version of SciPy may draw another from the seed.
    """
    _require_one_run(result)
    stored, is_drawn = result.study.to_dict(), result.design.kind != EXPLICIT
    varied = tuple(result.design.factors)
    if "vary" in overrides or (is_drawn and only(Role.DRAWS, overrides)):
        resolved = on_stored(stored if is_drawn else stored | _NO_DESIGN, overrides, result)
        return replace(
            resolved,
            inheritance=Inheritance(True, (), varied) if "vary" not in overrides else Inheritance(),
        )
    sample = np.column_stack([result.sample, *assigned.values()]) if assigned else result.sample
    carried = _carried(result.ds, len(sample))
    labels = carried["member"].values.tolist() if "member" in carried else range(len(sample))
    zero = carried["year_zero"].values.astype(float) if "year_zero" in carried else None
    if zero is not None and (zero == result.study.year_zero).all():  # it stands for the keyword
        zero, _ = None, carried.pop("year_zero")
    elif zero is not None:
        stored.pop("year_zero", None)
    members = Members([*result.parameters, *assigned], sample, "member", labels, zero)
    is_whole = result.has_all_members and members.names == list(result.design.factors)
    return replace(
        on_stored(stored | _NO_DESIGN | {"vary": members}, overrides, result),
        inheritance=Inheritance(True, tuple(assigned), varied),
        design=result.design if is_drawn and is_whole else None,
        carried=carried,
    )


def _of_source(source: object, overrides: Keywords) -> Resolved:
    label = source if isinstance(source, (str, os.PathLike)) else "this result"
    with reading(source) as result:
        model = model_of(result, overrides.get("model"), label)
        return replace(_of_result(result, overrides, _assigned(result)), source=source, model=model)


def _on_members(outer: Resolved) -> Resolved:
    """`vary` is a result: its members, with the other keywords on top of its settings."""
    given = {key: value for key, value in outer.keywords.items() if value is not None}
    source, n = given.pop("vary"), given.pop("n", None)
    seed = given.pop("seed", None)
    for key in only(Role.DRAWS, given):
        raise InputError(f"{key} cannot be used with the members of a result, which are given")
    on_top = {key: OnTop(mapping(given[key], key)) for key in given.keys() & BY_NAME}
    resolved = _of_source(source, given | on_top)
    count = len(resolved.keywords["vary"].values)
    has_paths = any(name.endswith("_draw") for name in resolved.keywords["vary"].names)
    if seed is not None and has_paths and not given.keys() & {"changes", "scenario", "levers"}:
        warn("no-effect", "seed has no effect: these members keep their paths of noise")
    if seed is not None:  # for new noise, or a search's choice among them
        resolved = replace(resolved, keywords=resolved.keywords | {"seed": seed})
    if "levers" in given:
        resolved = replace(resolved, keywords=resolved.keywords | {"n": n, "seed": seed})
    elif n is not None and whole_number(n, "n") != count:
        raise InputError(
            f"n = {show(n)} cannot be used with the members of a result; it has {count:,}. "
            "For fewer, pass .isel(member=slice(n)) of it"
        )
    if outer.chosen:
        return replace(resolved, chosen=outer.chosen, has_scenario_axis=outer.has_scenario_axis)
    return resolved


def spelt(given: Keywords, roles: Role = Role.ANY) -> Keywords:
    known = keywords_for(roles)
    return {match_name(key, known, "keyword"): value for key, value in given.items()}


def resolve(given: Keywords, file: object = None, defaults: Keywords | None = None) -> Resolved:
    """Gather a study from the keywords of a call, on top of a study file or a result file.

    `defaults` are options of running, for where neither has them.
    """
    path = None if file is None else files.as_path(file, "the study")
    with about(path):
        if path is None:
            keywords, levers = (
                (given, {}) if is_result(given.get("vary")) else _with_policies(given)
            )
            resolved = Resolved(keywords, levers=levers)
        elif is_result(path):
            resolved = _of_source(path, given)
        else:
            resolved = on_stored(read_study_file(path), given)
        if is_result(resolved.keywords.get("vary")) and "observed" not in resolved.keywords:
            resolved = _on_members(resolved)
    return replace(resolved, keywords=(defaults or {}) | resolved.keywords, path=path)


def study_of(result: Result, model: object, **overrides: object) -> Study:
    """The study that made a result, for an analysis that solves some of it again."""
    overrides["model"] = model_of(result, model)
    with collecting():  # the run has warned of its input already
        return _of_result(result, overrides, {}).study()


def study_of_runs(source: object, given: Keywords) -> Study:
    """From a scenario or a result, for an analysis that makes its own runs. None is not given."""
    given = {key: value for key, value in given.items() if value is not None}
    is_name = isinstance(source, str) and not os.path.splitext(source)[1]
    if not is_name and is_result(source) and not is_search(source):
        return with_seed(resolve(given | {"vary": source}).study())
    return with_seed(resolve({"scenario": source, "vary": ONE_MEMBER} | given).study())
