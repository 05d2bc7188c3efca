"""The longer formulas of outputs. `v` holds every quantity by name."""

from typing import Any

import numpy as np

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
