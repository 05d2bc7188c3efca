"""In a report: what happened to the members, and what leads to trouble."""

import pandas as pd

from .. import plot
from .._analysis.discovery import search
from .._errors import InputError, listed
from .._model.outcomes import RUNAWAY_DEBT_RATIO
from .._results.counts import count_endings, count_flags, count_infeasible, count_sound
from .._results.result import Result
from . import page
from .page import MOST_SCENARIOS, Section, percent, shown

# For each condition: its heading, and what its members did.
_TROUBLES = {
    "runaway": ("Runaway debt", f"ran away (debt passed {RUNAWAY_DEBT_RATIO:g} years of GDP)"),
    "die_off": ("Die-off", "died off (the population fell under half of its peak)"),
    "collapsed": ("Collapse", "collapsed and ended early"),
    "failed": ("Any early end", "ended early"),
    "infeasible": ("Consumption below zero", "were not feasible (consumption fell below zero)"),
}
_TELLING_BOX = 0.4  # the least coverage and density of a box that the opening names


def _counts(result: Result) -> dict[str, int | None]:
    endings = count_endings(result)
    early = {"collapsed": endings["collapsed"], "failed": result.runs - endings["ok"]}
    if early["failed"] == early["collapsed"]:
        del early["failed"]
    return count_flags(result) | early | {"infeasible": count_infeasible(result)}


def _fates(result: Result) -> str:
    counts, total, sound = _counts(result), result.runs, count_sound(result)
    if "failed" in counts:
        del counts["collapsed"]
    if sound == total:
        return f"all {total:,} members reached the end, and none ran away or died off."
    troubles = [
        f"{count:,} ({percent(count, total)}) {_TROUBLES[name][1]}"
        for name, count in counts.items()
        if count
    ]
    if not (counts.get("failed") or counts.get("collapsed")):
        troubles.append("none ended early")
    text = f"of {total:,} members, {listed(troubles)}."
    if sound is None:
        unknown = listed([name for name, count in counts.items() if count is None])
        return f"{text} This result cannot tell {unknown}; run it again to learn that."
    if not sound:
        return f"{text} None was free of trouble."
    return f"{text} {sound:,} ({percent(sound, total)}) had no trouble at all."


def members(result: Result) -> Section:
    section, rows = Section(), []
    for scenario, part in result.by_scenario():
        flags = count_flags(part)
        counts = {"members": part.runs, "no trouble": count_sound(part)}
        counts |= {"ran away": flags["runaway"], "died off": flags["die_off"]}
        counts |= {k.replace("_", " "): n for k, n in count_endings(part).items() if k != "ok"}
        counts |= {"not feasible": count_infeasible(part)}
        written = {key: "unknown" if n is None else f"{n:,}" for key, n in counts.items()}
        rows.append({"scenario": scenario or "".join(part.scenarios)} | written)
    if 1 < len(result.scenarios) <= MOST_SCENARIOS and count_sound(result) != result.runs:
        section.findings += [f"In “{name}”, {_fates(part)}" for name, part in result.by_scenario()]
    elif len(result.scenarios) > 1:
        section.findings.append(
            f"In the {len(result.scenarios)} scenarios together, {_fates(result)}"
        )
    else:
        section.findings.append(page.capitalised(_fates(result)))
    section.parts += [
        page.table(pd.DataFrame(rows)),
        page.text(
            f"Ran away: debt passed {RUNAWAY_DEBT_RATIO:g} years of GDP, of either sign. Died off: "
            "the population fell under half of its peak. Not feasible: consumption fell below "
            "zero. A member can have several of these and still run to the end. Three things end "
            "it early. Collapsed: the economy dwindled away or no longer yields a surplus. "
            "Diverged: the equations met a singularity. Step limit: they became too stiff."
        ),
    ]
    return section


def _boxes(section: Section, result: Result, condition: str, where: str) -> None:
    try:
        found, notes = search(result, condition, 3)
    except InputError as error:
        section.parts.append(page.note(str(error)))
        return
    if not found.boxes:
        section.parts.append(page.note("no box of parameters sets these members apart"))
        return
    shares = found.to_frame().reset_index()
    shares[["coverage", "density"]] = shares[["coverage", "density"]].map("{:.0%}".format)
    picture = shown(plot.boxes(found), f"boxes for {condition}{where}", notes)
    section.parts += [page.table(shares), picture]
    box = found.boxes[0]
    is_firm = not any(note.startswith("box 1 ") for note in notes)
    if not section.findings and is_firm and min(box.coverage, box.density) >= _TELLING_BOX:
        section.findings.append(
            f"{_TROUBLES[condition][0]}{where} strikes {box.density:.0%} of the members with "
            f"{box}. That is {box.coverage:.0%} of its cases. Both shares are of the members held "
            "out of the search."
        )


def troubles(result: Result) -> Section:
    section = Section()
    if count_sound(result) == result.runs:
        return Section(
            [page.text("No member ran away, died off, ended early or was not feasible.")]
        )
    section.parts.append(
        page.text(
            "Coverage is the share of the cases that lie in a box; density is the share of the "
            "box's members that are cases. Both are measured on members held out of the search."
        )
    )
    scenarios = section.first(list(result.by_scenario()), MOST_SCENARIOS, "scenarios")
    for scenario, part in scenarios:
        section.parts += [page.text(scenario, "h3")] if scenario else []
        counts = {condition: count for condition, count in _counts(part).items() if count}
        section.parts += [] if counts else [page.text("No member is known to have had trouble.")]
        for condition, count in counts.items():
            title = f"{_TROUBLES[condition][0]}: {count:,} of {part.runs:,} members"
            section.parts.append(page.text(title, "h4"))
            where = f" in “{scenario}”" if scenario else ""
            _boxes(section, part, condition, where)
    return section
