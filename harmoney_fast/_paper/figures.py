"""The paper's figures as data, observed panels included, and the function that draws them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._observations.shipped import observations
from .._results.result import Result
from ..plot._fits import credit
from ..plot._publication import for_publication, spelt_out
from ..plot._runs import draw_paths, use_log_axes
from ..plot._scenarios import lines_for
from ..plot._style import COLOURS, GREY, heading, legend, panels
from .runs import SETTLED

SPAN = 12  # years in each of the paper's means

# What the paper shows, and what stands in its place here.
COVERAGE = pd.DataFrame(
    [
        (
            "Figure 3a: growth of world primary energy against growth of world product, 1900 to "
            "2018",
            "in part",
            "1981 to 2024 only, from other sources: the shipped world energy series starts in "
            "1980, so the rise along the 1:1 line is missing. The United States from 1950 is "
            "drawn beside it.",
        ),
        (
            "Figure 6: capacity utilization of U.S. manufacturing, monthly, 1948 to 2020",
            "yes",
            "The same series, as yearly means to 2021.",
        ),
        (
            "Figure 4a: energy use against mass in growing organisms",
            "no",
            "It is taken from another paper, whose data are not shipped.",
        ),
        (
            "Figures 8 and S.3: entropy, conditional entropy and mutual constraint of the U.S. "
            "economy, 1947 to 2012",
            "no",
            "They need the author's input-output tables of 37 sectors, which are not shipped.",
        ),
    ],
    columns=["observed panel of the paper", "drawn", "how, or why not"],
)


def _observed_ratio(table: pd.DataFrame, columns: tuple[str, ...]) -> pd.Series:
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
        values = self.factor * _observed_ratio(table, self.columns)
        ax.plot(values, ".-", color=GREY, markersize=4, linewidth=0.6, label="observed year")
        mean = values.rolling(SPAN, center=True).mean()
        ax.plot(mean, color=COLOURS[-1], linewidth=2.2, label=f"observed, {SPAN}-year mean")
        ax.set_xlabel("year", fontsize=9)
        ax.set_ylabel(self.unit or "share", fontsize=9)
        _credit(ax, table, self.columns)
        return f"observed: {self.title}"


@dataclass(frozen=True)
class Panel:
    y: str
    x: str = "time"
    only: str = ""  # draw only the scenarios whose names start so
    since: float = 0.0
    log: bool = False
    diagonal: bool = False  # the 1:1 line
    beside: str = ""  # a second series in the same unit, drawn thin


@dataclass(frozen=True)
class PaperFigure:
    name: str  # of its file
    title: str  # with its number in the paper
    caption: str
    scenarios: tuple[str, ...]
    panels: tuple[Panel | ObservedLoop | ObservedSeries, ...]
    columns: int = 3
    letters: str = ascii_lowercase  # of the panels, as in the paper


def _over_time(names: str) -> tuple[Panel, ...]:
    return tuple(Panel(name) for name in names.split())


_MAIN = ("FC-000", "FC-100", "MC-000", "MC-100")
_LEVELS = """resources capital population extraction real_gdp participation real_price_e
    real_price_g debt_ratio profit_share interest_share wage_share depreciation_share
    net_investment real_wage resources_per_person goods_per_person"""
_RATIOS = """nepr npr extraction_output_share extraction_value_share extraction_spending_share
    resource_spending_share extraction_per_person cu_g"""
_GROWTH_LOOP = Panel("extraction_growth", "gdp_growth", since=SETTLED, diagonal=True)
_INFORMATION = (
    Panel("conditional_entropy", "mutual_constraint", since=SETTLED),
    *_over_time("entropy conditional_entropy mutual_constraint"),
)


def _family(pricing: str) -> tuple[str, ...]:
    return tuple(f"{pricing}-{digits}" for digits in ("000", "010", "011", "100", "110", "111"))


FIGURES = (
    PaperFigure(
        "main-scenarios",
        "Figure 2. The four main scenarios",
        "Full and marginal cost pricing, without and with rising efficiency.",
        _MAIN,
        _over_time(f"{_LEVELS} {_RATIOS} cu_e"),
    ),
    PaperFigure(
        "observed-growth",
        "Figure 3a. Observed growth, with the United States and the model added",
        "Growth of energy against growth of GDP, as observed and in the model (from year 5). "
        "Below the 1:1 line is decoupling. The model is not fitted to these data.",
        _MAIN,
        (
            ObservedLoop("world", "world", ("real_gdp_bn_usd2015", "primary_energy_ej")),
            ObservedLoop("United States", "us", ("real_gdp_bn_usd2017", "primary_energy_ej")),
            _GROWTH_LOOP,
        ),
    ),
    PaperFigure(
        "growth-and-decoupling",
        "Figure 3, b to g. Growth and decoupling",
        "The loop of the growth rates and its distance from the 1:1 line, from year 5; below the "
        "line is decoupling. Then what drives it: the extraction factor, fuel use, and the "
        "resources used per unit extracted.",
        _MAIN,
        (
            _GROWTH_LOOP,
            Panel("distance", since=SETTLED),
            *_over_time("extraction_factor fuel_use_g fuel_use_e a_ee"),
        ),
        letters="bcdefg",
    ),
    PaperFigure(
        "scaling",
        "Figure 4, b to d. Scaling",
        "How extraction scales with capital and with GDP. Dots mark the start.",
        _MAIN,
        (
            Panel("extraction", "capital", only="FC-000"),
            Panel("extraction", "real_gdp", log=True),
            Panel("extraction", "capital", log=True),
        ),
        letters="bcd",
    ),
    PaperFigure(
        "bargaining-and-ponzi",
        "Figure 5. Bargaining power and Ponzi investment",
        "Loss of bargaining power (010), and Ponzi investment on top of it (011).",
        (*_family("FC")[:3], *_family("MC")[:3]),
        _over_time(
            """real_wage wage_share capital interest_share profit_share participation
            net_investment ponzi_investment debt_ratio extraction_per_person cu_g cu_e"""
        ),
    ),
    PaperFigure(
        "observed-united-states",
        "Figure 6. The United States, with three series and the model added",
        "The United States (left) beside the model with and without the loss of bargaining power "
        "(right), which is not fitted to these data: compare the shapes, since the axes differ. "
        "The paper draws the first row's data, and discusses the others in words.",
        ("FC-000", "FC-010", "MC-000", "MC-010"),
        (
            ObservedSeries("capacity utilization in manufacturing", ("capacity_utilization",)),
            Panel("cu_g"),
            ObservedSeries(
                "primary energy per person",
                ("primary_energy_fossil_equivalent_ej", "pwt_population_m"),
                "GJ/(person year), fossil equivalent",
                1000,
            ),
            Panel("extraction_per_person"),
            ObservedSeries("labour's share of GDP", ("labour_share",)),
            Panel("wage_share"),
            ObservedSeries("spending on energy over GDP", ("energy_spending_share",)),
            Panel("resource_spending_share"),
        ),
        columns=2,
    ),
    PaperFigure(
        "wages-and-productivity",
        "Figure 7. Wages and productivity",
        "Labour productivity, gross and net of depreciation (thick), and the real wage (thin).",
        ("FC-000", "FC-100", "FC-110", "MC-000", "MC-100", "MC-110"),
        tuple(
            Panel(productivity, only=pricing, beside="real_wage")
            for productivity in ("labor_productivity", "net_labor_productivity")
            for pricing in ("FC", "MC")
        ),
    ),
    PaperFigure(
        "information-marginal-cost",
        "Figure 8. The structure of transactions, at marginal cost",
        "Measures of information, over the purchases between the sectors. Dots mark year 5.",
        _family("MC"),
        _INFORMATION,
    ),
    PaperFigure(
        "technology-or-resource",
        "Figure S.1. Better extraction, or a larger resource",
        "Growth from better extraction and growth from a larger resource (the scenarios marked "
        "alt) trace much the same loop.",
        ("FC-000", "FC-000-alt", "FC-100", "FC-100-alt"),
        (_GROWTH_LOOP, *_over_time("extraction_factor resource_capacity")),
    ),
    PaperFigure(
        "supplement-full-cost",
        "Figure S.2. The six scenarios of full cost pricing",
        "The series of Figure 2, with Ponzi investment added.",
        _family("FC"),
        _over_time(f"{_LEVELS} ponzi_investment {_RATIOS}"),
    ),
    PaperFigure(
        "information-full-cost",
        "Figure S.3. The structure of transactions, at full cost",
        "As Figure 8. Dots mark year 5.",
        _family("FC"),
        _INFORMATION,
    ),
    PaperFigure(
        "supplement-marginal-cost",
        "Figure S.4. The six scenarios of marginal cost pricing",
        "The series of Figure 2, with Ponzi investment added.",
        _family("MC"),
        _over_time(f"{_LEVELS} ponzi_investment {_RATIOS}"),
    ),
)


def _with_distance(ds: xr.Dataset) -> xr.Dataset:
    attributes = {"long_name": "distance from the 1:1 line", "units": "1/year"}
    return ds.assign(distance=(-ds.decoupling / math.sqrt(2)).assign_attrs(attributes))


def _draw_panel(ax: Any, panel: Panel, runs: Mapping[str, xr.Dataset]) -> str:
    """Return the panel's title."""
    shown = {
        name: Result(run.sel(time=slice(panel.since, None)))
        for name, run in runs.items()
        if name.startswith(panel.only)
    }
    lines = lines_for(list(shown), (), among=runs)
    draw_paths(ax, shown, panel.x, panel.y, lines)
    title = spelt_out(panel.y, next(iter(shown.values())).ds[panel.y].attrs["long_name"])
    if panel.beside:
        for line, run in zip(lines, shown.values(), strict=True):
            ax.plot(run.ds.time, run.ds[panel.beside], linewidth=0.7, color=line.style["color"])
        title += f"; thin lines: {spelt_out(panel.beside)}"
    if panel.log:
        use_log_axes(ax)
    if panel.diagonal:
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, label="1:1")
    return title if panel.x == "time" else f"{title} against {spelt_out(panel.x)}"


def draw(spec: PaperFigure, datasets: Mapping[str, xr.Dataset]) -> Figure:
    runs = {name: _with_distance(datasets[name]) for name in spec.scenarios}
    figure, axes = panels(len(spec.panels), columns=spec.columns)
    with for_publication():
        for letter, ax, panel in zip(spec.letters, axes, spec.panels, strict=False):
            title = _draw_panel(ax, panel, runs) if isinstance(panel, Panel) else panel.draw(ax)
            heading(ax, f"({letter}) {title}")
    legend(figure, axes)
    return figure
