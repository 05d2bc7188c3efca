"""The report of a search."""

import shlex
from pathlib import Path

import pandas as pd

from .._errors import InputError
from .._results.front import Front
from .._search.findings import findings_of, stored_findings, table_of
from ..plot._tradeoffs import draw_tradeoffs
from . import page

_ROWS_IN_VIEW = 12


def _problem(front: Front) -> list[str]:
    record, study = front.record, front.study.to_dict()
    rows = [(f"{goal.name}: {goal.aim} is better", goal.text) for goal in front.goals]
    rows += [("limit", text) for text in record["subject_to"]]
    for name, spec in record["levers"].items():
        rows.append(
            (f"lever {name}", f"{front.ds[name].attrs.get('long_name', '')}: {page.words(spec)}")
        )
    rows += [
        (f"uncertain {name}", page.words(spec)) for name, spec in (record["vary"] or {}).items()
    ]
    if record["members"]:
        rows.append(("uncertain, from given members", ", ".join(record["members"]["names"])))
    keys = ("scenario", "params", "initial", "changes", "formulas", "year_zero", "t_end")
    rows += [(key, page.words(study[key])) for key in keys if study.get(key)]
    rows += [("model", front.study.solving.model.name), ("seed", str(record["seed"]))]
    name = shlex.quote(Path(front.ds.encoding.get("source", "front.nc")).name)
    model = "" if front.study.solving.model.is_default else " --model MODEL.py"
    return [
        page.table(pd.DataFrame(rows, columns=["setting", "value"])),
        page.text("Saved as a file, the search runs again with:"),
        page.text(f"harmoney optimize {name}{model} -o again.nc", "pre"),
    ]


def search_sections(front: Front) -> dict[str, list[str]]:
    record, count = front.record, len(front.names)
    method = f"The search tried {front.ds.attrs['evaluations']:,} policies in one future."
    if record["fresh"] > 1:
        method = (
            f"The search tried {front.ds.attrs['evaluations']:,} policies in {record['n']:,} "
            f"futures. The values here are of {record['fresh']:,} fresh ones, with 95% intervals. "
            "A future with no value counts as the worst. Policies are tied where the fresh futures "
            "cannot tell them apart, and beaten where another is better there in every goal."
        )
    try:
        picture = page.shown(draw_tradeoffs(front), "The goals and the levers of each policy")
    except InputError as error:
        picture = page.note(str(error))
    policies = [page.text(method), page.table(table_of(front, _ROWS_IN_VIEW))]
    if count > _ROWS_IN_VIEW:
        policies.append(page.folded(f"All {count} policies", page.table(table_of(front, count))))
    doubts = map(page.note, stored_findings(front)["doubts"])
    return {
        "What can be had": [page.bullets(findings_of(front)), *doubts, picture],
        "The policies": policies,
        "The search": _problem(front),
    }
