"""In a report: what happened to the members, and what leads to trouble."""

import pandas as pd

from .. import plot
from .._analysis.discovery import search
from .._analysis.fates import last_year_of, late_fates
from .._calibration.diagnostics import horizon_in_words
from .._errors import InputError, listed
from .._model.outcomes import FLAGS, OUTCOMES
from .._results.result import Result
from . import page
from .page import MOST_ROWS, MOST_SCENARIOS, Section, percent, shown

_TABULATED = [name for name in OUTCOMES if name != "failed"]
_TELLING_BOX = 0.4  # the least coverage and density of a box that the opening names


def _counts(result: Result) -> dict[str, int | None]:
    """Early ends stand by themselves only where some are no collapse."""
    names = [*FLAGS, "collapsed", "failed", "infeasible"]
    if result.counts["failed"] == result.counts["collapsed"]:
        names.remove("failed")
    return {name: result.counts[name] for name in names}


def _did(name: str) -> str:
    if name in ("collapsed", "failed"):
        return "collapsed and ended early" if name == "collapsed" else OUTCOMES[name].verb
    were = "were " if name == "infeasible" else ""
    return f"{were}{OUTCOMES[name].verb} ({OUTCOMES[name].meaning})"


def _by_when(result: Result) -> str:
    """A fit's reader thinks of the years of the data, and its runs go on beyond them."""
    year = last_year_of(result)
    return "" if year is None else f"by about {year}, "


def _in_words(result: Result) -> str:
    counts, total, sound = _counts(result), result.runs, result.counts["sound"]
    if "failed" in counts:
        del counts["collapsed"]
    if sound == total:
        return f"all {total:,} members reached the end, and none ran away or died off."
    parts = [
        f"{count:,} ({percent(count, total)}) {_did(name)}"
        for name, count in counts.items()
        if count
    ]
    if not (counts.get("failed") or counts.get("collapsed")):
        parts.append("none ended early")
    text = f"{_by_when(result)}of {total:,} members, {listed(parts)}."
    if sound is None:
        unknown = listed([name for name, count in counts.items() if count is None])
        return f"{text} This result cannot tell {unknown}; run it again to learn that."
    if not sound:
        return f"{text} None was free of trouble."
    return f"{text} {sound:,} ({percent(sound, total)}) had no trouble at all."


def members(result: Result) -> Section:
    section, rows = Section(), []
    for scenario, part in result.by_scenario.items():
        counts = {"members": part.runs, "no trouble": part.counts["sound"]}
        counts |= {OUTCOMES[name].verb: part.counts[name] for name in _TABULATED}
        written = {key: "unknown" if n is None else f"{n:,}" for key, n in counts.items()}
        rows.append({"scenario": scenario or "".join(part.scenarios)} | written)
    if 1 < len(result.scenarios) <= MOST_SCENARIOS and result.counts["sound"] != result.runs:
        section.findings += [
            f"In “{name}”, {_in_words(part)}" for name, part in result.by_scenario.items()
        ]
    elif len(result.scenarios) > 1:
        section.findings.append(
            f"In the {len(result.scenarios)} scenarios together, {_in_words(result)}"
        )
    else:
        section.findings.append(page.capitalised(_in_words(result)))
    if horizon := horizon_in_words(result):
        section.findings[-1] += f" {horizon}"
        section.parts.append(page.text(horizon))
        section.findings += late_fates(result)
    table = page.table(pd.DataFrame(rows))
    section.parts += [
        page.folded(f"All {len(rows):,} scenarios", table) if len(rows) > MOST_ROWS else table,
        page.text(
            " ".join(
                f"{page.capitalised(OUTCOMES[k].verb)}: {OUTCOMES[k].meaning}." for k in _TABULATED
            )
            + " A collapse, a divergence and the step limit end a run early. A member can have "
            "several of the others and still run to the end."
        ),
    ]
    return section


def _boxes(section: Section, result: Result, condition: str, where: str) -> None:
    try:
        found, notes = search(result, result.outcome(condition), 3, condition)
    except InputError as error:
        section.parts.append(page.note(str(error)))
        return
    if not found.boxes:
        section.parts.append(page.note("no box of parameters sets these members apart"))
        return
    shares = found.to_frame().reset_index()
    shares[["coverage", "density"]] = shares[["coverage", "density"]].map("{:.0%}".format)
    notes = [one for one in notes if one.code not in page.OF_THE_SAMPLE]
    picture = shown(plot.boxes(found), f"boxes for {condition}{where}", notes)
    section.parts += [page.table(shares), picture]
    box = found.boxes[0]
    is_firm = not any((note.code, note.subject) == ("chance-box", "1") for note in notes)
    if not section.findings and is_firm and min(box.coverage, box.density) >= _TELLING_BOX:
        trouble = OUTCOMES[condition].heading.lower()
        section.findings.append(
            f"{page.capitalised(_by_when(result) + trouble)}{where} strikes {box.density:.0%} of "
            f"the members with {box}. That is {box.coverage:.0%} of its cases. Both shares are of "
            "the members held out of the search."
        )


def causes(result: Result) -> Section:
    section = Section()
    if result.counts["sound"] == result.runs:
        where = listed([f"“{name}”" for name in result.by_scenario if name])
        words = "No member ran away, died off, ended early or was not feasible"
        return Section([page.text(f"{words} in {where}." if where else f"{words}.")])
    section.parts.append(
        page.text(
            "Coverage is the share of the cases that lie in a box; density is the share of the "
            "box's members that are cases. Both are measured on members held out of the search."
        )
    )
    for scenario, part in result.by_scenario.items():
        section.parts += [page.text(scenario, "h3")] if scenario else []
        counts = {condition: count for condition, count in _counts(part).items() if count}
        section.parts += [] if counts else [page.text("No member is known to have had trouble.")]
        for condition, count in counts.items():
            title = f"{OUTCOMES[condition].heading}: {count:,} of {part.runs:,} members"
            section.parts.append(page.text(title, "h4"))
            where = f" in “{scenario}”" if scenario else ""
            _boxes(section, part, condition, where)
    return section
