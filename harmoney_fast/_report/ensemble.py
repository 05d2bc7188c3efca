"""`report`: one page on an ensemble."""

import json
import shlex
from pathlib import Path
from typing import Any

import pandas as pd

from .._analysis.measures import Result
from .._analysis.mismatches import on_stored_summary
from .._analysis.settings import is_users_model
from .._store import files
from .._store.holdings import Holdings, holding
from ..plot._style import off_screen
from . import page
from .effects import effects
from .fit import fit_findings, fit_sections
from .members import members, troubles
from .outputs import outcomes, outputs_of, rankings
from .sections import Section

_LONGEST_LISTING = 20_000  # characters


def _words(value: object) -> str:
    if isinstance(value, dict):
        entries = ((key, item) for key, item in value.items() if item not in ({}, None))
        return ", ".join(
            f"{key} ({_words(item)})" if isinstance(item, dict) else f"{key} = {_words(item)}"
            for key, item in entries
        )
    if isinstance(value, list):
        items = (f"({_words(v)})" if isinstance(v, list) else _words(v) for v in value[:30])
        return ", ".join(items) + " ..." * (len(value) > 30)
    return f"{value:g}" if isinstance(value, float) else str(value)


def _selection(held: Holdings) -> list[str]:
    """How the Dataset differs from what its study made."""
    notes = []
    if held.has_other_settings:
        notes.append("this Dataset joins runs with different settings, and records only the first")
    elif held.ds.sizes["member"] != held.members_drawn:
        count = held.ds.sizes["member"]
        notes.append(
            f"this Dataset has {count:,} members, and its study drew {held.members_drawn:,}"
        )
    if held.is_cut_in_time:
        first, last = held.ds.time.values.min(), held.ds.time.values.max()
        notes.append(
            f"this Dataset holds only some times, from t = {first:g} to {last:g}. Summaries are of "
            "those; the statuses and flags of the members are of the whole run"
        )
    return notes + [note for name in held.requests for note in on_stored_summary(held, name)]


def _study(held: Holdings) -> Section:
    settings = [("model", str(held.ds.attrs["model_name"]))] if is_users_model(held) else []
    for key, value in held.study.items():
        if key == "scenario" and isinstance(value, dict):
            settings += [(f"scenario “{name}”", _words(own)) for name, own in value.items()]
        elif key not in ("title", "vary") and value is not False and value not in (None, {}):
            settings.append((key, _words(value)))
    varied = []
    for name, column in zip(held.parameters, held.sample.T, strict=True):
        said, spec = held.ds[name].attrs, held.study["vary"].get(name)
        source = _words(spec).removeprefix("dist = ") if spec else "from a table"
        source = "fitted" if held.is_fit else source
        span = f"{column.min():.4g} to {column.max():.4g}"
        varied.append((name, said.get("long_name", ""), said.get("units", ""), source, span))
    columns = ["varied", "meaning", "unit", "distribution", "among these members"]
    tables = (
        pd.DataFrame(varied, columns=columns),
        pd.DataFrame(settings, columns=["setting", "value"]),
    )
    return Section([*map(page.table, tables)])


def _reproduction(held: Holdings) -> Section:
    ds = held.ds
    if held.has_other_settings:
        return Section([page.text("Run each of the joined results again by itself.")])
    is_file = "source" in ds.encoding and held.has_all_members
    is_file = is_file and held.scenarios == held.scenarios_run
    name = shlex.quote(Path(ds.encoding["source"]).name if is_file else "runs.nc")
    saving = "" if is_file else 'Save the Dataset with ds.to_netcdf("runs.nc"). '
    model = " --model MODEL.py" * is_users_model(held)
    parts = [
        page.text(f"{saving}The file holds its whole study and sample, so this runs it again:"),
        page.text(f"harmoney run {name}{model} -o again.nc", "pre"),
        page.text(f"It was made by harmoney_fast {ds.attrs['harmoney_fast_version']} from:"),
        page.text(json.dumps(held.study, ensure_ascii=False)[:_LONGEST_LISTING], "pre"),
    ]
    if source := ds.attrs.get("model_source"):
        parts.append(
            page.text("The result records this as its model. It was not run for this page.")
        )
        parts.append(page.text(str(source)[:_LONGEST_LISTING], "pre"))
    return Section(parts)


def _sections(held: Holdings) -> dict[str, list[str]]:
    outputs = outputs_of(held)
    fates, causes, ranked = members(held), troubles(held), rankings(held, outputs)
    compared = effects(held, outputs) if held.ds.sizes.get("scenario", 1) > 1 else Section()
    where = f", in “{held.scenarios[0]}”" if compared.parts else ""
    findings = {
        "The fit": fit_findings(held),
        "The members": fates.findings + causes.findings,
        "What the scenarios do": compared.findings,
        f"What decides each output{where}": ranked.findings,
    }
    opening = [page.note(note) for note in _selection(held)]
    opening += [page.text(k, "h3") + page.bullets(lines) for k, lines in findings.items() if lines]
    sections = {
        "What was found": Section(opening),
        **{heading: Section(parts) for heading, parts in fit_sections(held).items()},
        "Members": fates,
        "Outcomes": outcomes(held, outputs),
        "Effects of the scenarios": compared,
        "Which parameters matter": ranked,
        "What leads to failure": causes,
        "Study": _study(held),
        "How to reproduce it": _reproduction(held),
    }
    return {heading: section.parts for heading, section in sections.items() if section.parts}


def report(ds: Result, path: Any, *, overwrite: bool = False) -> Path:
    """Write one HTML page on an ensemble. It works offline.

    It opens with what was found, in a few sentences. Then come the members by fate, fan charts,
    each scenario's effect against the first, ranked sensitivities, what leads to failure, the
    study, and how to reproduce it.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, of any size.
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
    with holding(ds) as held, off_screen():
        held.require_ensemble("a report")
        page.write_page(target, str(held.ds.attrs.get("title", "HARMONEY")), _sections(held))
    return target
