"""Which scenarios a plot names. Among very many: the first, and the two ends of their ranking."""

from collections.abc import Iterable, Sequence, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._results.arrays import LARGEST
from .._results.result import Result
from ._style import PALETTE, Style, plain, scenario_styles

_MOST_PANELS = 20
_FEW = 6
_UNNAMED: Style = {"color": "#c4c4c4", "linestyle": "-", "linewidth": 0.6, "zorder": 0.9}


def mean_of(values: ArrayLike) -> float:
    """Among those that are not NaN."""
    array = np.clip(np.asarray(values, float), -LARGEST, LARGEST)
    known = array[~np.isnan(array)]
    return float(known.mean()) if known.size else np.nan


def ranked(scores: Sequence[float]) -> list[int]:
    """Their positions, from the highest score down. NaN comes last."""
    return np.argsort(-np.asarray(scores, float), kind="stable").tolist()


def first_and_extremes(scores: Sequence[float], count: int) -> list[int]:
    """Positions: 0, and then the two ends of the ranking. That farther from 0 gets the odd one."""
    others = [position for position in ranked(scores) if position]
    if others and not abs(scores[others[0]] - scores[0]) >= abs(scores[others[-1]] - scores[0]):
        others.reverse()
    far, near = count // 2, (count - 1) // 2
    return list(dict.fromkeys([0, *others[:far], *others[-near:]]))


def panels_for(scores: Sequence[float]) -> list[int]:
    """The positions of the scenarios that get a panel."""
    is_few = len(scores) <= _MOST_PANELS
    return list(range(len(scores))) if is_few else first_and_extremes(scores, _FEW)


def on_panels(axes: Sized, scenarios: int, measure: str) -> str:
    """For the heading, where some scenarios have no panel."""
    if len(axes) == scenarios:
        return ""
    return f"drawn are the first scenario, and those with the highest and lowest {measure}"


class Line(NamedTuple):
    position: int  # among the scenarios given
    label: str
    style: Style
    is_named: bool = True


def lines_for(
    names: Sequence[str], scores: Sequence[float], among: Iterable[str] = (), suffix: str = ""
) -> list[Line]:
    """A line for each scenario, in the order of the legend.

    `among` has all those of their study, so that one keeps its colour when it is drawn alone.
    """
    if len(names) <= len(PALETTE):
        study = list(dict.fromkeys([*among, *names]))
        styles = scenario_styles(study if len(study) <= len(PALETTE) else names)
        solid = {"linestyle": "-"} if len(names) == 1 else {}
        return [
            Line(position, plain(f"{name} {suffix}".strip()), styles[name] | solid)
            for position, name in enumerate(names)
        ]
    few, order = first_and_extremes(scores, _FEW), ranked(scores)
    styles = scenario_styles(names[position] for position in few)
    named = [
        Line(position, plain(f"{rank}. {names[position]}"), styles[names[position]])
        for rank, position in enumerate(order, 1)
        if position in few
    ]
    others = f"the other {len(names) - len(few):,}"
    return named + [Line(place, others, _UNNAMED, False) for place in order if place not in few]


def lines_of(
    result: Result, names: Sequence[str | None], scores: Sequence[float], suffix: str
) -> list[Line]:
    """For scenarios of a result. None stands for the only one, which its label does not name."""
    own = [name or (result.scenarios or [""])[0] for name in names]
    is_renamed = not set(own) <= set(result.study.scenarios)
    among = [*([] if is_renamed else result.study.scenarios), *result.scenarios]
    lines = lines_for(own, scores, among, suffix)
    return [line if names[line.position] else line._replace(label=suffix) for line in lines]


def ranking_title(lines: Sequence[Line], measure: str) -> str:
    """For the legend, where it numbers the scenarios."""
    return "" if all(line.is_named for line in lines) else f"ranked by {measure}"
