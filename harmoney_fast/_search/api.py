"""`optimize`."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from .._diagnostics import emit
from .._run.api import Changes, Correlations, PathLike, Scenarios, Seed
from .._run.resolve import resolve
from .._study.options import DEFAULTS
from .searching import search

Goals = Mapping[str, str] | Sequence[str] | str


def optimize(
    levers: Mapping[str, Any],
    *,
    maximize: Goals | None = None,
    minimize: Goals | None = None,
    subject_to: Sequence[str] | str | None = None,
    vary: Any = None,
    n: int | None = None,
    correlations: Correlations | None = None,
    evaluations: int | None = None,
    seed: Seed | None = None,
    scenario: Scenarios | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
    year_zero: float | None = None,
    t_end: float | None = None,
    dt: float | None = None,
    spin_up: float | None = None,
    rtol: float | None = None,
    precision: str | None = None,
    solver: str | None = None,
    title: str | None = None,
    n_jobs: int = DEFAULTS["n_jobs"],
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Search for the policies that no other beats in every goal, over many futures.

    Every policy meets the same futures, and one with no value counts as the worst. Ctrl-C ends the
    search, and keeps the front so far. If `out` exists, that front is saved beside it instead.

    Parameters
    ----------
    levers : mapping
        A range or ``{"values": [...]}`` for each number of a change, parameter or start state that
        a policy may set.
    maximize, minimize : mapping, optional
        A formula for each goal, by name. It reduces summaries over the futures with `mean`,
        `median`, ``quantile(x, q)``, `lowest`, `highest` or ``share(condition)``. Inside these,
        ``effect(x)`` is x less its value in the same future with no policy.
    subject_to : list of str, optional
        Limits, such as ``"share(die_off) <= 0.05"``.
    vary : mapping, DataFrame, Dataset or path, optional
        The futures, as in `run_ensemble`. Of a result, a fit or a table, `n` members are drawn.
        Without it there is one future, and a bare summary is a goal.
    n : int, optional
        The futures that the search sees (default 64). Ten times as many judge its front.
    evaluations : int, optional
        The most policies to try (default 6,400). It ends sooner if the front stops improving.
    seed : int or numpy.random.Generator, optional
        Makes the search repeatable, whatever `n_jobs`. Without it one is drawn, and stored.
    scenario, params, initial, changes, formulas, model, year_zero, correlations : optional
        As in `run_ensemble`, with its defaults or those of the result in `vary`. One scenario.
    t_end, dt, spin_up, rtol, precision, solver, title : optional
        Likewise.
    n_jobs, out, overwrite, progress : optional
        As in `run_ensemble`, but `out` is written at the end.

    Returns
    -------
    xarray.Dataset
        Over `policy`, in rising order of the first goal, with the levers as coordinates. Each goal
        is measured on fresh futures, and has ``_conf``, ``_searched`` and ``_no_policy`` beside it.
        `meets_limits`, `beaten`, `tie_group` and `ended_early` are of the fresh futures too.

    Raises
    ------
    InputError
        If the input is wrong, or if no policy has a value for every goal.

    Examples
    --------
    >>> found = hf.optimize({"kappa_1": (1, 2)}, minimize={"miss": "abs(debt_ratio_max - 0.7)"},
    ...                     scenario="MC-100", seed=1)
    >>> bool(found.miss[0] < 1e-3)
    True
    """
    given = {key: value for key, value in locals().items() if value is not None}
    searched = search(resolve(given | {"levers": levers}))
    emit(searched.diagnostics)
    return searched.ds
