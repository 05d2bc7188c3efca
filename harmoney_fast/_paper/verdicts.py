"""The paper's ten conclusions, each as a test that can be put to every member.

docs/paper.md states each test in words.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .runs import SETTLED, VARIANTS, Run, Runs

_PRICINGS = ("FC", "MC")
_BASELINES = ("FC-000", "MC-000")
_MAIN = (*_BASELINES, "FC-100", "MC-100")
_SIZES = ("extraction", "population", "capital", "real_gdp_common")
_EVENTS = ("profit_interest_share", "net_investment", "debt_ratio", "extraction")
_LEAST_GROWTH = 1.1  # peak GDP over its earlier low, for an economy to have a growth cycle
_MARGIN = 1e-4  # relative: a smaller difference is no difference

OUTPUTS = (
    *dict.fromkeys((*_SIZES, *_EVENTS)),
    *("resources", "decoupling", "gdp_growth", "extraction_growth", "participation", "cu_g"),
    *("profit_share", "wage_share", "real_wage", "nepr", "entropy"),
)


def _above(a: Any, b: Any) -> Any:
    return a - b > _MARGIN * np.abs(b)


def _all(checks: Any) -> Any:
    return np.all(list(checks), axis=0)


def rebound(runs: Runs) -> Any:
    pairs = [(runs[f"{pricing}-100"], runs[f"{pricing}-000"]) for pricing in _PRICINGS]
    larger = _all(_above(a.peak(name), b.peak(name)) for a, b in pairs for name in _SIZES)
    return larger & _all(_above(b.least("resources"), a.least("resources")) for a, b in pairs)


def overshoot(runs: Runs) -> Any:
    marginal, full = runs["MC-000"], runs["FC-000"]
    higher = _all(_above(marginal.peak(name), full.peak(name)) for name in _SIZES)
    return higher & _all(_above(full.final(name), marginal.final(name)) for name in _SIZES)


def marginal_cost_decouples(runs: Runs) -> Any:
    return _all(
        _above(runs[f"MC-{digits}"].peak(name), runs[f"FC-{digits}"].peak(name))
        for digits in ("000", "100")
        for name in ("decoupling", "debt_ratio")
    )


def depreciation_drives_decoupling(runs: Runs) -> Any:
    neither, interest, depreciation = (runs[s].peak("decoupling") for s in ("MC-000", *VARIANTS))
    return _above(np.minimum(neither, interest), depreciation)


def decoupling_without_efficiency(runs: Runs) -> Any:
    def decouples(run: Run) -> Any:
        after = run.time > run.peak_time("gdp_growth")[:, None]
        relative = (run.series("extraction_growth") > 0) & (run.series("decoupling") > 1e-4)
        return (after & relative).any(axis=1)

    return _all(decouples(runs[name]) for name in _BASELINES)


def order_of_peaks(runs: Runs) -> Any:
    def in_order(run: Run) -> Any:
        gaps = np.diff([run.peak_time(name) for name in _EVENTS], axis=0)
        return (gaps >= 0).all(axis=0) & (gaps[-1] > 0)

    return _all(in_order(runs[name]) for name in _BASELINES)


def steady_state(runs: Runs) -> Any:
    run = runs["FC-000"]
    gaps = (
        run.final("participation") - run.inputs["lambda_n_0"],
        run.final("debt_ratio"),
        run.final("profit_share"),
        run.peak("cu_g") - 0.85,
        run.least("cu_g") - 0.85,
    )
    return _all(np.abs(gap) < 0.01 for gap in gaps)


def bargaining_loss(runs: Runs) -> Any:
    full, marginal = runs["FC-010"], runs["MC-010"]
    at_ceiling = _all(
        r.final("participation") > r.inputs["lambda_n_max"] - 0.01 for r in (full, marginal)
    )
    idle = _all(
        runs[f"{p}-010"].final("cu_g") < runs[f"{p}-000"].final("cu_g") - 0.01 for p in _PRICINGS
    )
    level = np.abs(marginal.final("wage_share") - marginal.at("wage_share", 100)) < 0.1
    return at_ceiling & idle & (full.final("wage_share") < 0.05) & level


def ponzi_debt(runs: Runs) -> Any:
    pairs = [(runs[f"{pricing}-011"], runs[f"{pricing}-010"]) for pricing in _PRICINGS]
    indebted = _all(_above(a.peak("debt_ratio"), b.peak("debt_ratio")) for a, b in pairs)
    return indebted & _above(runs["FC-011"].final("real_wage"), runs["FC-010"].final("real_wage"))


def structure_rises_and_falls(runs: Runs) -> Any:
    humped = _all(
        _above(runs[s].peak(name), np.maximum(runs[s].at(name, SETTLED), runs[s].final(name)))
        for s in _BASELINES
        for name in ("nepr", "entropy")
    )
    return humped & _all(
        _above(runs[f"{p}-100"].peak("entropy"), runs[f"{p}-000"].peak("entropy"))
        for p in _PRICINGS
    )


def _grows(run: Run) -> Any:
    gdp = run.series("real_gdp_common")
    return (gdp > _LEAST_GROWTH * np.minimum.accumulate(gdp, axis=1)).any(axis=1)


@dataclass(frozen=True)
class Conclusion:
    test: Callable[[Runs], Any]
    words: str
    scenarios: tuple[str, ...]
    peaks: tuple[str, ...] = ()  # series that must peak within the run, for it to be judged

    def can_judge(self, runs: Runs) -> Any:
        used = [runs[name] for name in self.scenarios]
        inner = (
            (run.time[0] < run.peak_time(name)) & (run.peak_time(name) < run.time[-1])
            for run in used
            for name in self.peaks
        )
        return _all([*(run.ran_to_the_end & _grows(run) for run in used), *inner])


CONCLUSIONS = (
    Conclusion(
        rebound, "Efficiency makes the economy larger and depletes the resource further", _MAIN
    ),
    Conclusion(
        overshoot,
        "Marginal cost pricing peaks higher than full cost, and ends lower",
        _BASELINES,
        ("extraction",),
    ),
    Conclusion(
        marginal_cost_decouples,
        "Marginal cost pricing gives more decoupling and more debt",
        _MAIN,
        ("decoupling", "debt_ratio"),
    ),
    Conclusion(
        depreciation_drives_decoupling,
        "That decoupling comes from unpriced depreciation, not interest",
        ("MC-000", *VARIANTS),
        ("decoupling",),
    ),
    Conclusion(
        decoupling_without_efficiency,
        "Relative decoupling follows peak growth, with no gain in efficiency",
        _BASELINES,
    ),
    Conclusion(
        order_of_peaks,
        "Profit and interest peak, then investment, then debt, then extraction",
        _BASELINES,
        _EVENTS,
    ),
    Conclusion(
        steady_state,
        "Full cost settles at neutral participation, with no debt or profit",
        ("FC-000",),
    ),
    Conclusion(
        bargaining_loss,
        "Without bargaining power, work rises, capital idles, and full-cost wages vanish",
        (*_BASELINES, "FC-010", "MC-010"),
    ),
    Conclusion(
        ponzi_debt,
        "Ponzi investment raises debt, and slows the fall of full-cost wages",
        ("FC-010", "FC-011", "MC-010", "MC-011"),
    ),
    Conclusion(
        structure_rises_and_falls,
        "NEPR and entropy rise and fall; efficiency raises peak entropy",
        _MAIN,
    ),
)
