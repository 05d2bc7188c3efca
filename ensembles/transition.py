"""A transition: a growing part of extraction's capital draws on a source that does not deplete.

A share of the capital that the sector builds is renewable. Its yield does not depend on the stock,
but falls as the best sites fill. This extension is ours, not King's, and its numbers are not
estimates.

    harmoney run baseline.toml --model transition.py
"""

import harmoney_fast as hf

YIELD = "resources/(goods year)"

model = hf.Model("HARMONEY with a renewable source")
model.parameter("green_investment", 0.5, low=0, high=1, meaning="renewable share of new capital")
model.parameter("best_yield", 0.7, low=0.01, unit=YIELD, meaning="yield of the best sites")
model.parameter("sites", 40, low=0.1, unit="goods", meaning="renewable capital at half that yield")
model.state("green_share", 0, low=0, high=1, meaning="renewable share of extraction's capital")
stock_yield = model.original("extraction_yield")


@model.rate("green_share")
def green_share(t, s, p, f):
    return f.built_e / s.capital_e * (p.green_investment - s.green_share)


@model.output("green_yield", unit=YIELD, meaning="yield of renewable capital")
def green_yield(t, s, p):
    return p.best_yield * p.sites / (p.sites + s.green_share * s.capital_e)


@model.output("fossil_use", unit="resources/year", meaning="extraction from the stock")
def fossil_use(t, s, p, f):
    return (1 - s.green_share) * stock_yield(t, s, p, f) * s.capital_e * f.cu_e


@model.replaces("extraction_yield")
def extraction_yield(t, s, p, f):
    return (1 - s.green_share) * stock_yield(t, s, p, f) + s.green_share * f.green_yield


@model.replaces("depletion")
def depletion(t, s, p, f):
    return f.fossil_use
