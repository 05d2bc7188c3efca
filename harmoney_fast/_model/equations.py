"""The equations of HARMONEY v1.1 (King 2021), in order of evaluation. See docs/model.md.

Every function takes some of these records, whose fields have the names of the tables:

    p      parameters, and the CONSTANTS below
    s      states
    f      flows: the outputs that have no formula in outputs.py, and the INTERMEDIATES below
    rate   d(state)/dt

`p.e.mu` is `p.mu_e`, so a function that is handed `p.e` or `p.g` serves either sector.

Money is counted in units of the current price of goods. So `f.g.price` is 1, and the engine
takes `rate.log_price_g` times the state off the rate of each money state.

A value here stands for several members at once. Hence there is no `if`: use min, max or
np.where.
"""

from math import exp
from typing import Any

import numpy as np

from .._jit import inlined
from .lookup import utilization_table
from .sectors import both

Record = Any
Value = Any

COLLAPSE_FRACTION = 1e-6  # of the population or extraction of the start state
FEASIBILITY_SLACK = 1e-9  # of GDP: how far consumption may fall below zero by rounding

CONSTANTS = (
    "logistic_at_zero",
    "logistic_span",
    "goods_surplus",
    "phillips_span",
    "start_log_price_g",
    "clock_running",
    *both("base_price"),
)
INTERMEDIATES = (
    "staffed",
    "staffed_goods",
    "fuelled_goods",
    "after_fuel",
    "room",
    "surplus",
    "gdp",
    *both("price", "output", "depreciation", "interest", "input_cost", "price_change"),
)


@inlined
def set_constants(p: Record) -> None:
    """What depends on the parameters alone is computed once per member."""
    p.logistic_at_zero = 1.0 / (1.0 + exp(p.eta_steepness * p.eta_midpoint))
    p.logistic_span = 1.0 - p.logistic_at_zero
    p.goods_surplus = 1.0 - p.a_gg
    p.phillips_span = p.phi_0 - p.phi_min


@inlined
def start_clock(s: Record, p: Record, starting: Value, spun_up: Value) -> None:
    """At t = 0: undo the inflation of a spin-up, and fix the base prices of real GDP."""
    s.log_price_g = np.where(spun_up, p.start_log_price_g, s.log_price_g)
    s.log_cpi = np.where(spun_up, 0.0, s.log_cpi)
    p.clock_running = np.where(starting, 1.0, p.clock_running)
    p.g.base_price = exp(p.start_log_price_g)
    p.e.base_price = np.where(starting, s.price_e * p.g.base_price, p.e.base_price)


@inlined
def fuel_use(s: Record, p: Record, economy: Record) -> Value:
    """Resources to operate a sector's capital: they fall as the sector invests."""
    logistic = 1.0 / (
        1.0 + exp(economy.eta_steepness * (economy.eta_midpoint - s.cumulative_investment))
    )
    learned = (logistic - economy.logistic_at_zero) / economy.logistic_span
    return p.eta * (1.0 - p.eta_drop * learned)


@inlined
def forcing(t: Value, s: Record, p: Record, f: Record) -> None:
    """What is imposed from outside, and the technical coefficients that follow."""
    x = 3.0 * max(t, 0.0) / p.rise_delay
    rise = 1.0 - exp(-x) * (1.0 + x * (1.0 + 0.5 * x))
    f.extraction_factor = p.delta_y * (1.0 + p.delta_y_rise * rise)
    f.resource_capacity = p.lambda_y * (1.0 + p.lambda_y_rise * rise)
    lost = min(max((t - p.bargaining_start) / p.bargaining_years, 0.0), 1.0)
    f.bargaining_power = 1.0 - p.bargaining_loss * lost
    f.e.fuel_use = fuel_use(s.e, p.e, p)
    f.g.fuel_use = fuel_use(s.g, p.g, p)
    f.a_ee = f.e.fuel_use / (f.extraction_factor * s.resources)
    f.a_eg = (f.g.fuel_use + p.y_xg) * p.nu_g


@inlined
def costs(s: Record, p: Record, f: Record, wage: Value, economy: Record) -> None:
    """A sector's costs, and its income once its output and the cost of its inputs are known."""
    f.labor = f.output / p.a
    f.depreciation = economy.delta * s.capital
    f.interest = economy.r_l * s.debt
    fixed = economy.interest_in_cost * f.interest + economy.depreciation_in_cost * f.depreciation
    f.unit_cost = f.input_cost + wage / p.a + fixed / f.output
    f.inventory_change = (f.unit_cost * s.inventory - s.inventory_value_lag) / p.tau_p
    f.value_added = f.output * (f.price - f.input_cost)
    f.profit = f.value_added - wage * f.labor - f.interest - f.depreciation
    f.price_change = ((1.0 + p.mu) * f.unit_cost - f.price) / p.tau_p


@inlined
def production(s: Record, p: Record, f: Record) -> None:
    """Output, limited first by labour and then by resources, and its value."""
    e, g = f.e, f.g
    e.price = s.price_e
    g.price = 1.0

    # Threshold 1: there are only so many workers.
    planned_extraction = f.extraction_factor * s.resources * s.e.capital * s.e.cu_planned
    planned_goods = s.g.capital * s.g.cu_planned / p.nu_g
    jobs = planned_extraction / p.e.a + planned_goods / p.g.a
    f.staffed = min(p.lambda_n_max * s.population / jobs, 1.0)
    e.output = f.staffed * planned_extraction
    f.staffed_goods = f.staffed * planned_goods
    e.input_cost = e.price * f.a_ee + g.price * p.a_ge
    costs(s.e, p.e, e, s.wage, p)

    # Threshold 2: households keep a least amount of resources; the goods sector gets the rest.
    net_extraction = e.output * (1.0 - f.a_ee)
    spare = net_extraction - e.inventory_change / e.price - p.rho_e * s.population
    f.fuelled_goods = spare / f.a_eg
    least_goods = p.a_ge * e.output / p.goods_surplus
    g.output = min(max(f.fuelled_goods, least_goods), f.staffed_goods)
    g.input_cost = g.price * p.a_gg + e.price * f.a_eg
    costs(s.g, p.g, g, s.wage, p)

    e.cu = f.staffed * s.e.cu_planned
    g.cu = g.output * p.nu_g / s.g.capital
    e.net_output = e.price * (net_extraction - f.a_eg * g.output)
    g.net_output = g.price * (g.output * p.goods_surplus - p.a_ge * e.output)
    f.gdp = e.net_output + g.net_output
    f.surplus = (1.0 - f.a_ee) * p.goods_surplus - f.a_eg * p.a_ge
    f.labor = e.labor + g.labor
    f.participation = f.labor / s.population


@inlined
def plan_investment(s: Record, p: Record, f: Record) -> Value:
    """Set a sector's investment, and return the part that is meant to build capital."""
    f.investment = max(p.kappa_0 * f.depreciation + p.kappa_1 * s.profit_lag, 0.0)
    f.ponzi_fraction = min(max(p.a_ponzi * (1.0 - f.cu / p.cu_ref), 0.0), 1.0)
    return (1.0 - f.ponzi_fraction) * f.investment


@inlined
def spending(s: Record, p: Record, f: Record) -> None:
    """Investment, limited by goods, and what is left for households."""
    e, g = f.e, f.g
    wanted_e = plan_investment(s.e, p.e, e)
    wanted_g = plan_investment(s.g, p.g, g)
    wanted = wanted_e + wanted_g

    # Threshold 3: households keep a least amount of goods; investment gets the rest.
    f.after_fuel = wanted - g.price * p.goods_surplus * (f.staffed_goods - g.output)
    f.room = g.net_output - g.inventory_change - p.rho_g * s.population * g.price
    built = max(min(f.after_fuel, f.room), 0.0)
    built_share = np.where(wanted > 0.0, built / wanted, 0.0)
    e.built = wanted_e * built_share
    g.built = wanted_g * built_share

    e.consumption = e.net_output - e.inventory_change
    g.consumption = g.net_output - built - g.inventory_change
    hunger = min(max(1.0 - e.consumption / e.price / s.population / p.s, 0.0), 1.0)
    f.death_rate = p.alpha_min + hunger * (p.alpha_max - p.alpha_min)

    basket_e = max(e.consumption, 0.0)
    basket = basket_e + max(g.consumption, 0.0)
    weight_e = np.where(basket > 0.0, basket_e / basket, 0.5)
    inflation_g = g.price_change / g.price
    f.inflation = inflation_g + weight_e * (e.price_change / e.price - inflation_g)


@inlined
def sector_rates(s: Record, p: Record, f: Record, economy: Record, rate: Record) -> None:
    """Rates of the states that each sector has. Goods cost 1, so `built` is physical too."""
    demand = f.output - f.inventory_change / f.price
    rate.inventory = (p.ic_ref - s.coverage) * demand
    rate.coverage = (s.inventory / p.tau_ic / demand - s.coverage) / p.tau_ic
    rate.cu_planned = (utilization_table(p.ic_ref / s.coverage) - s.cu_planned) / p.tau_cu
    rate.capital = f.built - f.depreciation
    rate.cumulative_investment = f.built * economy.clock_running
    rate.debt = f.investment - f.depreciation - f.profit
    rate.inventory_value_lag = f.inventory_change
    rate.value_added_lag = (f.value_added - s.value_added_lag) / p.tau_v
    rate.profit_lag = (f.profit - s.profit_lag) / p.tau_pi
    rate.labor_lag = (f.labor - s.labor_lag) / p.tau_p


@inlined
def state_rates(s: Record, p: Record, f: Record, rate: Record) -> None:
    """The right-hand side, once the flows are known."""
    sector_rates(s.e, p.e, f.e, p, rate.e)
    sector_rates(s.g, p.g, f.g, p, rate.g)
    population_growth = p.beta_n - f.death_rate
    rate.resources = p.gamma * s.resources * (f.resource_capacity - s.resources) - f.e.output
    rate.population = population_growth * s.population
    rate.price_e = f.e.price_change
    rate.log_price_g = f.g.price_change / f.g.price
    rate.log_cpi = f.inflation

    pressure = p.phi_s * (f.participation - p.lambda_n_0) / p.phillips_span
    phillips = p.phillips_span * exp(pressure) + p.phi_min
    participation_growth = (rate.e.labor_lag + rate.g.labor_lag) / f.labor - population_growth
    bargained = p.w_1 * f.inflation + p.w_2 * participation_growth
    rate.wage = s.wage * (phillips + f.bargaining_power * bargained)


@inlined
def headline(s: Record, p: Record, f: Record) -> None:
    """The default outputs that drive no state. Here they cost less than as formulas."""
    real_resources = p.e.base_price * f.e.net_output / f.e.price
    f.real_gdp = real_resources + p.g.base_price * f.g.net_output / f.g.price
    f.capital = s.e.capital + s.g.capital
    f.debt_ratio = (s.e.debt + s.g.debt) / f.gdp
    f.wage_share = s.wage * f.labor / f.gdp
