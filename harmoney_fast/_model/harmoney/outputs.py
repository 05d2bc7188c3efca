"""The table of outputs.

An output with no formula is a state, or a flow that equations.py sets. A formula reads states,
flows, parameters and other outputs from `v`, all with money in units of the current price of
goods. It is compiled with the equations, and obeys their rules.
"""

from typing import Any

import numpy as np

from ..quantities import Form, Output, per_sector
from .records import Value
from .states import STATES


def mode(v: Any) -> Any:
    """Which thresholds bind. Comparing NaN gives False, so `0 * staffed` brings the NaN back."""
    labour, resources, goods = (
        v.staffed < 1,
        v.fuelled_goods < v.staffed_goods,
        v.room < v.after_fuel,
    )
    return labour + 2.0 * resources + 4.0 * goods + 0.0 * v.staffed


def real_gdp(v: Any) -> Any:
    return v.base_price_e * v.net_output_e / v.price_e + v.base_price_g * v.net_output_g


def real_gdp_common(v: Any) -> Any:
    resources = STATES["price_e"].full_cost * v.net_output_e / v.price_e
    return resources + STATES["price_g"].full_cost * v.net_output_g


def ponzi_spending(v: Any) -> Any:
    return v.ponzi_fraction_e * v.investment_e + v.ponzi_fraction_g * v.investment_g


def unbuilt_spending(v: Any) -> Any:
    """Sector by sector, which gives exactly 0 where nothing is cut."""
    unbuilt_e = (1 - v.ponzi_fraction_e) * v.investment_e - v.built_e
    return unbuilt_e + ((1 - v.ponzi_fraction_g) * v.investment_g - v.built_g)


def bank_dividends(v: Any) -> Any:
    """Sector by sector, which gives exactly 0 where the two rates of interest are equal."""
    return (v.interest_e - v.r_m * v.debt_e) + (v.interest_g - v.r_m * v.debt_g)


def net_external_power_ratio(v: Any) -> Any:
    resources_per_good = v.a_eg / v.surplus
    return v.extraction / (resources_per_good * v.built_e + v.a_ee * v.extraction) - 1


def _bits(*flows: Value) -> Any:
    total = sum(flows[1:], flows[0])
    return -sum(flow / total * np.log2(flow / total) for flow in flows)


def entropy(v: Any) -> Any:
    return _bits(v.x_gg, v.x_ge, v.x_eg, v.x_ee)


def mutual_constraint(v: Any) -> Any:
    """The mutual information of seller and buyer."""
    sellers = _bits(v.x_gg + v.x_ge, v.x_eg + v.x_ee)
    buyers = _bits(v.x_gg + v.x_eg, v.x_ge + v.x_ee)
    return sellers + buyers - v.entropy


Out, MONEY = Output, Form.IN_GOODS

# fmt: off
_PHYSICAL = (
    Out("extraction", "resources/year", "resource extraction", lambda v: v.output_e),
    Out("goods_output", "goods/year", "gross output of goods", lambda v: v.output_g),
    Out("capital", "goods", "capital of both sectors", lambda v: v.capital_e + v.capital_g),
    Out("labor", "people", "labour of both sectors"),
    Out("participation", "1", "share of the population that works"),
    Out("mode", "1", "thresholds that bind: 1 labour + 2 resources + 4 goods", mode, is_signed=True),
    Out("death_rate", "1/year", "death rate"),
    Out("a_ee", "1", "resources used per unit extracted"),
    Out("a_eg", "resources/goods", "resources used per unit of goods"),
    Out("extraction_factor", "1/(goods year)", "extraction factor delta_y(t)"),
    Out("resource_capacity", "resources", "largest resource stock lambda_y(t)"),
    Out("bargaining_power", "1", "bargaining power of labour", is_signed=True),
    *per_sector(Out("cu", "1", "capacity utilization")),
    *per_sector(Out("fuel_use", "resources/(goods year)", "resources to operate capital")),
    *per_sector(Out("labor", "people", "labour")),
    *per_sector(Out("ponzi_fraction", "1", "share of investment that is Ponzi", is_signed=True)),
    Out("net_investment", "goods/year", "capital built less depreciation", lambda v: v.built_e + v.built_g - v.depreciation_e - v.depreciation_g, is_signed=True),
    Out("resources_per_person", "resources/(people year)", "household resources per person", lambda v: v.consumption_e / v.price_e / v.population),
    Out("goods_per_person", "goods/(people year)", "household goods per person", lambda v: v.consumption_g / v.population, is_signed=True),
    Out("extraction_per_person", "resources/(people year)", "extraction per person", lambda v: v.extraction / v.population),
)

_REAL_MONEY = (
    Out("real_gdp", "money/year", "GDP at the prices of t = 0", real_gdp),
    Out("real_gdp_common", "money/year", "GDP at the full-cost start prices", real_gdp_common),
    Out("real_wage", "money/(people year)", "real wage", lambda v: v.wage / v.deflator),
    Out("real_price_e", "money/resources", "real price of resources", lambda v: v.price_e / v.deflator),
    Out("real_price_g", "money/goods", "real price of goods", lambda v: 1 / v.deflator),
    Out("real_debt", "money", "real debt", lambda v: (v.debt_e + v.debt_g) / v.deflator, is_signed=True),
    Out("real_investment", "money/year", "real value of the capital built", lambda v: (v.built_e + v.built_g) / v.deflator, is_signed=True),
    Out("real_consumption", "money/year", "real household consumption", lambda v: (v.consumption_e + v.consumption_g) / v.deflator),
    Out("ponzi_investment", "money/year", "real Ponzi investment", lambda v: ponzi_spending(v) / v.deflator, is_signed=True),
    Out("unbuilt_investment", "money/year", "real investment that a floor kept from being built", lambda v: unbuilt_spending(v) / v.deflator, is_signed=True),
    Out("labor_productivity", "money/(people year)", "real GDP per worker", lambda v: v.real_gdp / v.labor),
    Out("net_labor_productivity", "money/(people year)", "real GDP less depreciation, per worker", lambda v: v.labor_productivity * (1 - v.depreciation_share)),
)

_SHARES = (
    Out("debt_ratio", "year", "debt over GDP", lambda v: (v.debt_e + v.debt_g) / v.gdp, is_signed=True),
    Out("wage_share", "1", "wage share of GDP", lambda v: v.wage * v.labor / v.gdp),
    Out("profit_share", "1", "profit share of GDP", lambda v: (v.profit_e + v.profit_g) / v.gdp, is_signed=True),
    Out("interest_share", "1", "interest share of GDP", lambda v: (v.interest_e + v.interest_g) / v.gdp, is_signed=True),
    Out("profit_interest_share", "1", "profit plus interest share of GDP", lambda v: v.profit_share + v.interest_share, is_signed=True),
    Out("depreciation_share", "1", "depreciation share of GDP", lambda v: (v.depreciation_e + v.depreciation_g) / v.gdp),
    Out("extraction_output_share", "1", "extraction's share of net output", lambda v: v.net_output_e / v.gdp),
    Out("extraction_value_share", "1", "extraction's share of value added", lambda v: v.value_added_e / v.gdp),
    Out("extraction_spending_share", "1", "spending by extraction over GDP", lambda v: (v.x_ge + v.x_ee) / v.gdp),
    Out("resource_spending_share", "1", "spending on resources over GDP", lambda v: (v.x_eg + v.x_ee + v.consumption_e) / v.gdp),
)

_STRUCTURE_AND_GROWTH = (
    Out("nepr", "1", "net external power ratio of extraction", net_external_power_ratio, is_signed=True),
    Out("npr", "1", "net power ratio of the economy", lambda v: 1 / ((1 - v.a_gg) / v.surplus - 1)),
    Out("gpr", "1", "gross power ratio of the economy", lambda v: v.npr + 1),
    Out("npr_limit", "1", "upper limit of the net power ratio", lambda v: (1 - v.a_ee) / v.a_ee),
    Out("entropy", "bit", "information entropy of transactions", entropy),
    Out("mutual_constraint", "bit", "mutual constraint of transactions", mutual_constraint),
    Out("conditional_entropy", "bit", "conditional entropy of transactions", lambda v: v.entropy - v.mutual_constraint),
    Out("extraction_growth", "1/year", "growth rate of extraction", lambda v: v.extraction, is_growth=True, is_signed=True),
    Out("gdp_growth", "1/year", "growth rate of real GDP", lambda v: v.real_gdp, is_growth=True, is_signed=True),
    Out("decoupling", "1/year", "growth of GDP less growth of extraction", lambda v: v.real_gdp / v.extraction, is_growth=True, is_signed=True),
    Out("inflation", "1/year", "consumer price inflation", is_signed=True),
)

_NOMINAL_MONEY = (
    Out("nominal_gdp", "money/year", "nominal GDP", lambda v: v.gdp, MONEY),
    Out("deflator", "1", "GDP deflator", lambda v: v.gdp / v.real_gdp, MONEY, is_index=True),
    Out("x_gg", "money/year", "goods bought by the goods sector", lambda v: v.a_gg * v.output_g, MONEY),
    Out("x_ge", "money/year", "goods bought by the extraction sector", lambda v: v.a_ge * v.output_e, MONEY),
    Out("x_eg", "money/year", "resources bought by the goods sector", lambda v: v.price_e * v.a_eg * v.output_g, MONEY),
    Out("x_ee", "money/year", "resources bought by the extraction sector", lambda v: v.price_e * v.a_ee * v.output_e, MONEY),
    *per_sector(Out("unit_cost", "money/{product}", "unit cost", form=MONEY)),
    *per_sector(Out("net_output", "money/year", "net output", form=MONEY)),
    *per_sector(Out("value_added", "money/year", "value added", form=MONEY, is_signed=True)),
    *per_sector(Out("profit", "money/year", "profit", form=MONEY, is_signed=True)),
    Out("consumption_e", "money/year", "household consumption (extraction sector)", form=MONEY),
    Out("consumption_g", "money/year", "household consumption (goods sector)", form=MONEY, is_signed=True),
    *per_sector(Out("investment", "money/year", "investment, built or not", form=MONEY, is_signed=True)),
    *per_sector(Out("built", "money/year", "value of the capital built", form=MONEY, is_signed=True)),
    *per_sector(Out("inventory_change", "money/year", "change in the value of inventory", form=MONEY, is_signed=True)),
    Out("deposits", "money", "household deposits", lambda v: v.debt_e + v.debt_g, MONEY, is_signed=True),
    Out("bank_dividends", "money/year", "bank dividends", bank_dividends, MONEY, is_signed=True),
)

# What the accounts need beside the outputs. Users' equations may read these too.
_BOOKED = (
    *per_sector(Out("interest", "money/year", "interest paid", form=MONEY, is_signed=True)),
    *per_sector(Out("depreciation", "money/year", "value of the capital worn out", form=MONEY)),
    *per_sector(Out("debt_change", "money/year", "change of debt", form=MONEY, is_signed=True)),
    *per_sector(Out("capital_change", "money/year", "value of the change of capital", form=MONEY, is_signed=True)),
)
# fmt: on

BOOKED = {output.name: output for output in _BOOKED}
_OF_STATES = tuple(state.as_output() for state in STATES.values())
OUTPUTS = {
    output.name: output
    for table in (
        _OF_STATES,
        _PHYSICAL,
        _REAL_MONEY,
        _SHARES,
        _STRUCTURE_AND_GROWTH,
        _NOMINAL_MONEY,
    )
    for output in table
}

DEFAULT_OUTPUTS = (
    "resources",
    "population",
    "capital",
    "extraction",
    "real_gdp",
    "participation",
    "debt_ratio",
    "wage_share",
)
