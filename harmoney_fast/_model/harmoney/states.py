"""The table of states, with the paper's two start states."""

from ..quantities import ANY, NOT_NEGATIVE, POSITIVE, SHARE_ABOVE_ZERO, Form, State, both

S, MONEY, LOG = State, Form.IN_GOODS, Form.AS_LOG

# fmt: off
_TABLE = (
    S("resources", 95.117, 98.235, POSITIVE, "resources", "resource stock in the environment"),
    S("population", 18.240, 6.928, POSITIVE, "people", "population"),
    S("inventory_e", 1.129, 0.427, NOT_NEGATIVE, "resources", "inventory of resources"),
    S("inventory_g", 1.531, 0.596, NOT_NEGATIVE, "goods", "inventory of goods"),
    S("capital_e", 7.980, 2.883, POSITIVE, "goods", "capital (extraction sector)"),
    S("capital_g", 11.116, 4.276, POSITIVE, "goods", "capital (goods sector)"),
    S("debt_e", 0.001, 0.001, ANY, "money", "debt (extraction sector)", MONEY),
    S("debt_g", 0.001, 0.001, ANY, "money", "debt (goods sector)", MONEY),
    S("wage", 1.038, 0.941, POSITIVE, "money/(people year)", "wage", MONEY),
    S("price_e", 2.069, 1.85, POSITIVE, "money/resources", "price of resources", MONEY),
    S("price_g", 2.178, 1.963, POSITIVE, "money/goods", "price of goods", LOG),
    S("cu_planned_e", 0.85, 0.85, SHARE_ABOVE_ZERO, "1", "planned utilization (extraction sector)"),
    S("cu_planned_g", 0.85, 0.85, SHARE_ABOVE_ZERO, "1", "planned utilization (goods sector)"),
    S("coverage_e", 1, 1, POSITIVE, "1", "perceived inventory coverage of resources"),
    S("coverage_g", 1, 1, POSITIVE, "1", "perceived inventory coverage of goods"),
    S("value_added_lag_e", 4.727, 1.683, ANY, "money/year", "lagged value added (extraction sector)", MONEY),
    S("value_added_lag_g", 6.427, 2.366, ANY, "money/year", "lagged value added (goods sector)", MONEY),
    S("profit_lag_e", 0.0002, 0.0002, ANY, "money/year", "lagged profit (extraction sector)", MONEY),
    S("profit_lag_g", 0.0003, 0.0002, ANY, "money/year", "lagged profit (goods sector)", MONEY),
    S("inventory_value_lag_e", 2.067, 0.699, NOT_NEGATIVE, "money", "lagged value of the inventory of resources", MONEY),
    S("inventory_value_lag_g", 2.950, 1.036, NOT_NEGATIVE, "money", "lagged value of the inventory of goods", MONEY),
    S("labor_lag_e", 4.645, 1.733, NOT_NEGATIVE, "people", "lagged labour (extraction sector)"),
    S("labor_lag_g", 6.299, 2.423, NOT_NEGATIVE, "people", "lagged labour (goods sector)"),
    S("cumulative_investment_e", 0, 0, NOT_NEGATIVE, "goods", "capital built so far (extraction sector)"),
    S("cumulative_investment_g", 0, 0, NOT_NEGATIVE, "goods", "capital built so far (goods sector)"),
    S("cpi", 1, 1, POSITIVE, "1", "consumer price index", LOG),
)
# fmt: on

STATES = {state.name: state for state in _TABLE}
# A bare name such as debt stands for that state of each sector.
BARE_STATES = {name[:-2]: both(name[:-2]) for name in STATES if name.endswith("_e")}
