"""Climate damage: what is extracted piles up as carbon, and carbon wears capital out faster.

The numbers illustrate the mechanism. They are not estimates.

    harmoney run baseline.toml --model climate.py
"""

import harmoney_fast as hf

model = hf.Model("HARMONEY with climate damage")
model.parameter("damage", 0.5, low=0, meaning="rise of depreciation at 1,000 units of carbon")
model.parameter("carbon_years", 120, low=1, unit="year", meaning="time to absorb carbon")
model.state("carbon", 0, low=0, unit="resources", meaning="extracted, and not yet absorbed")


@model.rate("carbon")
def carbon(t, s, p, f):
    return f.extraction - s.carbon / p.carbon_years


@model.drives("delta")
def depreciation(t, s, p):
    return p.delta * (1 + p.damage * (s.carbon / 1000) ** 2)


@model.output("carbon_per_person", unit="resources/people", meaning="carbon per person")
def per_person(t, s, p, f):
    return s.carbon / s.population
