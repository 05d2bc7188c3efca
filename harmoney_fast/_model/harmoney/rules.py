"""The behavioural rules of HARMONEY v1.1, with their equation numbers in King (2021).

Each takes the time, the states, the parameters and the flows, and a user's model may replace it.
A rule that is handed a sector's records is used once for each sector.
"""

from math import exp

from ..._jit import inlined
from .records import Flows, Parameters, SectorFlows, SectorParameters, SectorStates, States, Value
from .utilization import utilization_table


@inlined
def share(x: Value) -> Value:
    return min(max(x, 0.0), 1.0)


@inlined
def logistic(x: Value) -> Value:
    return 1.0 / (1.0 + exp(-x))


@inlined
def regeneration(t: Value, s: States, p: Parameters, f: Flows) -> Value:
    """Resources that grow back in a year (equation 1)."""
    return p.gamma * s.resources * (f.resource_capacity - s.resources)


@inlined
def extraction_yield(t: Value, s: States, p: Parameters, f: Flows) -> Value:
    """Resources that a unit of extraction capital yields in a year at full use (equation 2)."""
    return f.extraction_factor * s.resources


@inlined
def depletion(t: Value, s: States, p: Parameters, f: Flows) -> Value:
    """Resources that the stock loses in a year (equation 1)."""
    return f.e.output


@inlined
def fuel_use(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> Value:
    """Resources to operate a unit of capital for a year (equations S.12 and S.13)."""
    at_zero = logistic(-p.eta_steepness * p.eta_midpoint)
    now = logistic(p.eta_steepness * (s.cumulative_investment - p.eta_midpoint))
    return p.eta - p.eta * p.eta_drop * (now - at_zero) / (1.0 - at_zero)


@inlined
def utilization(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> Value:
    """The utilization that a sector aims at, which `cu_planned` follows (equation S.6)."""
    return utilization_table(p.ic_ref / s.coverage)


@inlined
def investment(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> Value:
    """Money that a sector invests in a year, whether or not it is built (equation 16)."""
    return max(p.kappa_0 * f.depreciation + p.kappa_1 * s.profit_lag, 0.0)


@inlined
def ponzi_fraction(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> Value:
    """The share of investment that builds nothing (equation 19)."""
    return share(p.a_ponzi * (p.cu_ref - f.cu) / p.cu_ref)


@inlined
def death_rate(t: Value, s: States, p: Parameters, f: Flows) -> Value:
    """Deaths per person in a year (equation S.3)."""
    hunger = share(1.0 - f.e.consumption / f.e.price / s.population / p.s)
    return p.alpha_min + hunger * (p.alpha_max - p.alpha_min)


@inlined
def price(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> Value:
    """The change of a sector's price in a year (equation 22)."""
    return ((1.0 + p.mu) * f.unit_cost - f.price) / p.tau_p


@inlined
def phillips(t: Value, s: States, p: Parameters, f: Flows) -> Value:
    """The growth rate of wages that employment brings, before bargaining (equation S.7)."""
    span = p.phi_0 - p.phi_min
    return span * exp(p.phi_s * (f.participation - p.lambda_n_0) / span) + p.phi_min


ECONOMY_RULES = ("regeneration", "extraction_yield", "depletion", "death_rate", "phillips")
SECTOR_RULES = ("fuel_use", "utilization", "investment", "ponzi_fraction", "price")
