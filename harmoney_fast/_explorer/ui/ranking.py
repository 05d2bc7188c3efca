"""What matters: the uncertain parameters, ranked by their share of an output's spread."""

from html import escape

from ..._analysis.sensitivity.indices import analyse
from ..._analysis.sensitivity.rankings import chance_in_words, direction, ranked_table
from ..._errors import InputError
from ..._model.outcomes import OUTCOMES
from ..._model.summaries import TIMES
from ..pictures import Picture
from ..settings import Settings
from ..studies import summaries_of
from . import words

SUMMARIES = {
    "final": "at the end",
    "max": "at its highest",
    "min": "at its lowest",
    "mean": "on average",
    "peak_time": "when it peaks",
    "drawdown": "in its deepest fall",
}
_EVENTS = ("runaway", "die_off", "failed")
_MOST_ROWS = 10


def subjects(settings: Settings) -> dict[str, list[tuple[str, str]]]:
    """What can be ranked, as a menu."""
    menu = {}
    for name in settings.charts:
        meaning = words.series_in_words(settings, name)[0]
        menu[meaning] = [(f"{name}_{kind}", f"{meaning} {how}") for kind, how in SUMMARIES.items()]
    offered = {name for entries in menu.values() for name, _ in entries}
    if own := [(name, name) for name in summaries_of(settings) if name not in offered]:
        menu["From your study"] = own
    return menu | {"Troubles": [(name, OUTCOMES[name].heading) for name in _EVENTS]}


def _effect(subject: str, prcc: float, interval: float) -> str:
    if subject in _EVENTS:
        ways = {"raises": "makes it likelier", "lowers": "makes it rarer"}
    elif subject.endswith(TIMES):
        ways = {"raises": "makes it later", "lowers": "makes it earlier"}
    else:
        ways = {"raises": "raises it", "lowers": "lowers it"}
    way = direction(prcc, interval)
    return way and f"more {ways[way]}"


def _row(settings: Settings, name: str, share: float, interval: float, way: str) -> str:
    share = min(max(share, 0.0), 1.0)
    meaning = escape(words.meaning_of(settings, name))
    return (
        f'<tr data-parameter="{escape(name)}"><td>{meaning} <small><code>{escape(name)}</code>'
        f'</small></td><td class="bar"><i style="width:{share:.1%}"></i></td>'
        f"<td><b>{share:.0%}</b> <small>± {interval:.0%}</small></td>"
        f"<td>{way}</td></tr>"
    )


def ranking(picture: Picture, subject: str) -> str:
    """As HTML. The numbers are those of `sensitivity`."""
    settings = picture.settings
    if not settings.varied_sliders:
        hint = "Press ± beside two or more sliders, or ± all, to see which of them matter most."
        chance = "All that differs between these members is chance. " if settings.draws else ""
        return words.paragraphs([chance + hint], "hint")
    model = None if settings.model.is_default else settings.model
    try:
        result, notes = analyse(picture.shown, subject, model=model)
    except InputError as error:
        return words.paragraphs([f"No ranking: {error}."], "hint")
    if result.no_variance.item():
        return words.paragraphs(["This is the same in all members that have a value."], "hint")
    table = ranked_table(result).dropna(subset="share")
    rows = (
        _row(settings, r.parameter, r.share, r.share_conf, _effect(subject, r.prcc, r.prcc_conf))
        for r in table.head(_MOST_ROWS).itertuples()
    )
    of_what = "the members' ranks" if result.of_ranks.item() else "the members"
    method = (
        f"The share of the variance of {of_what} that each explains alone, with its 95% interval."
    )
    if len(table) > _MOST_ROWS:
        method += f" The other {len(table) - _MOST_ROWS} explain less."
    chance = chance_in_words(result)
    left = words.paragraphs([f"{words.sentence(chance)}."] if chance else [], "chance")
    cautions = words.paragraphs((f"Note: {note.text}." for note in notes), "caution")
    return f"<table>{''.join(rows)}</table>{left}{words.paragraphs([method], 'hint')}{cautions}"
