"""The front of a search: its goals, and the levers that lead there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Array, Mask
from .._errors import InputError, match_name
from .._results.front import LEVER, NO_POLICY, Front, Goal, reading_front
from .._search.findings import no_policy_of, stored_findings
from ._publication import is_for_publication, publishable, words_for
from ._style import COLOURS, GREY, heading, panels, plain, wrapped

_BLUE, _RED = COLOURS[:2]
_STAR: dict[str, Any] = {
    "marker": "*",
    "color": _RED,
    "markersize": 13,
    "linestyle": "",
    "zorder": 4,
}
_MOST_LEVERS = 8
_FAR = 20  # spans of the front: no policy beyond that would squeeze the front into a dot


def _kinds(front: Front) -> list[tuple[Mask, dict[str, Any]]]:
    """Which policies are drawn in which style."""
    groups, meets = front.column("tie_group"), front.column("meets_limits") > 0
    is_tied = np.argmax(groups[:, None] == groups, axis=1) < np.arange(len(groups))
    is_lesser, hollow = is_tied | (front.column("beaten") > 0), {"markerfacecolor": "white"}
    kinds: list[tuple[Mask, dict[str, Any]]] = [
        (meets & ~is_lesser, {"color": _BLUE, "marker": "o", "label": "policy"}),
        (
            meets & is_lesser,
            {"color": _BLUE, "marker": "o", "label": "tied with another, or beaten"} | hollow,
        ),
        (~meets, {"color": GREY, "marker": "x", "label": "misses a limit"}),
    ]
    return [
        (rows, style | {"linestyle": "", "markersize": 4}) for rows, style in kinds if rows.any()
    ]


def _unit(front: Front, name: str) -> str:
    unit = front.ds[name].attrs.get("units", "")
    return "" if unit in ("", "1") else f" [{unit}]"


def _goal_words(front: Front, goal: Goal, width: int = 44) -> str:
    name = wrapped(f"{goal.name}{_unit(front, goal.name)}, {goal.aim} is better", width)
    return name if is_for_publication() else f"{name}\n{wrapped(goal.text, width)}"


def _lever_words(front: Front, name: str, width: int) -> str:
    meaning = words_for(name, front.ds[name].attrs.get("long_name", ""))
    return wrapped(meaning + _unit(front, name), width, 4)


def _range(front: Front, lever: str) -> tuple[float, float]:
    low, high = front.ds[lever].attrs.get(
        LEVER, (front.column(lever).min(), front.column(lever).max())
    )
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def _is_near(front: Front, goal: Goal) -> bool:
    values, plain_value = front.column(goal.name), no_policy_of(front, goal)
    reach = _FAR * (np.nanmax(values) - np.nanmin(values))
    return bool(not reach or np.nanmin(values) - reach <= plain_value <= np.nanmax(values) + reach)


def _draw_front(ax: Axes, front: Front, across: Goal, up: Goal) -> None:
    x, y = (front.column(goal.name) for goal in (across, up))
    x_conf, y_conf = (np.nan_to_num(front.column(f"{g.name}_conf"), posinf=0) for g in (across, up))
    if x_conf.any() or y_conf.any():
        ax.errorbar(
            x, y, y_conf, x_conf, "none", ecolor="#b9cfe0", elinewidth=0.7, label="95% interval"
        )
    for rows, style in _kinds(front):
        ax.plot(x[rows], y[rows], **style)
    plain_x, plain_y = (no_policy_of(front, goal) for goal in (across, up))
    if np.isfinite([plain_x, plain_y]).all() and _is_near(front, across) and _is_near(front, up):
        ax.plot(plain_x, plain_y, label=NO_POLICY, **_STAR)
    else:
        ax.plot([], [], label=f"{NO_POLICY}, off the chart: {plain_x:.3g}, {plain_y:.3g}", **_STAR)
    for row in {*np.linspace(0, len(x) - 1, 5).round().astype(int)}:
        number = front.names[row].split()[1]
        away = -9 * across.sign, -9 * up.sign  # towards the better side, which is empty
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        ax.annotate(number, (x[row], y[row]), away, fontsize=8, **place)
    ax.set(xlabel=_goal_words(front, across), ylabel=_goal_words(front, up))
    ax.ticklabel_format(useOffset=False)


def _draw_lever(ax: Axes, front: Front, lever: str, goal: Goal) -> None:
    for rows, style in _kinds(front):
        ax.plot(front.column(goal.name)[rows], front.column(lever)[rows], **style)
    low, high = _range(front, lever)
    for bound in (low, high):
        ax.axhline(bound, color=GREY, linestyle=":", linewidth=1, label="bound of a lever")
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.set_ylabel(_lever_words(front, lever, 18))


def _draw_best(ax: Axes, bars: Axes, front: Front, goal: Goal, levers: list[str]) -> None:
    """One goal: the best policy beside none, and where its levers stand in their ranges."""
    values, conf = (
        front.column(goal.name),
        np.nan_to_num(front.column(f"{goal.name}_conf"), posinf=0),
    )
    best = int(np.nanargmin(goal.sign * values))
    plain_conf = dict(zip(front.goals, stored_findings(front)["conf"], strict=False)).get(goal, 0)
    ax.errorbar(0, no_policy_of(front, goal), np.nan_to_num(plain_conf, posinf=0), **_STAR)
    ax.errorbar(1, values[best], conf[best], marker="o", color=_BLUE)
    missed = "" if front.column("meets_limits")[best] else "\n(misses a limit)"
    ax.set_xticks([0, 1], [NO_POLICY, front.names[best] + missed])
    ax.set(xlim=(-0.6, 1.6), ylabel=_goal_words(front, goal))
    if conf[best]:
        heading(ax, "with 95% intervals")
    for row, lever in enumerate(levers):
        (low, high), value = _range(front, lever), front.column(lever)[best]
        bars.plot([0, 1], [row, row], color="#cccccc", linewidth=4)
        bars.plot((value - low) / (high - low), row, "o", color=_BLUE)
        texts = (
            (0, low, -13, GREY),
            (1, high, -13, GREY),
            ((value - low) / (high - low), value, 7, _BLUE),
        )
        for place, number, shift, colour in texts:
            words = {"textcoords": "offset points", "ha": "center", "fontsize": 8, "color": colour}
            bars.annotate(f"{number:.4g}", (place, row), (0, shift), **words)  # type: ignore[arg-type]
    bars.set_yticks(range(len(levers)), [_lever_words(front, lever, 24) for lever in levers])
    bars.set(
        xticks=[],
        xlim=(-0.1, 1.1),
        ylim=(len(levers) - 0.4, -0.6),
        xlabel="each lever in its range",
    )


def _draw_parallel(ax: Axes, front: Front, goals: list[Goal], levers: list[str]) -> None:
    """Each goal's axis has its best at the top."""
    ends: list[Sequence[float]] = []
    for goal in goals:
        known = [*front.column(goal.name), *([no_policy_of(front, goal)] * _is_near(front, goal))]
        low, high = np.nanmin(known), np.nanmax(known)
        ends.append([low - 0.5, high + 0.5] if low == high else [low, high][:: -goal.sign])
    ends += [_range(front, lever) for lever in levers]
    bottom, top = np.transpose(ends)

    def height(values: Any) -> Array:
        return np.asarray(
            (np.asarray(values) - bottom[: len(values)]) / (top - bottom)[: len(values)]
        )

    table = np.column_stack([front.column(name) for name in (*(g.name for g in goals), *levers)])
    for rows, kind in reversed(_kinds(front)):
        for number, values in enumerate(table[rows]):
            colour = colormaps["viridis"](0.9 * np.nan_to_num(height(values)[0]))
            style = {"color": colour, "linestyle": "--" if "markerfacecolor" in kind else "-"}
            style = {"color": "#c4c4c4"} if kind["color"] == GREY else style
            label = kind["label"].replace("policy", "policy, coloured by its first goal")
            label = label if number == rows.sum() // 2 else ""
            ax.plot(height(values), linewidth=0.8, alpha=0.7, label=label, **style)  # type: ignore[arg-type]
    plain_heights = height([no_policy_of(front, goal) for goal in goals])
    is_off = not ((plain_heights >= 0) & (plain_heights <= 1)).all()
    style = _STAR | {"linestyle": "-", "linewidth": 2}
    ax.plot(plain_heights, label=NO_POLICY + (", partly off the chart" if is_off else ""), **style)
    for place in range(len(ends)):
        ax.plot([place, place], [0, 1], color="black" if place < len(goals) else GREY, linewidth=1)
        ax.text(place, 1.04, f"{top[place]:.4g}", ha="center", fontsize=8)
        ax.text(place, -0.04, f"{bottom[place]:.4g}", ha="center", va="top", fontsize=8)
    names = [wrapped(goal.name + _unit(front, goal.name), 14, 4) for goal in goals]
    ax.set_xticks(range(len(ends)), [*names, *(_lever_words(front, lever, 14) for lever in levers)])
    ax.set(yticks=[], ylim=(-0.11, 1.11), xlim=(-0.4, len(ends) - 0.6))
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.grid(False)
    ax.tick_params(length=0)
    for text, first, count in (
        ("goals: up is better", 0, len(goals)),
        ("levers, in their ranges", len(goals), len(levers)),
    ):
        ax.text(first + (count - 1) / 2, 1.13, text, ha="center", fontsize=10)


def draw_tradeoffs(front: Front, goals: str | Sequence[str] | None = None) -> Figure:
    known = {goal.name: goal for goal in front.goals}
    names = known if goals is None else [goals] if isinstance(goals, str) else goals
    chosen = list(dict.fromkeys(known[match_name(name, known, "goal")] for name in names))
    if not chosen or any(np.isnan(front.column(goal.name)).all() for goal in chosen):
        raise InputError("no policy has a value of these goals in the fresh futures")
    spans = {
        name: np.ptp(front.column(name)) / np.ptp(_range(front, name)) for name in front.levers
    }
    most = sorted(spans, key=lambda name: -spans[name])[:_MOST_LEVERS]
    levers = [name for name in front.levers if name in most]
    if len(chosen) > 2:
        figure, (ax,) = panels(1, size=(max(7, 1.25 * (len(chosen) + len(levers))), 4.8))
        _draw_parallel(ax, front, chosen, levers)
    else:
        figure, (first,) = panels(
            1, size=(9.5, max(4.4, (0.6 + 0.5 * (len(chosen) > 1)) * len(levers)))
        )
        first.remove()
        grid = figure.add_gridspec(
            len(levers), 2, width_ratios=[3, 2] if len(chosen) > 1 else [2, 3]
        )
        places = [grid[row, 1] for row in range(len(levers))] if len(chosen) > 1 else [grid[:, 1]]
        ax, *others = (
            panels(1, figure.add_subplot(place))[1][0] for place in (grid[:, 0], *places)
        )
        if len(chosen) == 1:
            _draw_best(ax, others[0], front, chosen[0], levers)
        else:
            _draw_front(ax, front, *chosen)
            for axis, lever in zip(others, levers, strict=True):
                _draw_lever(axis, front, lever, chosen[0])
                axis.tick_params(labelbottom=axis is others[-1])
            others[-1].set_xlabel(plain(chosen[0].name + _unit(front, chosen[0].name)))
    drawn = (zip(*axis.get_legend_handles_labels()[::-1], strict=True) for axis in figure.axes)
    if entries := {name: handle for pairs in drawn for name, handle in pairs}:
        style: dict[str, Any] = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
        figure.legend(list(entries.values()), list(entries), ncols=min(len(entries), 4), **style)
    if len(levers) < len(front.levers):
        figure.suptitle(
            f"the {len(levers)} of {len(front.levers)} levers that move most", fontsize=10
        )
    return figure


@publishable
def tradeoffs(found: object, goals: str | Sequence[str] | None = None) -> Figure:
    """Plot the goals of a search's policies beside no policy, with the levers that lead there.

    Two goals are drawn as a front, and more as parallel axes. Values are of the fresh futures.

    Parameters
    ----------
    found : xarray.Dataset or path
        A result of `optimize`.
    goals : str or list of str, optional
        Default: all.
    """
    with reading_front(found) as front:
        return draw_tradeoffs(front, goals)
