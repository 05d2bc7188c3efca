"""`calibrate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from .._diagnostics import emit
from .._run.api import Changes, Correlations, PathLike, Scenarios, Seed
from .._run.resolve import resolve, spelt
from .._study.options import DEFAULTS
from . import fitting
from .problem import DEFAULT_MEMBERS


def calibrate(
    observed: Any,
    vary: Any,
    n: int = DEFAULT_MEMBERS,
    *,
    scenario: Scenarios = DEFAULTS["scenario"],
    year_zero: float | Sequence[float] | None = None,
    since: float | None = None,
    until: float | None = None,
    scale: float | str | Mapping[str, float | str] | None = None,
    error: float | Mapping[str, float] | None = None,
    log: bool | Mapping[str, bool] | None = None,
    seed: Seed | None = None,
    correlations: Correlations | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = DEFAULTS["t_end"],
    dt: float = DEFAULTS["dt"],
    spin_up: float = DEFAULTS["spin_up"],
    rtol: float = DEFAULTS["rtol"],
    dtype: str = DEFAULTS["dtype"],
    precision: str = DEFAULTS["precision"],
    solver: str = DEFAULTS["solver"],
    title: str = "",
    n_jobs: int = DEFAULTS["n_jobs"],
    out: PathLike | None = None,
    overwrite: bool = False,
    compress: bool = False,
    progress: bool | None = None,
    **others: Any,
) -> xr.Dataset:
    """Fit the model to observed series, and return members drawn from the posterior.

    It warns where the fit should not be trusted: an unknown at its bound or left unconstrained,
    a population that has not mixed, a series that the model cannot follow or foretell.

    Parameters
    ----------
    observed : DataFrame, mapping or path
        Series by year, under the names of outputs or formulas: a DataFrame, a table file, or a
        mapping to Series. Gaps and uneven years are fine. A mapping may also hold a file,
        ``{"file": ..., "select": ...}``, or a shipped series as ``"us.primary_energy_ej"``.
    vary : mapping or path
        The priors of the unknowns, as ranges or distributions, in any form of `run_ensemble`.
    n : int
        How many members to return.
    scenario : str or mapping
        The one scenario to fit.
    year_zero : float or (float, float), optional
        The calendar year of t = 0 (default 0), or a range in which to estimate it. Years before the
        end of that range are left out, so that every member is judged on the same ones.
    since, until : float, optional
        The first and the last year to fit. Later years are held out, and only judged.
    scale : float, "estimate" or mapping, optional
        Units of the data per unit of the model, for all series or by series. Default: estimated
        for a series that has a dimension, and 1 for shares, ratios and rates.
    error : float or mapping, optional
        The standard deviation of known, independent errors: of log(data / (scale * model)), or of
        the plain difference. Default: their size and year-to-year correlation are estimated.
    log : bool or mapping, optional
        Whether to compare logarithms. Default: unless the series can be 0 or less.
    seed : int, optional
        Makes the fit repeatable, whatever `n_jobs`. Without it one is drawn, and stored.
    correlations : list, optional
        Among the priors, as in `run_ensemble`.
    params, initial, changes, formulas, model : optional
        As in `run_ensemble`. The times of a change are the model's, unless it has `calendar`.
    outputs, t_end, dt, spin_up, rtol, dtype, precision, solver, title : optional
        As in `run_ensemble`. The default outputs include the observed series.
    n_jobs, out, overwrite, compress, progress : optional
        As in `run_ensemble`, but `out` is written at the end.
    **others
        Any further keyword of `run_ensemble` that does not say how members are drawn.

    Returns
    -------
    xarray.Dataset
        An ensemble of equally weighted members, with `log_likelihood` and `year_zero` for each,
        and `log_evidence` among its attributes. Each series has ``observed_<name>`` and
        ``fitted_<name>`` over `year`, and ``scale_<name>``, ``error_<name>`` and
        ``correlation_<name>`` for each member.

    Raises
    ------
    InputError
        If the input is wrong, or if hardly any member of the priors reaches the last fitted year.

    Examples
    --------
    >>> twin = hf.simulate("FC-100", {"gamma": 0.012}).extraction.to_series()[10:60]
    >>> fit = hf.calibrate({"extraction": twin}, {"gamma": "50%"}, n=100, scenario="FC-100",
    ...                    scale=1, error=0.01, seed=1)
    >>> round(float(fit.gamma.median()), 3)
    0.012
    """
    given = dict(locals())
    fitted = fitting.fit(resolve(spelt(given.pop("others")) | given))
    emit(fitted.diagnostics)
    return fitted.ds
