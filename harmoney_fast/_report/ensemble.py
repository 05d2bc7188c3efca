"""`report`: one page on an ensemble."""

import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import plot
from .._analysis.discovery import search
from .._analysis.indices import analyse
from .._analysis.values import by_scenario, require_members, values_of
from .._errors import InputError
from .._store import files
from .._store.endings import count_endings, count_infeasible
from .._store.results import reading, stored_study
from .._store.schema import END_TYPES
from .._study.values import INPUTS
from ..plot._style import off_screen
from . import page

# These keep the page readable, and small whatever the size of the ensemble.
_MOST_FANS, _MOST_RANKINGS, _MOST_SCENARIOS = 12, 8, 4


def _shown(figure: Any, description: str) -> str:
    return page.picture(page.png_bytes(figure, dpi=90), description, captioned=False)


def _limited(items: list[Any], most: int, what: str, parts: list[str]) -> list[Any]:
    if len(items) > most:
        parts.append(page.text(f"The first {most} of {len(items)} {what} are shown."))
    return items[:most]


def _study(ds: xr.Dataset) -> list[str]:
    study = stored_study(ds)

    def words(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} = {words(item)}" for key, item in value.items())
        if isinstance(value, list):
            return ", ".join(map(words, value[:30])) + " ..." * (len(value) > 30)
        return f"{value:g}" if isinstance(value, float) else str(value)

    settings = [
        (key, words(value))
        for key, value in study.items()
        if key not in ("title", "vary") and value is not False and value not in (None, {})
    ]
    varied = [
        (
            name,
            INPUTS[name].meaning,
            words(spec).removeprefix("dist = ") if spec else "from a table",
        )
        for name, spec in study["vary"].items()
    ]
    return [
        page.table(pd.DataFrame(settings, columns=["setting", "value"])),
        page.table(pd.DataFrame(varied, columns=["varied", "meaning", "distribution"])),
    ]


def _members(ds: xr.Dataset) -> list[str]:
    rows = []
    for scenario, part in by_scenario(ds):
        counts = {
            "members": part.status.size,
            **count_endings(part),
            "not feasible": count_infeasible(part),
        }
        name = scenario or (
            part.scenario.item() if "scenario" in part.coords else stored_study(ds)["scenario"]
        )
        rows.append({"scenario": name} | {key: f"{count:,}" for key, count in counts.items()})
    return [
        page.table(pd.DataFrame(rows)),
        page.text(
            "Collapsed: the economy dwindled away or no longer yields a surplus. Diverged: the "
            "equations met a singularity. Step limit: they became too stiff to follow. Not "
            "feasible: consumption fell below zero, though the member may have run on."
        ),
    ]


def _outcomes(ds: xr.Dataset, series: list[str], summaries: list[str]) -> list[str]:
    parts: list[str] = []
    fans = _limited(series, _MOST_FANS, "series", parts)
    parts.append(page.grid(_shown(plot.fan(ds, name), f"fan chart of {name}") for name in fans))
    rows = []
    for name in _limited(summaries, 40, "summaries", parts):
        for scenario, values in by_scenario(values_of(ds, name).compute()):
            finite = values.values[np.isfinite(values.values)].astype(float)
            spread = np.quantile(finite, (0.05, 0.5, 0.95)) if len(finite) else [np.nan] * 3
            title = f"{name} in {scenario}" if scenario else name
            rows.append(
                (title, values.attrs.get("units", ""), *spread, f"{values.size - len(finite):,}")
            )
    if rows:
        columns = ["summary", "unit", "5%", "median", "95%", "members left out"]
        parts.append(page.table(pd.DataFrame(rows, columns=columns)))
    return parts


def _ranking(ds: xr.Dataset, name: str) -> str:
    try:
        result, notes = analyse(ds, name, None, second_order=False, drop_failed=True)
    except InputError as error:
        return page.note(f"no indices for {name}: {error}")
    chart = "" if result.no_variance else _shown(plot.indices(result, top=10), f"indices of {name}")
    return chart + "".join(map(page.note, notes))


def _failures(ds: xr.Dataset) -> list[str]:
    parts = []
    counts = count_endings(ds)
    cases = {"collapsed": ("Collapse", counts["collapsed"])}
    if counts["diverged"] or counts["step_limit"]:
        cases["failed"] = ("Any early end", ds.status.size - counts["ok"])
    cases["infeasible"] = ("Consumption below zero", count_infeasible(ds))
    for condition, (title, count) in cases.items():
        parts.append(page.text(f"{title}: {count:,} of {ds.status.size:,} members", "h4"))
        try:
            found = search(ds, condition, 3) if count else None
        except InputError as error:
            parts.append(page.note(str(error)))
            continue
        if found and found.boxes:
            shares = found.to_frame().reset_index()
            shares[["coverage", "density"]] = shares[["coverage", "density"]].map("{:.0%}".format)
            parts += [page.table(shares), _shown(plot.boxes(found), f"boxes for {condition}")]
        elif found:
            parts.append(page.note("no box of parameters sets these members apart"))
    return parts


def _reproduction(ds: xr.Dataset) -> list[str]:
    name = shlex.quote(Path(ds.encoding.get("source", "runs.nc")).name)
    saving = "" if "source" in ds.encoding else 'Save the Dataset with ds.to_netcdf("runs.nc"). '
    return [
        page.text(f"{saving}The file holds its whole study and sample, so this runs it again:"),
        page.text(f"harmoney run {name} -o again.nc", "pre"),
        page.text(f"It was made by harmoney_fast {ds.attrs['harmoney_fast_version']} from:"),
        page.text(json.dumps(stored_study(ds), ensure_ascii=False)[:20_000], "pre"),
    ]


def _sections(ds: xr.Dataset) -> dict[str, list[str]]:
    outputs = [
        str(name) for name in ds.data_vars if name not in END_TYPES and "member" in ds[name].dims
    ]
    series = [name for name in outputs if "time" in ds[name].dims]
    summaries = [name for name in outputs if name not in series]
    rankings = [
        page.text(
            "S1 is the share of the variance that a parameter explains alone, and ST with its "
            "interactions. prcc is the strength and direction of a steady effect. mu_star is "
            "the mean change in the output across a parameter's range."
        )
    ]
    failures = [
        page.text(
            "Coverage is the share of the failures that lie in a box; density is the share of "
            "the box that fails. Both are measured on members that were held out of the search."
        )
    ]
    candidates = list(dict.fromkeys([*summaries, *(f"{name}_final" for name in series)]))
    ranked = _limited(candidates or ["t_stop"], _MOST_RANKINGS, "outputs", rankings)
    scenarios = list(by_scenario(ds))
    _limited(scenarios, _MOST_SCENARIOS, "scenarios", failures)
    for scenario, part in _limited(scenarios, _MOST_SCENARIOS, "scenarios", rankings):
        heading = [page.text(scenario, "h3")] if scenario else []
        rankings += [*heading, page.grid(_ranking(part, name) for name in ranked)]
        failures += [*heading, *_failures(part)]
    return {
        "Study": _study(ds),
        "Members": _members(ds),
        "Outcomes": _outcomes(ds, series, summaries),
        "Which parameters matter": rankings,
        "What leads to failure": failures,
        "How to reproduce it": _reproduction(ds),
    }


def report(ds: Any, path: Any, *, overwrite: bool = False) -> Path:
    """Write one HTML page on an ensemble. It works offline.

    The page has the study, the members by status, fan charts, ranked sensitivities, what leads
    to failure, and how to reproduce the run.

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
    with reading(ds) as opened, off_screen():
        require_members(opened, "a report")
        page.write_page(target, str(opened.attrs.get("title", "HARMONEY")), _sections(opened))
    return target
