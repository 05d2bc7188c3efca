"""The numbers that the paper states, and the same numbers from our runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from .runs import VARIANTS, Run, Runs

MAIN_SCENARIOS = ("FC-000", "MC-000", "FC-100", "MC-100")
YEARS, RATIO, LEVEL = 1.5, 0.1, 0.01  # tolerances
ABOUT = 5.0  # years: the paper's "about" rounds to tens

_EVENT_TIMES = {
    "gdp_growth": (40, 33, 32, 32),
    "profit_interest_share": (76, 145, 94, 151),
    "net_investment": (78, 145, 95, 152),
    "debt_ratio": (82, 150, 99, 156),
    "decoupling": (84, 148, 97, 154),
}

# What is known of each row that differs, by its quantity and scenarios. Tests check the numbers.
REASONS = {
    ("years of absolute decoupling", "MC-000"): (
        "The end agrees, and our start is 2.5 years later. The span starts when extraction peaks. "
        "The paper puts that peak after the one of the debt ratio, in year 150, so its own start "
        "in 149 is rough."
    ),
    ("years of absolute decoupling", "FC-100"): (
        "Ours is too faint to see in a figure: in those years extraction falls by under 0.005% a "
        "year. This scenario also rests on the fitted efficiency curve."
    ),
    ("time of peak extraction", "MC-000, MC-100"): (
        "Extraction peaks where absolute decoupling starts, which the paper itself puts in the "
        "years 149 and 156, so its 160 is a round figure. In year 160 ours are within 2.2% of "
        "their peaks."
    ),
    ("time of peak conditional_entropy", "MC-000, MC-100"): (
        "We have found no cause. The top is broad: in year 145 ours are within 0.8% of their "
        "peaks. The paper's 145 may also be meant for extraction, with this peak before it, as "
        "ours is."
    ),
}


@dataclass(frozen=True)
class Claim:
    kind: str
    quantity: str
    scenarios: str
    paper: tuple[float, ...]  # empty where the paper says "none"
    ours: tuple[float, ...]
    tolerance: float
    fitted: bool = False
    is_span: bool = False

    @property
    def agrees(self) -> bool:
        same_count = len(self.paper) == len(self.ours)
        return same_count and bool(
            np.all(np.abs(np.subtract(self.paper, self.ours)) <= self.tolerance)
        )


def _absolute_decoupling(run: Run) -> tuple[float, ...]:
    """The first and last time at which GDP grows while extraction falls."""
    noise = 1e-7  # in a steady state both growth rates are solver error
    apart = (run.series("gdp_growth")[0] > noise) & (run.series("extraction_growth")[0] < -noise)
    times = np.flatnonzero(apart)
    first_span = times[times - np.arange(len(times)) == times[:1]] if len(times) else times
    return tuple(run.time[first_span[[0, -1]]]) if len(times) else ()


def _claims(runs: Runs) -> Iterator[Claim]:
    def each(scenarios: str, measure: Callable[[Run], Any]) -> tuple[float, ...]:
        return tuple(float(measure(runs[name])[0]) for name in scenarios.split(", "))

    for output, times in _EVENT_TIMES.items():
        for name, time in zip(MAIN_SCENARIOS, times, strict=True):
            ours = tuple(runs[name].peak_time(output))
            yield Claim(
                "event", f"time of peak {output}", name, (time,), ours, YEARS, name.endswith("100")
            )

    for output, ratios in {"decoupling": (4.8, 2.3), "debt_ratio": (3.7, 3.7)}.items():
        for digits, ratio in zip(("000", "100"), ratios, strict=True):
            ours = tuple(runs[f"MC-{digits}"].peak(output) / runs[f"FC-{digits}"].peak(output))
            yield Claim(
                "ratio", f"peak {output}", f"MC-{digits} over FC-{digits}", (ratio,), ours, RATIO
            )

    spans = {"MC-100": (156, 162), "MC-000": (149, 158), "FC-000": (), "FC-100": ()}
    for name, span in spans.items():
        ours = _absolute_decoupling(runs[name])
        yield Claim("other", "years of absolute decoupling", name, span, ours, YEARS, is_span=True)

    for extreme, output, scenarios, about in (
        ("peak", "extraction_per_person", "FC-000, MC-000", (60, 100)),
        ("peak", "entropy", "MC-000", (100,)),
        ("least", "mutual_constraint", "MC-000, MC-100", (160, 160)),
        ("peak", "extraction", "MC-000, MC-100", (160, 160)),
        ("peak", "conditional_entropy", "MC-000, MC-100", (145, 145)),
    ):
        ours = each(scenarios, methodcaller(f"{extreme}_time", output))
        yield Claim("other", f"time of {extreme} {output}", scenarios, about, ours, ABOUT)

    for output, time, scenarios, levels in (
        ("cu_g", 200, "FC-011, MC-011", (0.65, 0.75)),
        ("participation", 300, "FC-000, FC-010, MC-010", (0.6, 0.8, 0.8)),
        ("cu_g", 300, "FC-000", (0.85,)),
        ("debt_ratio", 300, "FC-000", (0,)),
        ("profit_share", 300, "FC-000", (0,)),
        ("wage_share", 300, "FC-010", (0,)),
    ):
        ours = each(scenarios, methodcaller("at", output, time))
        yield Claim("other", f"{output} at t = {time}", scenarios, levels, ours, LEVEL)


def check_claims(runs: Runs) -> list[Claim]:
    return list(_claims(runs))


def claims_table(claims: list[Claim]) -> pd.DataFrame:
    def written(claim: Claim, values: tuple[float, ...], form: str) -> str:
        return (" to " if claim.is_span else ", ").join(format(x, form) for x in values) or "none"

    forms = {RATIO: ".2f", LEVEL: "z.3f"}
    rows = [
        (
            claim.quantity,
            claim.scenarios + (" (fitted)" if claim.fitted else ""),
            ("about " if claim.tolerance == ABOUT else "") + written(claim, claim.paper, "g"),
            written(claim, claim.ours, forms.get(claim.tolerance, ".1f")),
            f"{claim.tolerance:g}",
            "agrees" if claim.agrees else "differs",
        )
        for claim in claims
    ]
    return pd.DataFrame(
        rows, columns=["quantity", "scenario", "paper", "ours", "within", "verdict"]
    )


def pass_through_table(runs: Runs) -> pd.DataFrame:
    """The paper states this comparison in words only."""
    rows = [(name, f"{runs[name].peak('decoupling')[0]:.4f}") for name in ("MC-000", *VARIANTS)]
    return pd.DataFrame(rows, columns=["costs passed on to prices", "peak decoupling"])
