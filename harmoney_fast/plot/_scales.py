"""Which values an axis shows, so that a few that run away do not flatten the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from .._arrays import Array, Mask
from .._results.arrays import quantiles

Limits = tuple[float, float]
_ROOM = 10  # the whole is shown if it spans at most this many times the bulk
_MANY_DECADES = 1000
_MANY_MEMBERS = 0.1  # as a share: so many are no outliers
_LARGEST = 1e150  # Matplotlib's ticks and margins overflow near the largest float


def _finite(values: ArrayLike) -> Array:
    array = np.asarray(values, float).ravel()
    return array[np.isfinite(array)]


@dataclass(frozen=True)
class Window:
    low: float = -np.inf
    high: float = np.inf
    scale: str = "linear"
    linear_up_to: float = 1.0  # on the scale "symlog"

    @property
    def is_cut(self) -> bool:
        return bool(np.isfinite(self.high))

    @property
    def remarks(self) -> list[str]:
        """The bend where an axis turns logarithmic would pass for one in the data."""
        return (
            [f"the axis is logarithmic beyond {self.linear_up_to:g}"]
            if self.scale == "symlog"
            else []
        )

    def is_off(self, values: ArrayLike) -> Mask:
        array = np.asarray(values, float)
        return np.asarray((array < self.low) | (array > self.high) | np.isinf(array))

    def drawable(self, values: ArrayLike) -> Array:
        """The renderer drops a line that ends very far outside the axes."""
        reach = 100 * (self.high - self.low)
        low, high = max(self.low - reach, -_LARGEST * 1e3), min(self.high + reach, _LARGEST * 1e3)
        return np.clip(np.asarray(values, float), low, high)

    def _apply_symlog(self, ax: Axes, which: str) -> None:
        """The straight part around 0 gets room, however many decades lie beyond it."""
        edge = round(np.log10(self.linear_up_to))
        decades = np.log10(np.maximum([-self.low, self.high], self.linear_up_to)) - edge
        step = max(1, int(np.ceil(decades.sum() / 5)))
        getattr(ax, f"set_{which}scale")("symlog", linthresh=self.linear_up_to, linscale=step)
        below, above = (10.0 ** (edge + np.arange(0, count + 1e-9, step)) for count in decades)
        axis, ticks = getattr(ax, f"{which}axis"), [*-below[::-1], 0, *above]
        axis.set_ticks([tick for tick in ticks if self.low <= tick <= self.high])
        axis.set_ticks([], minor=True)

    def apply(self, ax: Axes, which: Literal["x", "y"] = "y") -> None:
        """Before anything is drawn."""
        if self.is_cut:
            ax.set(**{f"autoscale{which}_on": False})
        if self.scale == "symlog":
            self._apply_symlog(ax, which)
        elif self.scale == "log":
            ax.set(**{f"{which}scale": "log"})
        else:
            ax.ticklabel_format(axis=which, useOffset=False)
        if self.is_cut:
            ax.set(**{f"{which}lim": (self.low, self.high)})


def limits_for(
    whole: Limits, bulk: Limits, beyond: Limits, room: float = _ROOM, span: float | None = None
) -> Limits:
    """Show the whole, unless it is over `room` times as wide as the bulk and would flatten it.

    Then show the bulk, and `beyond` it so many of its spans below and above.
    """
    span = bulk[1] - bulk[0] if span is None else span
    if not whole[1] / room - whole[0] / room > span > 0:
        return whole
    return max(whole[0], bulk[0] - beyond[0] * span), min(whole[1], bulk[1] + beyond[1] * span)


def _around(low: float, high: float) -> Window:
    margin = 0.05 * (high - low or abs(high) or 1.0)
    return Window(max(low - margin, -_LARGEST), min(high + margin, _LARGEST))


def _logarithmic(bulk: Array, everything: Array) -> Window:
    """Up to as many decades again as the bulk spans."""
    least = float(quantiles(np.abs(bulk[bulk != 0]), [0.05])[0])
    most = min(float(np.abs(bulk).max()), _LARGEST)
    reach = min(most * min(most / least, 1e6), _LARGEST)
    low, high = np.clip([everything.min(), everything.max()], -reach, reach)
    if bulk.min() > 0:
        return Window(min(max(low, bulk.min() / 100) / 1.5, high / 10), high * 1.5, "log")
    edge = 10.0 ** np.ceil(np.log10(min(least, most)))
    return Window(min(1.5 * low, -edge / 4), max(1.5 * high, edge / 4), "symlog", edge)


def _spans_decades(bulk: Array) -> bool:
    sizes = np.abs(bulk[bulk != 0])
    if not len(sizes):
        return False
    small, usual, largest = quantiles(sizes, (0.25, 0.5, 1))
    # What dwindles to nothing is well seen on a plain axis; what explodes is not.
    return bool(largest / _MANY_DECADES > small and largest / 30 > usual)


def window_for_points(values: ArrayLike, is_sound: ArrayLike = True) -> Window:
    """For one value of each member. The bulk is the middle of those that did not run away."""
    everything = _finite(values)
    sound = _finite(np.where(is_sound, values, np.nan))
    sound = sound if len(sound) >= max(5, len(everything) / 10) else everything
    if len(np.unique(everything)) < 3:
        return Window()
    low, high = quantiles(sound, (0.15, 0.85))
    bulk = sound[(sound >= low) & (sound <= high)]
    if _spans_decades(bulk):
        return _logarithmic(bulk, everything)
    if low == high:  # most are alike, so the others are all there is to see
        others = sound[sound != low]
        low, high = np.sort([low, *quantiles(others if len(others) else low, (0.15, 0.85))])[
            [0, -1]
        ]
    ends = everything.min(), everything.max()
    if (shown := limits_for(ends, (low, high), (3, 3))) == ends:
        return Window()
    # Many that fell to 0 belong in the picture, unlike those that are many times the bulk's size.
    is_near = (everything >= shown[0]) & (everything <= shown[1])
    is_modest = np.abs(everything) <= 2 * max(abs(low), abs(high))
    if np.mean(is_modest & ~is_near) > _MANY_MEMBERS:
        is_near |= is_modest
    near = everything[is_near]
    return _around(near.min(), near.max()) if len(near) else Window()


def _explodes(line: Array) -> bool:
    """Up to its peak: a debt that rises and is repaid to 1e-6 spans many decades too."""
    return len(line) > 0 and _spans_decades(line[: np.abs(line).argmax() + 1])


def _without_runaways(lines: list[Array], ran_away: Sequence[bool]) -> list[Array]:
    """One that ran away is kept, unless it dwarfs the others: its GDP may just fall to 0."""
    peaks = np.array([np.abs(line).max(initial=0) for line in lines])
    sound = peaks[~np.array(ran_away, bool)].max(initial=0)
    return [line for line, peak in zip(lines, peaks, strict=True) if not peak / _ROOM > sound > 0]


def window_for_lines(
    centres: Iterable[ArrayLike],
    everything: ArrayLike,
    ran_away: Sequence[bool],
    spread: float = 0.0,
) -> Window:
    """The sound `centres` are shown whole. `spread` is the usual width of a band around them."""
    lines = _without_runaways([_finite(line) for line in centres], ran_away)
    bulk, whole = np.concatenate(lines), _finite(everything)
    if not len(bulk):
        return Window()
    peaks = [np.abs(line).max() for line in lines if line.any()]
    are_far_apart = len(peaks) > 1 and max(peaks) / _MANY_DECADES > min(peaks)
    if _spans_decades(bulk) and (are_far_apart or any(map(_explodes, lines))):
        return _logarithmic(bulk, whole)
    low, high = bulk.min(), bulk.max()
    span = max(high - low, spread) or float(quantiles(np.abs(whole[whole != low] - low), [0.5])[0])
    ends = whole.min(), whole.max()
    if (shown := limits_for(ends, (low, high), (1, 2), span=span)) != ends:
        return _around(*shown)
    return Window() if np.abs(whole).max() < _LARGEST else _logarithmic(bulk, whole)


def crowds_the_low_end(values: ArrayLike) -> bool:
    """As a loguniform parameter does."""
    low, middle, high = quantiles(values, (0, 0.5, 1))
    return bool(low > 0 and middle - low < 0.15 * (high - low))


def use_log_axis(ax: Axes, which: str, values: ArrayLike, labelled_within: float = 100) -> None:
    """Ticks at 2 and 5 are labelled too where the values span at most that factor."""
    ax.set(**{f"{which}scale": "log"})
    axis, (low, high) = getattr(ax, f"{which}axis"), quantiles(values, (0, 1))
    if low > 0 and high / low < labelled_within:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def fit_parameter_axis(ax: Axes, which: str, values: ArrayLike) -> None:
    """It spans all these values, also those of members that are not drawn."""
    ends = np.repeat(quantiles(_finite(values), (0, 1)), 2).reshape(2, 2)
    ax.update_datalim(ends, updatex=which == "x", updatey=which == "y")
    ax.autoscale_view()
    if crowds_the_low_end(values):
        use_log_axis(ax, which, values)
    else:
        low, high = quantiles(values, (0, 1))
        is_narrow = 0 < high - low < 1e-2 * max(abs(low), abs(high), 1)  # so its labels are long
        locator = getattr(ax, f"{which}axis").get_major_locator()
        locator.set_params(nbins=3 if is_narrow else 5, min_n_ticks=2 if is_narrow else 3)
