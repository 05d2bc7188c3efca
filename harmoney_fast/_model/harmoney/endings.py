"""How an economy ends or breaks, judged by the kernel at every step that it accepts.

`v` holds the vitals of the step's end, and `seen` what is remembered of earlier steps. Values are
lanes here, so conditions are joined by `&` and `|`.
"""

from ..._jit import inlined, where
from ..outcomes import DIE_OFF_FRACTION, RUNAWAY_DEBT_RATIO
from .records import Flows, States, Value

COLLAPSE_FRACTION = 1e-6  # of the population or extraction of the start state
FEASIBILITY_SLACK = 1e-9  # of GDP: how far consumption may fall below zero by rounding


class Vitals:
    population: Value
    extraction: Value
    gdp: Value
    surplus: Value
    debt: Value
    least_consumption: Value


class Seen:
    """All of it is 0 when a member starts."""

    least_population: Value
    least_extraction: Value
    peak_population: Value
    infeasible: Value
    runaway: Value
    die_off: Value


@inlined
def take_vitals(s: States, f: Flows, v: Vitals) -> None:
    v.population, v.extraction, v.gdp, v.surplus = s.population, f.e.output, f.gdp, f.surplus
    v.debt = s.e.debt + s.g.debt
    v.least_consumption = min(f.e.consumption, f.g.consumption)


@inlined
def has_collapsed(v: Vitals, seen: Seen, first: bool) -> bool:
    seen.least_population = where(first, COLLAPSE_FRACTION * v.population, seen.least_population)
    seen.least_extraction = where(first, COLLAPSE_FRACTION * v.extraction, seen.least_extraction)
    dwindled = (v.population < seen.least_population) | (v.extraction < seen.least_extraction)
    return dwindled | (v.gdp <= 0.0) | (v.surplus <= 0.0)


@inlined
def raise_flags(v: Vitals, seen: Seen, accepted: bool, counted: bool) -> None:
    """`counted` leaves out the spin-up, which no series shows."""
    short = v.least_consumption < -FEASIBILITY_SLACK * v.gdp
    seen.infeasible = where(accepted & short, 1.0, seen.infeasible)
    ran_away = abs(v.debt) > RUNAWAY_DEBT_RATIO * abs(v.gdp)
    seen.runaway = where(counted & ran_away, 1.0, seen.runaway)
    peak = where(counted, max(seen.peak_population, v.population), seen.peak_population)
    seen.peak_population = peak
    seen.die_off = where(counted & (v.population < DIE_OFF_FRACTION * peak), 1.0, seen.die_off)
