"""A central bank that moves interest against inflation and employment, after Taylor's rule.

Interest is part of costs, so it moves prices at once. The bank therefore acts on the inflation and
employment that it has perceived, which lag the real ones. The numbers are not estimates.

    harmoney run baseline.toml --model central_bank.py
"""

import harmoney_fast as hf

model = hf.Model("HARMONEY with a central bank")
model.parameter("inflation_target", 0.02, unit="1/year", meaning="inflation that the bank wants")
model.parameter("inflation_weight", 0.5, low=0, meaning="rise of interest with inflation")
model.parameter("jobs_weight", 0.1, low=0, unit="1/year", meaning="rise of interest with jobs")
model.parameter("bank_lag", 2, low=0.1, unit="year", meaning="lag of the bank's perception")
model.state("seen_inflation", 0.02, unit="1/year", meaning="inflation as the bank perceives it")
model.state("seen_participation", 0.6, meaning="participation as the bank perceives it")


@model.rate("seen_inflation")
def seen_inflation(t, s, p, f):
    return (f.inflation - s.seen_inflation) / p.bank_lag


@model.rate("seen_participation")
def seen_participation(t, s, p, f):
    return (f.participation - s.seen_participation) / p.bank_lag


@model.drives("r_l")
def interest(t, s, p):
    against_inflation = p.inflation_weight * (s.seen_inflation - p.inflation_target)
    against_boom = p.jobs_weight * (s.seen_participation - p.lambda_n_0)
    return max(p.r_l + against_inflation + against_boom, 0)


@model.output("real_interest", unit="1/year", meaning="interest on loans less inflation")
def real_interest(t, s, p, f):
    return p.r_l - f.inflation
