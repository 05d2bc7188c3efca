"""Names, units and counts in words. Whatever returns HTML escapes what it is given."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from html import escape

from ..._model.definition import Definition
from ..._model.outcomes import ADVERSE, OUTCOMES
from ..._model.schedule import PATH
from ..._study.factors import is_state, states_named
from ..differences import differences
from ..pictures import Picture, share_an_axis
from ..settings import Settings, is_temporary

# Where the model's tables lean on a symbol, or are too long for a heading.
_PLAINER = {
    "real_gdp": "Real GDP",
    "resources": "Resource stock",
    "participation": "Share of people in work",
    "decoupling": "Decoupling: GDP less extraction growth",
    "gamma": "Regeneration rate (0 is fossil)",
    "eta_drop": "Efficiency gain of capital",
}


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def number(value: float) -> str:
    return f"{value:z.6g}"


def unit_in_words(unit: str) -> str:
    """Nothing for a pure number."""
    if unit in ("", "1", "year"):
        return "years" if unit == "year" else ""
    above, _, below = unit.partition("/")
    below = below.strip("()").replace("people", "person")
    if unit.count("/") != 1 or len(below.split()) > 2:
        return unit
    return " per ".join([above, *below.split()]).removeprefix("1 ")


def meaning_of(settings: Settings, name: str) -> str:
    """Of a parameter, a state, a start state or a number of a change."""
    if is_state(name, settings.model):
        first, *others = states_named(name, settings.model)
        both = f"{name.replace('_', ' ')} of each sector"
        return sentence(both if others else settings.model.states[first].meaning) or name
    return _PLAINER.get(name) or sentence(settings.factors[name].meaning) or name


def year_of(settings: Settings, changed: str) -> str:
    """What the times of a change are counted in, where there are two ways."""
    if "calendar" in settings.changes.get(changed, {}):
        return "calendar year"
    return "model year" if settings.calendar_years else "year"


@lru_cache(maxsize=8)
def _meanings(model: Definition) -> Counter[str]:
    return Counter(row.meaning for row in model.outputs.values())


def series_in_words(settings: Settings, name: str) -> tuple[str, str]:
    """Its meaning, and the label of its axis."""
    formulas = settings.others.get("formulas", {})
    if name in formulas:
        return f"{name} = {' '.join(formulas[name].split())}", name
    row = settings.model.series[name]
    if name.endswith(PATH) and name not in settings.model.outputs:
        meaning = f"{meaning_of(settings, name.removesuffix(PATH))} ({name})"
    else:  # Bokeh tells the entries of a menu apart by their words
        is_shared = _meanings(settings.model)[row.meaning] > 1
        meaning = _PLAINER.get(name, sentence(row.meaning) or name) + (
            f" ({name})" if is_shared else ""
        )
    return meaning, unit_in_words(row.unit) or "pure number"


def paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)


def _count(picture: Picture, trouble: str, known: int = 0) -> str:
    """`known` is a number of members that need not be said again."""
    count = picture.result.counts[trouble] or 0
    if picture.settings.varied:
        return f"{count:,}" + (f" of {picture.members:,}" if picture.members != known else "")
    if count and trouble == "failed":
        return f"in year {picture.shown.ds.t_stop.item():.0f}"
    return "yes" if count else "no"


def endings(now: Picture, baseline: Picture | None) -> str:
    tiles = []
    for name in ADVERSE:
        title, _, meaning = OUTCOMES[name]
        kind = "tile bad" if now.result.counts[name] else "tile"
        before = (
            f" <small>baseline: {_count(baseline, name, now.members)}</small>" if baseline else ""
        )
        tiles.append(
            f'<div class="{kind}" title="{sentence(meaning)}" '
            f'data-trouble="{name}">{title}<br><b>{_count(now, name)}</b>{before}</div>'
        )
    return f'<div class="tiles">{"".join(tiles)}</div>'


def uncertain_times(picture: Picture) -> list[str]:
    told, digits = [], 0 if picture.settings.t_end > 50 else 2
    for name, start, end in picture.timings:
        timed = picture.settings.changes[picture.settings.leaders(name)[-1]]
        last_verb = "ends" if is_temporary(timed) else "is complete"
        spans = {"starts": start} | ({} if end == start else {last_verb: end})
        ranges = [
            f"{verb} in years {round(first, digits):g} to {round(last, digits):g}"
            for verb, (first, _, last) in spans.items()
            if first < last
        ]
        told += [f"Δ {name} {' and '.join(ranges)}"] if ranges else []
    return told


def legend(now: Picture, baseline: Picture | None) -> str:
    keys: dict[str, str] = {"line": f"Now: {now.settings.scenario}"}
    if now.settings.varied:
        who = "members still running" if now.result.counts["failed"] else "members"
        keys["line"] += ", median"
        keys |= {"inner": "middle half", "outer": f"90% of the {who}"}
    if baseline:
        told = [baseline.settings.scenario, *differences(baseline.settings, now.settings)]
        keys["dashed"] = f"Baseline: {', '.join(told)}"
        keys |= {"dotted": "its 90%"} if baseline.settings.varied else {}
    keys |= {"mark": "change in time"} if now.timings else {}
    if ranges := uncertain_times(now):
        keys["range"] = "; ".join(ranges)
    if now.data:
        keys["fitted"] = "data"
        keys |= (
            {"held-out": "data not fitted"}
            if any(d.is_held_out.any() for d in now.data.values())
            else {}
        )
        keys["data-end"] = f"the data end in {now.end_of_data:g}"
    notes = [f"Note: {note}." for note in now.notes]
    if baseline and not share_an_axis(now, baseline):
        notes.append("The baseline is not drawn, since only one of the two has calendar years.")
    return _keys(keys) + paragraphs(notes, "hint")


def _keys(keys: Mapping[str, str]) -> str:
    return " ".join(
        f'<span class="key"><i class="{kind}"></i>{escape(text)}</span>'
        for kind, text in keys.items()
    )
