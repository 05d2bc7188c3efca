"""The public ways to run the model."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from .._diagnostics import warn
from .._results.stored import is_result
from .._storage.kinds import Kind, identity
from .._study.members import ONE_MEMBER
from .._study.options import DEFAULTS, Keywords
from . import driver
from .resolve import holds_members, require_one_member, resolve

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]
Scenarios = str | Sequence[str] | Mapping[str, str | Mapping[str, object]]
Changes = Mapping[str, Mapping[str, object]]
Seed = int | np.random.Generator
Correlations = Sequence[tuple[str, str, float]]
_Arguments = ParamSpec("_Arguments")


def _run(given: Keywords) -> "xr.Dataset":
    resolved = resolve(given)
    return driver.run(resolved.study(), resolved.run_options()).ds


def _as_single_run(ds: "xr.Dataset") -> "xr.Dataset":
    return ds.isel(member=0, missing_dims="ignore").assign_attrs(identity(Kind.RUN))


def _one_member(given: Keywords) -> "xr.Dataset":
    source = given.pop("scenario")
    require_one_member(source, "simulate")
    if given.get("outputs") is None:
        given["outputs"] = "all"
    return _as_single_run(_run(given | {"vary": source, "n_jobs": 1, "progress": False}))


def _also_on_results(
    first: str, solve: Callable[[Keywords], "xr.Dataset"]
) -> Callable[[Callable[_Arguments, "xr.Dataset"]], Callable[_Arguments, "xr.Dataset"]]:
    """A result's settings replace the defaults, so it matters which keywords the call wrote."""

    def decorate(run: Callable[_Arguments, "xr.Dataset"]) -> Callable[_Arguments, "xr.Dataset"]:
        @functools.wraps(run)
        def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> "xr.Dataset":
            source = arguments[0] if arguments else keywords.get(first)
            if is_result(source) if first == "vary" else holds_members(source):
                return solve(inspect.signature(run).bind(*arguments, **keywords).arguments)
            return run(*arguments, **keywords)

        return call

    return decorate


@_also_on_results("scenario", _one_member)
def simulate(
    scenario: "Scenarios | xr.Dataset | PathLike" = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = DEFAULTS["t_end"],
    dt: float = DEFAULTS["dt"],
    spin_up: float = DEFAULTS["spin_up"],
    rtol: float = DEFAULTS["rtol"],
    solver: str = DEFAULTS["solver"],
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
    year_zero: float | None = None,
    seed: Seed | None = None,
) -> "xr.Dataset":
    """Run the model once.

    Parameters
    ----------
    scenario : str, list of str, mapping or Dataset
        One of `scenarios()`. A list gives the result a `scenario` dimension, and so does a
        mapping of your own scenarios, as in `run_ensemble`. One member of a result, as
        ``ds.isel(member=7)``, is solved again with that result's settings as the defaults.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    outputs : str or list of str, optional
        Names from `outputs()`, or summaries such as ``"debt_ratio_max"``. Default: every series.
    t_end : float
        The last time, in years.
    dt : float
        The spacing of the output. It does not change the solver's steps.
    spin_up : float
        Years to run before t = 0, under constant forcing.
    rtol : float
        The solver's relative tolerance.
    solver : {"rk45", "auto", "hybrid", "rosenbrock"}
        "rk45" and "rosenbrock" are one method alone. "auto" hands a run over from the first to
        the second where a lag is short or the run is long. "hybrid" does so sooner, and is the
        fastest for a large ensemble. `solved_as_stiff` marks what was handed over.
    changes : mapping, optional
        For a parameter, how it moves in time: ``{"start": 80, "to": 0.08}``. A change has one of
        `to`, `by`, `factor`, `growth`, `path` and `noise`. `years` makes a step a ramp, and `until`
        or `lasts` ends it.
        With `of` it has a name of your own, and goes on top of earlier changes of
        that parameter, or makes that state jump. `with` takes the times of another change, and
        `calendar` makes them calendar years.
    formulas : mapping, optional
        New series by name, such as ``{"per_head": "real_gdp / population"}``. A formula of
        summaries alone is one number.
    model : Model or path, optional
        Your own equations, or the Python file that defines them. That file is run.
    year_zero : float, optional
        The calendar year of t = 0, for changes in calendar years and for `calendar`.
    seed : int, optional
        Picks the path of any noise. Without it one is drawn, and stored in the result.

    Returns
    -------
    xarray.Dataset
        The outputs over `time`, with `status`, `t_stop`, `feasible`, `runaway` and `die_off`.

    Raises
    ------
    InputError
        If the input is wrong.

    Examples
    --------
    >>> run = hf.simulate("MC-100", {"kappa_1": 1.3})
    >>> run.debt_ratio.dims
    ('time',)
    """
    given = dict(locals())
    alone = {"vary": ONE_MEMBER, "n_jobs": 1, "progress": False}
    ds = _run(given | alone | {"outputs": "all" if outputs is None else outputs})
    if "member" in ds.dims:  # the draw of a noise
        return _as_single_run(ds).drop_vars("member")
    if seed is not None:
        warn("no-effect", "seed picks the path of a noise, and this run has none")
    return ds


@_also_on_results("vary", _run)
def run_ensemble(
    vary: Any,
    n: int | None = None,
    *,
    scenario: "Scenarios | xr.Dataset | PathLike" = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    design: str = DEFAULTS["design"],
    seed: Seed | None = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = DEFAULTS["t_end"],
    dt: float = DEFAULTS["dt"],
    spin_up: float = DEFAULTS["spin_up"],
    rtol: float = DEFAULTS["rtol"],
    dtype: str = DEFAULTS["dtype"],
    n_jobs: int = DEFAULTS["n_jobs"],
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    second_order: bool = False,
    groups: Mapping[str, str] | None = None,
    precision: str = DEFAULTS["precision"],
    solver: str = DEFAULTS["solver"],
    compress: bool = False,
    title: str = "",
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
    streams: Mapping[str, int] | None = None,
    correlations: Correlations | None = None,
    year_zero: float | None = None,
) -> "xr.Dataset":
    """Run many members, each with its own parameters.

    Parameters
    ----------
    vary : mapping, DataFrame, Dataset or path
        For each parameter, ``initial_<state>``, or number of a change such as ``r_l_start``:
        ``(low, high)``, ``"10%"``,
        ``{"values": [...]}``, ``{"dist": "normal", "mean": ..., "sd": ...}`` or a frozen SciPy
        distribution. Or a SALib problem or parameter file; or explicit members, as a DataFrame
        or a CSV or Excel file with a column per parameter. Or a result, whose members are run
        with its settings as the defaults; `params`, `initial`, `changes` and `formulas` then go
        on top of its own. With noise among the changes it may be empty.
    n : int, optional
        Members (lhs, random), base points (sobol), trajectories (morris) or levels (grid).
        Not given with explicit members.
    scenario : str, list of str, mapping or Dataset
        One of `scenarios()`, or several, which all run on the same sample. A mapping gives your
        own names, each to a published name or to `base` with `params`, `initial` and `changes`.
        A result of `optimize` gives "no policy", and then its policies.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    design : {"lhs", "random", "sobol", "morris", "grid"}
        How the sample is drawn.
    seed : int or numpy.random.Generator, optional
        Makes the sample repeatable. Without it one is drawn, and stored in the result.
    outputs : str or list of str, optional
        Names from `outputs()` give series, and ``"all"`` gives every one. With `_final`,
        `_last`, `_max`, `_min`, `_mean`, `_total`, `_peak_time`, `_first_time`, `_drawdown` or
        ``_at_<year>`` added, a name gives one number per member. ``<parameter>_path`` is a
        parameter over time. Default: eight main series, the formulas, and what your model adds.
    t_end, dt, spin_up, rtol : float
        As in `simulate`.
    dtype : {"float64", "float32"}
        How outputs are stored. It does not affect the solver.
    n_jobs : int
        Workers; -1 uses every core that this process may use.
    out : path, optional
        Stream the result to this NetCDF file. After an interruption, the same call resumes.
    overwrite : bool
        Replace an existing `out`, or an unfinished run of another study.
    progress : bool, optional
        Show a bar. Default: on a terminal and in a notebook.
    second_order : bool
        Extend a Sobol design to n (2k + 2) members, for second-order indices.
    groups : mapping, optional
        A group name for varied parameters that Sobol and Morris should treat as one.
    streams : mapping, optional
        For a varied parameter, the number of the random stream that it is drawn from. Default: its
        place in `vary`, from 0. With the same seed and stream it gets the same draws, whatever else
        is varied.
    correlations : list of (str, str, float), optional
        Spearman's rank correlations between varied parameters, for lhs and random designs.
    solver : {"rk45", "auto", "hybrid", "rosenbrock"}
        As in `simulate`.
    precision : {"double", "single"}
        The solver's arithmetic. Single is about twice as fast. Members that it cannot hold are
        solved in double and marked by `solved_in_double`, and a sample is checked against double.
    compress : bool
        Compress `out`. That takes longer than solving.
    title : str
        Stored in the result, and shown in reports.
    changes, formulas, model, year_zero : optional
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        Over `(member, time)`, or `(scenario, member, time)` for a list of scenarios. With `out`,
        a large one reads from the file as it is needed.

    Raises
    ------
    InputError
        If the input is wrong or the result cannot fit, before any member is solved.

    Examples
    --------
    >>> ds = hf.run_ensemble({"kappa_1": (1.2, 1.8), "gamma": "10%"}, n=100, seed=1)
    >>> ds.debt_ratio.shape
    (100, 301)
    """
    return _run(dict(locals()))
