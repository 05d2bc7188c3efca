"""A tax on extraction. Its revenue is paid out, subsidises the goods sector, or is saved.

This extension is ours, not King's, and its numbers are not estimates. In HARMONEY nobody buys less
when a price rises, so here the fuel that capital needs falls with the price of resources.

    harmoney run baseline.toml --model carbon_tax.py
"""

import harmoney_fast as hf

model = hf.Model("HARMONEY with a carbon tax")
model.parameter("tax", 0.05, low=0, unit="goods/resources", meaning="tax on extraction")
model.parameter("paid_out", 0.7, low=0, high=1, meaning="share of the revenue for households")
model.parameter("subsidised", 0.2, low=0, high=1, meaning="share of the revenue for goods firms")
model.parameter("price_response", 0.3, low=0, high=1, meaning="elasticity of fuel use to price")
model.parameter("usual_price", 0.95, low=0.01, unit="goods/resources", meaning="price at usual use")
model.sector("government")
usual_fuel_use = model.original("fuel_use")


@model.payment("carbon_tax", payer="firms_e", payee="government", cost=True)
def carbon_tax(t, s, p, f):
    return p.tax * f.extraction


@model.payment("dividend", payer="government", payee="households")
def dividend(t, s, p, f):
    return p.paid_out * f.carbon_tax


@model.payment("subsidy", payer="government", payee="firms_g", cost=True)
def subsidy(t, s, p, f):
    return p.subsidised * f.carbon_tax


@model.replaces("fuel_use")
def fuel_use(t, s, p, f):
    dearer = s.price_e / p.usual_price - 1
    return usual_fuel_use(t, s, p, f) / (1 + p.price_response * dearer)
