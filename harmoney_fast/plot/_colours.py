"""Colours that are safe for colour-blind readers, and the same for a scenario everywhere."""

from collections.abc import Iterable
from itertools import count
from typing import Any

from .._model.scenarios import SCENARIOS

Style = dict[str, Any]  # keywords of a Matplotlib line

# Okabe and Ito's palette, without its yellow, which vanishes on white; then from Tol's muted one.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_PALETTE = (*COLOURS, "#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733", "#CC6677")
DASHES = ("-", "--", "-.", ":")
GREY = "#8a8a8a"
SLATE, PALE_SLATE = "#4a6178", "#b4c2cf"  # for what is no scenario

# The paper's main scenarios get the colours that differ most.
_MAIN = ("FC-000", "MC-100", "FC-100", "MC-000", "FC-110", "MC-110", "FC-010", "FC-111")
_PUBLISHED = {name: place for place, name in enumerate(dict.fromkeys([*_MAIN, *SCENARIOS]))}


def line_style(position: int) -> Style:
    """Lines differ in dashes as well, so that those which coincide all show."""
    colour, dashes = _PALETTE[position % len(_PALETTE)], DASHES[position % len(DASHES)]
    return {"color": colour, "linestyle": dashes}


def scenario_styles(names: Iterable[str]) -> dict[str, Style]:
    """A published scenario has its own style, and the user's take the free ones in order.

    Pass all the scenarios of a study, so that one keeps its colour when it is drawn alone.
    """
    names = list(dict.fromkeys(names))
    taken = {_PUBLISHED[name] for name in names if name in _PUBLISHED}
    free = (place for place in count() if place not in taken)
    return {
        name: line_style(_PUBLISHED[name] if name in _PUBLISHED else next(free)) for name in names
    }
