"""`report`: one page on an ensemble."""

import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .._cores import one_blas_thread, side_by_side
from .._diagnostics import collecting, emit
from .._errors import InputError, counted
from .._results.calendar import has_calendar, in_calendar_years
from .._results.front import reading_front
from .._results.outputs import ResultLike
from .._results.result import Result, reading
from .._results.stored import kind_in
from .._results.variables import on_stored_summary
from .._storage import files
from .._storage.kinds import RUNS, Kind
from ..plot._style import off_screen
from . import page
from .effects import effects
from .fit import fit_findings, fit_sections
from .members import causes, members
from .outputs import outcomes, outputs_of, rankings
from .page import Section
from .scenarios import scenarios_of
from .search import search_sections

_LONGEST_LISTING = 20_000  # characters
_LONGEST_IN_VIEW = 2000  # a longer listing opens at a click
_LONGEST_TITLE = 100


def _title(result: Result) -> str:
    """The default one lists the scenarios."""
    title = str(result.ds.attrs.get("title", "HARMONEY"))
    if len(title) > _LONGEST_TITLE and title.endswith(", ".join(result.study.scenarios)):
        return f"HARMONEY: {counted(len(result.scenarios) or 1, 'scenario')}"
    return title


def _listing(text: str, what: str) -> str:
    listing = page.text(text[:_LONGEST_LISTING], "pre")
    if len(text) <= _LONGEST_IN_VIEW:
        return listing
    return page.folded(what if len(text) <= _LONGEST_LISTING else f"{what}: its start", listing)


def _selection(result: Result) -> list[str]:
    """How the Dataset differs from what its study made."""
    notes = []
    if result.has_other_settings:
        notes.append("this Dataset joins runs with different settings, and records only the first")
    elif result.ds.sizes["member"] != result.design.members:
        count = result.ds.sizes["member"]
        notes.append(
            f"this Dataset has {count:,} members, and its study drew {result.design.members:,}"
        )
    if result.time_axis.is_cut:
        first, last = result.ds.time.values.min(), result.ds.time.values.max()
        notes.append(
            f"this Dataset holds only some times, from t = {first:g} to {last:g}. Summaries are of "
            "those; the statuses and flags of the members are of the whole run"
        )
    return notes + [
        note.text for name in result.requests for note in on_stored_summary(result, name)
    ]


def _study(result: Result, tabulated: Result) -> Section:
    settings = [] if result.model.is_default else [("model", result.model.name)]
    plain, others = result.study.to_dict(), list[tuple[str, str]]()
    for key, value in plain.items():
        if key == "scenario" and isinstance(value, dict):
            for name, own in value.items():
                is_shown = name in tabulated.scenarios or len(value) == 1
                (settings if is_shown else others).append((f"scenario “{name}”", page.words(own)))
        elif key not in ("title", "vary") and value is not False and value not in (None, {}):
            settings.append((key, page.words(value)))
    varied = []
    for name, column in zip(result.parameters, result.sample.T, strict=True):
        said, spec = result.ds[name].attrs, plain["vary"].get(name)
        source = page.words(spec).removeprefix("dist = ") if spec else "from a table"
        source = "fitted" if result.is_fit else source
        span = f"{column.min():.4g} to {column.max():.4g}"
        varied.append((name, said.get("long_name", ""), said.get("units", ""), source, span))
    columns = ["varied", "meaning", "unit", "distribution", "among these members"]
    tables = (
        pd.DataFrame(varied, columns=columns),
        pd.DataFrame(settings, columns=["setting", "value"]),
    )
    section = Section([*map(page.table, tables)])
    if others:
        table = page.table(pd.DataFrame(others, columns=["setting", "value"]))
        section.parts.append(page.folded(counted(len(others), "other scenario"), table))
    return section


def _reproduction(result: Result) -> Section:
    ds = result.ds
    if result.has_other_settings:
        return Section([page.text("Run each of the joined results again by itself.")])
    is_file = "source" in ds.encoding and result.has_all_members
    is_file = is_file and result.scenarios == list(result.study.scenarios)
    name = shlex.quote(Path(ds.encoding["source"]).name if is_file else "runs.nc")
    saving = "" if is_file else 'Save the Dataset with ds.to_netcdf("runs.nc"). '
    model = "" if result.model.is_default else " --model MODEL.py"
    parts = [
        page.text(f"{saving}The file holds its whole study and sample, so this runs it again:"),
        page.text(f"harmoney run {name}{model} -o again.nc", "pre"),
        page.text(f"It was made by harmoney_fast {ds.attrs['harmoney_fast_version']} from:"),
        _listing(json.dumps(result.study.to_dict(), ensure_ascii=False), "The study"),
    ]
    if source := result.model.source:
        parts.append(
            page.text("The result records this as its model. It was not run for this page.")
        )
        parts.append(_listing(str(source), "The model"))
    return Section(parts)


def _dated(result: Result) -> tuple[Result, list[str]]:
    """In calendar years and the data's units where it has them, and notes on that."""
    if not has_calendar(result) or not any("time" in v.dims for v in result.ds.values()):
        return result, []
    with collecting() as met:
        try:
            return in_calendar_years(result, keeps_summaries=True), [one.text for one in met]
        except InputError as error:
            return result, [f"times are the model's, since {error}"]


def _sections(given: Result) -> dict[str, list[str]]:
    result, notes = _dated(given)
    outputs = outputs_of(result)
    scenarios = scenarios_of(result, outputs)
    fates = members(result)
    jobs: list[Callable[[], Any]] = [
        lambda: rankings(scenarios.pictured, outputs),
        lambda: causes(scenarios.pictured),
        lambda: effects(result, outputs, scenarios),
        lambda: outcomes(result, outputs, scenarios.tabulated),
        lambda: fit_sections(result),
    ]
    ranked, boxes, compared, spreads, of_fit = side_by_side(jobs)
    where = f", in “{result.scenarios[0]}”" if len(result.scenarios) > 1 else ""
    findings = {
        "The fit": fit_findings(result),
        "The members": fates.findings + boxes.findings,
        "What the scenarios do": scenarios.ranking.findings + compared.findings,
        f"What decides each output{where}": ranked.findings,
    }
    opening = [page.note(note) for note in (*_selection(given), *notes)]
    opening += [page.text(k, "h3") + page.bullets(lines) for k, lines in findings.items() if lines]
    sections = {
        "What was found": Section(opening),
        **{heading: Section(parts) for heading, parts in of_fit.items()},
        "The scenarios, ranked": scenarios.ranking,
        "Members": fates,
        "Outcomes": spreads,
        "Effects of the scenarios": compared,
        "Which parameters matter": ranked,
        "What leads to failure": boxes,
        "Study": _study(result, scenarios.tabulated),
        "How to reproduce it": _reproduction(given),
    }
    return {heading: section.parts for heading, section in sections.items() if section.parts}


def report(ds: ResultLike, path: Any, *, overwrite: bool = False) -> Path:
    """Write one HTML page on an ensemble, a fit or a search. It works offline.

    It opens with what was found, in a few sentences. Then come the members by fate, fan charts,
    each scenario's effect against the first, ranked sensitivities, what leads to failure, the
    study, and how to reproduce it. More than four scenarios are ranked, and the first and those at
    the two ends get the pictures. Several threads may write reports at once.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of any size, or of `calibrate` or `optimize`.
    path : path
        The page to write.
    overwrite : bool
        Replace an existing page.

    Returns
    -------
    pathlib.Path
        The page.
    """
    target = files.check_output(path, overwrite)
    if files.promises_other(target, files.PAGE):
        raise InputError(f"cannot write {target}: a report is a web page, so end its name in .html")
    files.refuse_source(target, ds)
    if kind_in(ds) is Kind.SEARCH:
        with reading_front(ds) as front, off_screen():
            page.write_page(target, str(front.ds.attrs["title"]), search_sections(front))
        return target
    with (
        reading(ds, (*RUNS, Kind.SEARCH)) as result,
        off_screen(),
        one_blas_thread(),
        collecting() as met,
    ):
        result.require_ensemble("a report")
        page.write_page(target, _title(result), _sections(result))
    emit(met)
    return target
