"""The equations of HARMONEY v1.1 (King 2021), in order of evaluation. See docs/model.md.

Numbers in brackets are the paper's equations. The records `s` (states), `p` (parameters), `f`
(flows) and `rate` are declared in records.py, and the behavioural rules are in rules.py.

Money is counted in units of the current price of goods, so `f.g.price` is 1.

These are plain Numba functions for one member. tracing.py records their arithmetic, and the
engine compiles it for several members at once. Hence there is no `if`: use min, max or where.
"""

from math import exp

from ..._jit import inlined, where
from . import rules
from .records import (
    Clock,
    Flows,
    Parameters,
    SectorFlows,
    SectorParameters,
    SectorStates,
    States,
    Value,
)


@inlined
def start_clock(s: States, clock: Clock, spun_up: bool) -> None:
    """At t = 0: undo the inflation of a spin-up, and fix the base prices of real GDP."""
    s.log_price_g = clock.start_log_price_g
    s.log_cpi = where(spun_up, 0.0, s.log_cpi)
    clock.running = 1.0
    clock.base_price_e = s.price_e * clock.base_price_g


@inlined
def forcing(t: Value, s: States, p: Parameters, f: Flows) -> None:
    """What is imposed from outside, and the technical coefficients that follow (4)."""
    x = 3.0 * t / p.rise_delay
    rise = 1.0 - exp(-x) * (1.0 + x * (1.0 + 0.5 * x))
    f.extraction_factor = p.delta_y * (1.0 + p.delta_y_rise * rise)
    f.resource_capacity = p.lambda_y * (1.0 + p.lambda_y_rise * rise)
    lost = rules.share((t - p.bargaining_start) / p.bargaining_years)
    f.bargaining_power = 1.0 - p.bargaining_loss * lost
    f.e.fuel_use = rules.fuel_use(t, s.e, p.e, f.e)
    f.g.fuel_use = rules.fuel_use(t, s.g, p.g, f.g)
    f.extraction_yield = rules.extraction_yield(t, s, p, f)
    f.a_ee = f.e.fuel_use / f.extraction_yield
    f.a_eg = (f.g.fuel_use + p.y_xg) * p.nu_g


@inlined
def costs(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> None:
    """A sector's costs (23, 24) and income, once its output and its inputs are known."""
    f.labor = f.output / p.a
    f.depreciation = p.delta * s.capital
    f.interest = p.r_l * s.debt
    fixed = p.interest_in_cost * f.interest + p.depreciation_in_cost * f.depreciation
    f.unit_cost = f.input_cost + s.wage / p.a + fixed / f.output
    f.inventory_change = (f.unit_cost * s.inventory - s.inventory_value_lag) / p.tau_p
    f.value_added = f.output * (f.price - f.input_cost)
    f.profit = f.value_added - s.wage * f.labor - f.interest - f.depreciation
    f.price_change = rules.price(t, s, p, f)


@inlined
def production(t: Value, s: States, p: Parameters, f: Flows) -> None:
    """Output (2, 3), limited first by labour and then by resources, and its value (7)."""
    e, g = f.e, f.g
    e.price = s.price_e
    g.price = 1.0

    # Threshold 1: there are only so many workers.
    planned_extraction = f.extraction_yield * s.e.capital * s.e.cu_planned
    planned_goods = s.g.capital * s.g.cu_planned / p.nu_g
    jobs = planned_extraction / p.e.a + planned_goods / p.g.a
    f.staffed = min(p.lambda_n_max * s.population / jobs, 1.0)
    e.output = f.staffed * planned_extraction
    e.cu = f.staffed * s.e.cu_planned
    f.staffed_goods = f.staffed * planned_goods
    e.input_cost = e.price * f.a_ee + g.price * p.a_ge
    costs(t, s.e, p.e, e)

    # Threshold 2: households keep a least amount of resources; the goods sector gets the rest.
    net_extraction = e.output * (1.0 - f.a_ee)
    spare = net_extraction - e.inventory_change / e.price - p.rho_e * s.population
    f.fuelled_goods = spare / f.a_eg
    least_goods = p.a_ge * e.output / (1.0 - p.a_gg)
    g.output = min(max(f.fuelled_goods, least_goods), f.staffed_goods)
    g.cu = g.output * p.nu_g / s.g.capital
    g.input_cost = g.price * p.a_gg + e.price * f.a_eg
    costs(t, s.g, p.g, g)

    e.net_output = e.price * (net_extraction - f.a_eg * g.output)
    g.net_output = g.price * (g.output * (1.0 - p.a_gg) - p.a_ge * e.output)
    f.gdp = e.net_output + g.net_output
    f.surplus = (1.0 - f.a_ee) * (1.0 - p.a_gg) - f.a_eg * p.a_ge
    f.labor = e.labor + g.labor
    f.participation = f.labor / s.population


@inlined
def plan_investment(t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows) -> None:
    """A sector's investment, and the part that is meant to build capital (17)."""
    f.investment = rules.investment(t, s, p, f)
    f.ponzi_fraction = rules.ponzi_fraction(t, s, p, f)
    f.to_build = (1.0 - f.ponzi_fraction) * f.investment


@inlined
def spending(t: Value, s: States, p: Parameters, f: Flows) -> None:
    """Investment, limited by goods; what is left for households (10, 11); inflation (15)."""
    e, g = f.e, f.g
    plan_investment(t, s.e, p.e, e)
    plan_investment(t, s.g, p.g, g)
    wanted = e.to_build + g.to_build

    # Threshold 3: households keep a least amount of goods; investment gets the rest.
    f.after_fuel = wanted - g.price * (1.0 - p.a_gg) * (f.staffed_goods - g.output)
    for_sale = g.net_output - g.inventory_change
    f.room = for_sale - p.rho_g * s.population * g.price
    built = max(min(f.after_fuel, f.room), 0.0)
    built_share = where(wanted > 0.0, built / wanted, 0.0)
    e.built = e.to_build * built_share
    g.built = g.to_build * built_share

    e.consumption = e.net_output - e.inventory_change
    g.consumption = for_sale - built
    f.death_rate = rules.death_rate(t, s, p, f)

    basket_e = max(e.consumption, 0.0)
    basket = basket_e + max(g.consumption, 0.0)
    weight_e = where(basket > 0.0, basket_e / basket, 0.5)
    inflation_g = g.price_change / g.price
    f.inflation = inflation_g + weight_e * (e.price_change / e.price - inflation_g)


@inlined
def sector_rates(
    t: Value, s: SectorStates, p: SectorParameters, f: SectorFlows, clock: Clock, rate: SectorStates
) -> None:
    """Rates of the states that each sector has. Goods cost 1, so `built` is physical too."""
    demand = f.output - f.inventory_change / f.price
    rate.inventory = (p.ic_ref - s.coverage) * demand  # 5, 6
    rate.coverage = (s.inventory / p.tau_ic / demand - s.coverage) / p.tau_ic  # S.4, S.5
    rate.cu_planned = (rules.utilization(t, s, p, f) - s.cu_planned) / p.tau_cu
    rate.capital = f.built - f.depreciation  # 20
    rate.cumulative_investment = f.built * clock.running  # S.14
    rate.debt = f.investment - f.depreciation - f.profit  # 13
    rate.inventory_value_lag = f.inventory_change
    rate.value_added_lag = (f.value_added - s.value_added_lag) / p.tau_v  # S.8, as are the next
    rate.profit_lag = (f.profit - s.profit_lag) / p.tau_pi
    rate.labor_lag = (f.labor - s.labor_lag) / p.tau_p


@inlined
def right_hand_side(
    t: Value, s: States, p: Parameters, f: Flows, clock: Clock, rate: States
) -> None:
    """Set every flow and rate. The rate of money is its nominal change, in today's goods."""
    forcing(t, s, p, f)
    production(t, s, p, f)
    spending(t, s, p, f)
    sector_rates(t, s.e, p.e, f.e, clock, rate.e)
    sector_rates(t, s.g, p.g, f.g, clock, rate.g)
    f.depletion = rules.depletion(t, s, p, f)
    rate.resources = rules.regeneration(t, s, p, f) - f.depletion  # 1
    population_growth = p.beta_n - f.death_rate
    rate.population = population_growth * s.population  # 12
    rate.price_e = f.e.price_change
    rate.log_price_g = f.g.price_change / f.g.price
    rate.log_cpi = f.inflation

    participation_growth = (rate.e.labor_lag + rate.g.labor_lag) / f.labor - population_growth
    bargained = p.w_1 * f.inflation + p.w_2 * participation_growth
    rate.wage = s.wage * (rules.phillips(t, s, p, f) + f.bargaining_power * bargained)  # 14
