"""The table of parameters. Array positions, checks, attributes and docs all come from it."""

from dataclasses import replace

from ..quantities import (
    ABOVE_MINUS_ONE,
    ANY,
    NOT_NEGATIVE,
    OPEN_SHARE,
    POSITIVE,
    SHARE,
    SHARE_ABOVE_ZERO,
    SHARE_BELOW_ONE,
    Parameter,
    both,
    per_sector,
)

P = Parameter

# fmt: off
_ECONOMY_WIDE = (
    P("gamma", 0.01, NOT_NEGATIVE, "1/(resources year)", "regeneration rate; 0 is a fossil resource"),
    P("lambda_y", 100, POSITIVE, "resources", "largest resource stock, at the start"),
    P("lambda_y_rise", 0, ABOVE_MINUS_ONE, "1", "fraction by which lambda_y rises"),
    P("delta_y", 0.0072, POSITIVE, "1/(goods year)", "extraction factor, at the start"),
    P("delta_y_rise", 0.25, ABOVE_MINUS_ONE, "1", "fraction by which delta_y rises"),
    P("rise_delay", 40, POSITIVE, "year", "mean delay of the rises of delta_y and lambda_y"),
    P("a_ge", 0.2, POSITIVE, "goods/resources", "goods used per unit extracted"),
    P("a_gg", 0.1, OPEN_SHARE, "1", "goods used per unit of goods made"),
    P("nu_g", 1.5, POSITIVE, "year", "capital to output ratio of the goods sector"),
    P("y_xg", 0.1, NOT_NEGATIVE, "resources/(goods year)", "resources embodied in goods"),
    P("eta_steepness", 0.05, POSITIVE, "1/goods", "steepness of the logistic fall of eta"),
    P("eta_midpoint", 10, NOT_NEGATIVE, "goods", "cumulative investment where eta falls fastest"),
    P("delta", 0.03, NOT_NEGATIVE, "1/year", "depreciation rate"),
    P("r_l", 0.05, ANY, "1/year", "interest rate on loans"),
    P("r_m", 0, ANY, "1/year", "interest rate on deposits; drives no state"),
    P("interest_in_cost", 1, SHARE, "1", "share of interest that prices pass on"),
    P("depreciation_in_cost", 1, SHARE, "1", "share of depreciation that prices pass on"),
    P("beta_n", 0.03, NOT_NEGATIVE, "1/year", "birth rate"),
    P("alpha_min", 0.01, NOT_NEGATIVE, "1/year", "death rate with ample resources"),
    P("alpha_max", 0.07, NOT_NEGATIVE, "1/year", "death rate with no resources"),
    P("s", 0.08, POSITIVE, "resources/(people year)", "consumption under which deaths rise"),
    P("rho_e", 0.01, NOT_NEGATIVE, "resources/(people year)", "least household use of resources"),
    P("rho_g", 0, NOT_NEGATIVE, "goods/(people year)", "least household use of goods"),
    P("lambda_n_max", 0.8, SHARE_ABOVE_ZERO, "1", "highest participation"),
    P("lambda_n_0", 0.6, SHARE_ABOVE_ZERO, "1", "participation at which wages grow by phi_0"),
    P("phi_min", -0.05, ANY, "1/year", "Phillips curve: lowest wage growth"),
    P("phi_0", 0, ANY, "1/year", "Phillips curve: wage growth at lambda_n_0"),
    P("phi_s", 0.05, NOT_NEGATIVE, "1/year", "Phillips curve: slope at lambda_n_0"),
    P("w_1", 1, SHARE, "1", "response of wages to inflation"),
    P("w_2", 1, NOT_NEGATIVE, "1", "response of wages to a change in participation"),
    P("bargaining_loss", 0, SHARE, "1", "fraction of w_1 and w_2 that is lost"),
    P("bargaining_start", 60, NOT_NEGATIVE, "year", "time when the loss of bargaining power starts"),
    P("bargaining_years", 100, POSITIVE, "year", "duration of the loss of bargaining power"),
)

_IN_EACH_SECTOR = (
    P("a", 1, POSITIVE, "{product}/(people year)", "labour productivity"),
    P("eta", 0.16, POSITIVE, "resources/(goods year)", "resources to operate capital, at the start"),
    P("eta_drop", 0, SHARE_BELOW_ONE, "1", "fraction by which eta falls with investment"),
    P("mu", 0.13, NOT_NEGATIVE, "1", "markup of price over cost"),
    P("kappa_0", 1, NOT_NEGATIVE, "1", "investment per unit of depreciation"),
    P("kappa_1", 1.5, NOT_NEGATIVE, "1", "investment per unit of profit"),
    P("a_ponzi", 0, NOT_NEGATIVE, "1", "Ponzi factor"),
    P("cu_ref", 0.85, SHARE_ABOVE_ZERO, "1", "utilization under which Ponzi investment starts"),
    P("ic_ref", 1, POSITIVE, "1", "reference inventory coverage"),
    P("tau_cu", 0.25, POSITIVE, "year", "lag of capacity utilization"),
    P("tau_ic", 0.25, POSITIVE, "year", "lag of inventory coverage"),
    P("tau_p", 1, POSITIVE, "year", "lag of price, inventory value and labour"),
    P("tau_v", 1, POSITIVE, "year", "lag of value added; drives no other state"),
    P("tau_pi", 1, POSITIVE, "year", "lag of profit"),
)
# fmt: on

PARAMETERS = {
    row.name: row
    for row in (*_ECONOMY_WIDE, *(row for pair in _IN_EACH_SECTOR for row in per_sector(pair)))
}

# A bare name such as `mu` sets both sectors.
BARE_PARAMETERS = {
    row.name: replace(row, unit=row.unit.format(product="product")) for row in _IN_EACH_SECTOR
}

# (lower, upper, may they be equal?)
ORDERED_PAIRS = (("alpha_min", "alpha_max", True), ("phi_min", "phi_0", False))


def targets_of(name: str) -> tuple[str, ...]:
    """The single values that a name sets: two for a bare name, else itself."""
    return both(name) if name in BARE_PARAMETERS else (name,)


BARE_OF = {target: bare for bare in BARE_PARAMETERS for target in targets_of(bare)}
