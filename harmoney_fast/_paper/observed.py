"""The paper's panels of observed data, as far as the shipped series allow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._observations.shipped import observations
from ..plot._fits import credit
from ..plot._style import COLOURS, GREY

SPAN = 12  # years in each of the paper's means

# What the paper shows, and what stands in its place here.
COVERAGE = pd.DataFrame(
    [
        (
            "Growth of world primary energy against growth of world product, 1900 to 2018",
            "in part",
            "1981 to 2024 only, from other sources: the shipped world energy series starts in "
            "1980, so the rise along the 1:1 line is missing. The United States from 1950 is "
            "drawn beside it (observed-growth.png).",
        ),
        (
            "Capacity utilization of U.S. manufacturing, monthly, 1948 to 2020",
            "yes",
            "The same series, as yearly means to 2021 (observed-united-states.png).",
        ),
        (
            "Energy use against mass in growing organisms",
            "no",
            "It is taken from another paper, whose data are not shipped.",
        ),
        (
            "Entropy, conditional entropy and mutual constraint of the U.S. economy, 1947 to "
            "2012, in both figures of information",
            "no",
            "They need the author's input-output tables of 37 sectors, which are not shipped.",
        ),
    ],
    columns=["observed panel of the paper", "drawn", "how, or why not"],
)


def _ratio(table: pd.DataFrame, columns: tuple[str, ...]) -> pd.Series:
    return (table[columns[0]] / (table[columns[1]] if columns[1:] else 1)).dropna()


def _credit(ax: Axes, table: pd.DataFrame, columns: tuple[str, ...]) -> None:
    credit(ax, dict.fromkeys(table.attrs["credits"][name] for name in columns))


@dataclass(frozen=True)
class ObservedLoop:
    """Growth of energy against growth of GDP."""

    title: str
    region: str
    columns: tuple[str, str]  # GDP and energy

    def rates(self) -> pd.DataFrame:
        table = observations(self.region)[list(self.columns)].dropna()
        return pd.DataFrame(np.log(table)).diff().dropna()

    def draw(self, ax: Axes) -> str:
        rates = self.rates()
        ax.plot(*rates.T.values, ".", color=GREY, markersize=4, label="observed year")
        count = round(len(rates) / SPAN)
        groups = rates.groupby(np.arange(len(rates)) * count // len(rates))
        means = groups.mean().values
        style: dict[str, Any] = {"color": "black", "markersize": 4, "linewidth": 1}
        ax.plot(*means.T, "s-", label=f"observed, mean of about {SPAN} years", **style)
        spans = [f"{part.index[0]}–{part.index[-1]}" for _, part in groups]
        for end, offset in ((0, (-75, 22)), (-1, (15, -35))):
            placed: dict[str, Any] = {
                "textcoords": "offset points",
                "arrowprops": {"arrowstyle": "-", "linestyle": ":", "linewidth": 0.6},
            }
            ax.annotate(spans[end], means[end], offset, fontsize=8, **placed)
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, label="1:1")
        ax.set_xlabel("growth of real GDP [1/year]", fontsize=9)
        ax.set_ylabel("growth of primary energy [1/year]", fontsize=9)
        _credit(ax, observations(self.region), self.columns)
        return f"observed: {self.title}, {rates.index[0]} to {rates.index[-1]}"


@dataclass(frozen=True)
class ObservedSeries:
    """A U.S. series, or the ratio of two, with its running mean."""

    title: str
    columns: tuple[str, ...]
    unit: str = ""
    factor: float = 1.0

    def draw(self, ax: Axes) -> str:
        table = observations("us")
        values = self.factor * _ratio(table, self.columns)
        ax.plot(values, ".-", color=GREY, markersize=4, linewidth=0.6, label="observed year")
        mean = values.rolling(SPAN, center=True).mean()
        ax.plot(mean, color=COLOURS[-1], linewidth=2.2, label=f"observed, {SPAN}-year mean")
        ax.set_xlabel("year", fontsize=9)
        ax.set_ylabel(self.unit or "share", fontsize=9)
        _credit(ax, table, self.columns)
        return f"observed: {self.title}"
