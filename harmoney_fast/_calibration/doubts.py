"""Every reason not to trust a fit, for warnings and for the report."""

from .misfit import doubts_of_series
from .posterior import doubts_of_unknowns
from .stored import Fit


def doubts_of(fit: Fit) -> list[str]:
    unmixed = (
        "the population has not mixed, so its intervals and its evidence may be wrong; raise n, "
        "narrow the priors or fit fewer unknowns, and compare the fits of two seeds"
    )
    return [unmixed] * (not fit.has_mixed) + doubts_of_unknowns(fit) + doubts_of_series(fit)
