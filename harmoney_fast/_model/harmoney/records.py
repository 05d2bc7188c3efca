"""What the equations read and write, declared so that mypy catches a misspelt name.

`p.e` and `p.g` are a sector's view of a record: there `mu` means `mu_e` or `mu_g`, and every other
name keeps its meaning. A test holds these classes to the tables.
"""

# An equation is written for one member. The kernel runs it on several at once.
Value = float


class Parameters:
    e: "SectorParameters"
    g: "SectorParameters"
    gamma: Value
    lambda_y: Value
    lambda_y_rise: Value
    delta_y: Value
    delta_y_rise: Value
    rise_delay: Value
    a_ge: Value
    a_gg: Value
    nu_g: Value
    y_xg: Value
    eta_steepness: Value
    eta_midpoint: Value
    delta: Value
    r_l: Value
    r_m: Value
    interest_in_cost: Value
    depreciation_in_cost: Value
    beta_n: Value
    alpha_min: Value
    alpha_max: Value
    s: Value
    rho_e: Value
    rho_g: Value
    lambda_n_max: Value
    lambda_n_0: Value
    phi_min: Value
    phi_0: Value
    phi_s: Value
    w_1: Value
    w_2: Value
    bargaining_loss: Value
    bargaining_start: Value
    bargaining_years: Value


class SectorParameters(Parameters):
    a: Value
    eta: Value
    eta_drop: Value
    mu: Value
    kappa_0: Value
    kappa_1: Value
    a_ponzi: Value
    cu_ref: Value
    ic_ref: Value
    tau_cu: Value
    tau_ic: Value
    tau_p: Value
    tau_v: Value
    tau_pi: Value


class States:
    """The states as the solver holds them, or their rates."""

    e: "SectorStates"
    g: "SectorStates"
    resources: Value
    population: Value
    wage: Value
    price_e: Value
    log_price_g: Value
    log_cpi: Value


class SectorStates(States):
    inventory: Value
    capital: Value
    debt: Value
    cu_planned: Value
    coverage: Value
    value_added_lag: Value
    profit_lag: Value
    inventory_value_lag: Value
    labor_lag: Value
    cumulative_investment: Value


class Flows:
    e: "SectorFlows"
    g: "SectorFlows"
    extraction_factor: Value
    extraction_yield: Value
    depletion: Value
    resource_capacity: Value
    bargaining_power: Value
    a_ee: Value
    a_eg: Value
    staffed: Value
    staffed_goods: Value
    fuelled_goods: Value
    after_fuel: Value
    room: Value
    surplus: Value
    gdp: Value
    labor: Value
    participation: Value
    death_rate: Value
    inflation: Value


class SectorFlows(Flows):
    price: Value
    price_change: Value
    fuel_use: Value
    output: Value
    cu: Value
    labor: Value
    depreciation: Value
    interest: Value
    input_cost: Value
    unit_cost: Value
    inventory_change: Value
    net_output: Value
    value_added: Value
    profit: Value
    investment: Value
    ponzi_fraction: Value
    to_build: Value
    built: Value
    consumption: Value


class Clock:
    """What a member is given at its start, and what changes when t reaches 0."""

    running: Value  # 0 during a spin-up, then 1
    start_log_price_g: Value
    base_price_e: Value  # the prices of real GDP
    base_price_g: Value
