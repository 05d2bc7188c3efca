"""The tests' own reading of HARMONEY: plain Python, nominal money, solved by SciPy.

It shares no code with the package. It takes every parameter and start state by name.
"""

import math
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

PAIRS = """inventory capital debt price cu_planned coverage value_added_lag profit_lag
    inventory_value_lag labor_lag cumulative_investment""".split()
STATES = ["resources", "population", "wage", "cpi", *(f"{n}_{i}" for n in PAIRS for i in "eg")]
MONEY = ("debt", "wage", "price", "value_added_lag", "profit_lag", "inventory_value_lag")
TABLE = (np.arange(10) * 0.25, [0, 0.3, 0.55, 0.75, 0.85, 0.9, 0.94, 0.98, 0.99, 1])


def clip(x):
    return np.clip(x, 0, 1)


def evaluate(t, state, parameters, learning=True, rules=None):
    """Return the rates, and every local quantity. Pairs are arrays of (extraction, goods).

    `rules` maps the name of a rule to a function of the quantities known by then.
    """
    p = SimpleNamespace(**parameters)

    def rule(name, usual, known):
        return (
            rules[name](SimpleNamespace(usual=usual, **known)) if name in (rules or ()) else usual
        )

    def pair(name):
        return np.array([parameters[f"{name}_e"], parameters[f"{name}_g"]])

    y, N, w, cpi = state[:4]
    Q, K, D, P, U, IC, V_lag, profit_lag, INV_lag, L_lag, J = np.reshape(state[4:], (-1, 2))
    P_e, P_g = P
    tau_p = pair("tau_p")

    x = 3 * max(t, 0) / p.rise_delay
    rise = 1 - math.exp(-x) * (1 + x + x**2 / 2)
    delta_y = p.delta_y * (1 + p.delta_y_rise * rise)
    lambda_y = p.lambda_y * (1 + p.lambda_y_rise * rise)
    power = 1 - p.bargaining_loss * clip((t - p.bargaining_start) / p.bargaining_years)

    def sigma(invested):
        return 1 / (1 + np.exp(-p.eta_steepness * (invested - p.eta_midpoint)))

    eta = pair("eta") * (1 - pair("eta_drop") * (sigma(J) - sigma(0)) / (1 - sigma(0)))
    eta = rule("fuel_use", eta, locals())
    per_capital = rule("extraction_yield", delta_y * y, locals())
    a_ee, a_eg = eta[0] / per_capital, (eta[1] + p.y_xg) * p.nu_g

    planned = np.array([per_capital * K[0] * U[0], K[1] * U[1] / p.nu_g])
    staffed = min(1, p.lambda_n_max * N / (planned / pair("a")).sum())
    X_e, X_g1 = staffed * planned
    dep = P_g * p.delta * K
    fixed = p.interest_in_cost * p.r_l * D + p.depreciation_in_cost * dep
    c_e = P_e * a_ee + P_g * p.a_ge + (w * X_e / p.a_e + fixed[0]) / X_e
    c_e = rule("cost_e", c_e, locals())
    dINV_e = (c_e * Q[0] - INV_lag[0]) / tau_p[0]
    fuelled = (X_e * (1 - a_ee) - dINV_e / P_e - p.rho_e * N) / a_eg
    X_g = min(X_g1, max(fuelled, p.a_ge * X_e / (1 - p.a_gg)))
    c_g = P_g * p.a_gg + P_e * a_eg + (w * X_g / p.a_g + fixed[1]) / X_g
    c_g = rule("cost_g", c_g, locals())
    X, c = np.array([X_e, X_g]), np.array([c_e, c_g])
    L, dINV = X / pair("a"), (c * Q - INV_lag) / tau_p
    CU = np.array([staffed * U[0], X_g * p.nu_g / K[1]])

    Y = P * [X_e * (1 - a_ee) - a_eg * X_g, X_g * (1 - p.a_gg) - p.a_ge * X_e]
    V = X * [P_e * (1 - a_ee) - P_g * p.a_ge, P_g * (1 - p.a_gg) - P_e * a_eg]
    profit = rule("profit", V - w * L - p.r_l * D - dep, locals())

    invest = np.maximum(0, pair("kappa_0") * dep + pair("kappa_1") * profit_lag)
    invest = rule("investment", invest, locals())
    f = rule("ponzi_fraction", clip(pair("a_ponzi") * (1 - CU / pair("cu_ref"))), locals())
    wanted = ((1 - f) * invest).sum()
    after_fuel = wanted - P_g * (1 - p.a_gg) * (X_g1 - X_g)
    room = Y[1] - dINV[1] - p.rho_g * N * P_g
    built = max(0, min(after_fuel, room))
    B = (1 - f) * invest * (built / wanted if wanted else 0)

    C = Y - dINV - [0, built]
    demand = X - dINV / P
    death = p.alpha_min + clip(1 - C[0] / (P_e * N * p.s)) * (p.alpha_max - p.alpha_min)
    death = rule("death_rate", death, locals())
    dP = rule("price", ((1 + pair("mu")) * c - P) / tau_p, locals())
    weights = np.maximum(C, 0)
    inflation = np.average(dP / P, weights=weights if weights.sum() else None)
    dL = (L - L_lag) / tau_p
    span = p.phi_0 - p.phi_min
    phi = span * math.exp(p.phi_s * (L.sum() / N - p.lambda_n_0) / span) + p.phi_min
    phi = rule("phillips", phi, locals())
    regrown = rule("regeneration", p.gamma * y * (lambda_y - y), locals())
    aim = rule("utilization", np.interp(pair("ic_ref") / IC, *TABLE), locals())
    growth = p.beta_n - death
    dw = w * (phi + power * (p.w_1 * inflation + p.w_2 * (dL.sum() / L.sum() - growth)))

    rates = np.concatenate(
        [
            [regrown - rule("depletion", X_e, locals()), growth * N, dw, inflation * cpi],
            (pair("ic_ref") - IC) * demand,
            B / P_g - p.delta * K,
            invest - dep - profit,
            dP,
            (aim - U) / pair("tau_cu"),
            (Q / (pair("tau_ic") * demand) - IC) / pair("tau_ic"),
            (V - V_lag) / pair("tau_v"),
            (profit - profit_lag) / pair("tau_pi"),
            dINV,
            dL,
            B / P_g * learning,
        ]
    )
    return rates, SimpleNamespace(**locals())


def outputs_at(t, state, parameters, base_prices, rules=None):
    q = evaluate(t, state, parameters, rules=rules)[1]
    p, gdp = q.p, q.Y.sum()
    real_gdp = base_prices @ (q.Y / q.P)
    deflator = gdp / real_gdp
    x = np.array([[p.a_gg * q.X_g, p.a_ge * q.X_e], [q.a_eg * q.X_g, q.a_ee * q.X_e]])
    x *= [[q.P_g], [q.P_e]]
    share, margins = x / x.sum(), np.outer(x.sum(axis=1), x.sum(axis=0))
    leontief = np.linalg.inv(np.eye(2) - [[p.a_gg, p.a_ge], [q.a_eg, q.a_ee]])
    npr = 1 / (leontief[1, 1] - 1)
    pairs = {
        "cu": q.CU,
        "fuel_use": q.eta,
        "labor": q.L,
        "unit_cost": q.c,
        "ponzi_fraction": q.f,
        "real_price": q.P / deflator,
        "net_output": q.Y,
        "value_added": q.V,
        "profit": q.profit,
        "consumption": q.C,
        "investment": q.invest,
        "built": q.B,
        "inventory_change": q.dINV,
    }
    return {
        **dict(zip(STATES, state, strict=True)),
        **{f"{name}_{i}": pair["eg".index(i)] for name, pair in pairs.items() for i in "eg"},
        "extraction": q.X_e,
        "goods_output": q.X_g,
        "capital": q.K.sum(),
        "labor": q.L.sum(),
        "participation": q.L.sum() / q.N,
        "mode": (q.staffed < 1) + 2 * (q.fuelled < q.X_g1) + 4 * (q.room < q.after_fuel),
        "death_rate": q.death,
        "inflation": q.inflation,
        "a_ee": q.a_ee,
        "a_eg": q.a_eg,
        "extraction_factor": q.delta_y,
        "resource_capacity": q.lambda_y,
        "bargaining_power": q.power,
        "nominal_gdp": gdp,
        "real_gdp": real_gdp,
        "deflator": deflator,
        "real_gdp_common": (q.Y / q.P) @ [2.069, 2.178],
        "real_wage": q.w / deflator,
        "real_debt": q.D.sum() / deflator,
        "real_investment": q.built / deflator,
        "real_consumption": q.C.sum() / deflator,
        "debt_ratio": q.D.sum() / gdp,
        "wage_share": q.w * q.L.sum() / gdp,
        "profit_share": q.profit.sum() / gdp,
        "interest_share": p.r_l * q.D.sum() / gdp,
        "profit_interest_share": (q.profit + p.r_l * q.D).sum() / gdp,
        "depreciation_share": q.dep.sum() / gdp,
        "net_investment": q.built / q.P_g - p.delta * q.K.sum(),
        "ponzi_investment": q.f @ q.invest / deflator,
        "unbuilt_investment": (q.wanted - q.built) / deflator,
        "resources_per_person": q.C[0] / q.P_e / q.N,
        "goods_per_person": q.C[1] / q.P_g / q.N,
        "extraction_per_person": q.X_e / q.N,
        "labor_productivity": real_gdp / q.L.sum(),
        "net_labor_productivity": (real_gdp - q.dep.sum() / deflator) / q.L.sum(),
        "extraction_output_share": q.Y[0] / gdp,
        "extraction_value_share": q.V[0] / gdp,
        "extraction_spending_share": x[:, 1].sum() / gdp,
        "resource_spending_share": (x[1].sum() + q.C[0]) / gdp,
        "nepr": q.X_e / (leontief[1, 0] * q.B[0] / q.P_g + q.a_ee * q.X_e) - 1,
        "npr": npr,
        "gpr": npr + 1,
        "npr_limit": (1 - q.a_ee) / q.a_ee,
        "entropy": -(share * np.log2(share)).sum(),
        "mutual_constraint": (share * np.log2(x * x.sum() / margins)).sum(),
        "conditional_entropy": -(share * np.log2(x**2 / margins)).sum(),
        **dict(zip(("x_gg", "x_ge", "x_eg", "x_ee"), x.ravel(), strict=True)),
        "deposits": q.D.sum(),
        "bank_dividends": (p.r_l - p.r_m) * q.D.sum(),
    }


def integrate(parameters, state, start, stop, rtol=1e-10, **options):
    def rates(t, y):
        return evaluate(t, y, parameters, learning=start >= 0)[0]

    return solve_ivp(rates, (start, stop), state, "DOP853", rtol=rtol, atol=rtol, **options)


def solve(parameters, initial, times, spin_up=0):
    """Every output, as a dict of arrays over `times`."""
    state = np.array([initial[name] for name in STATES], float)
    if spin_up:
        state = integrate(parameters, state, -spin_up, 0).y[:, -1]
        scale = initial["price_g"] / state[STATES.index("price_g")]
        state *= [scale if name.startswith(MONEY) else 1 for name in STATES]
        state[STATES.index("cpi")] = 1
    base_prices = state[[STATES.index("price_e"), STATES.index("price_g")]]
    solution = integrate(parameters, state, 0, times[-1], t_eval=times)
    assert solution.success
    rows = [
        outputs_at(t, y, parameters, base_prices) for t, y in zip(times, solution.y.T, strict=True)
    ]
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    series["extraction_growth"] = np.gradient(np.log(series["extraction"]), times)
    series["gdp_growth"] = np.gradient(np.log(series["real_gdp"]), times)
    series["decoupling"] = series["gdp_growth"] - series["extraction_growth"]
    return series
