"""The public ways to run the model."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec

from .._errors import InputError, match_name
from .._results.stored import is_netcdf
from .._storage import files
from .._study.check import ONE_MEMBER, STORED_KEYS, check_study
from .._study.overrides import Keywords, chosen_scenarios, merged, with_overrides_on_top
from .._study.study import Study
from .._study.study_file import read_study_file
from . import driver
from .progress import Run
from .resolve import is_result, study_of_members, study_of_result

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]
Scenarios = str | Sequence[str] | Mapping[str, str | Mapping[str, object]]
Changes = Mapping[str, Mapping[str, object]]
_Arguments = ParamSpec("_Arguments")
RUN_OPTIONS = ("n_jobs", "out", "overwrite", "compress", "progress")
KEYWORDS = (*STORED_KEYS, "model", *RUN_OPTIONS)


def taken_options(keywords: Keywords) -> Keywords:
    return {name: keywords.pop(name) for name in RUN_OPTIONS if name in keywords}


def refuse_own_input(options: Keywords, *inputs: object) -> None:
    out = options.get("out")
    for path in inputs if out is not None else ():
        if isinstance(path, (str, os.PathLike)) and (
            files.as_path(out, "out").resolve() == files.as_path(path, "the input").resolve()
        ):
            raise InputError(
                f"{path} is the input; name another file for the output, with -o (out=)"
            )


def _also_on_results(
    run: Callable[_Arguments, "xr.Dataset"],
) -> Callable[_Arguments, "xr.Dataset"]:
    """A result's settings replace the defaults, so it matters which keywords the call wrote."""

    @functools.wraps(run)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> "xr.Dataset":
        given: Keywords = dict(zip(("vary", "n"), arguments, strict=False)) | keywords
        is_well_formed = len(given) == len(arguments) + len(keywords) and given.keys() <= {
            *KEYWORDS
        }
        if not is_well_formed or not is_result(given.get("vary")):
            return run(*arguments, **keywords)
        options = taken_options(given)
        refuse_own_input(options, given["vary"])
        return driver.run(study_of_members(given), **options).ds

    return call


def simulate(
    scenario: Scenarios = "FC-000",
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = 300,
    dt: float = 1,
    spin_up: float = 0,
    rtol: float = 1e-6,
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
) -> "xr.Dataset":
    """Run the model once.

    Parameters
    ----------
    scenario : str, list of str or mapping
        One of `scenarios()`. A list gives the result a `scenario` dimension, and so does a
        mapping of your own scenarios, as in `run_ensemble`.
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
    changes : mapping, optional
        For a parameter, how it moves in time: ``{"start": 80, "to": 0.08}``. A change has one of
        `to`, `by`, `factor`, `growth` and `path`. `years` makes a step a ramp, and `until` ends it.
    formulas : mapping, optional
        New series by name, such as ``{"per_head": "real_gdp / population"}``.
    model : Model or path, optional
        Your own equations, or the Python file that defines them. That file is run.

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
    study = check_study(
        ONE_MEMBER,
        scenario=scenario,
        params=params,
        initial=initial,
        outputs="all" if outputs is None else outputs,
        t_end=t_end,
        dt=dt,
        spin_up=spin_up,
        rtol=rtol,
        changes=changes,
        formulas=formulas,
        model=model,
    )
    return driver.run(study, n_jobs=1, progress=False).ds


@_also_on_results
def run_ensemble(
    vary: Any,
    n: int | None = None,
    *,
    scenario: Scenarios = "FC-000",
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    design: str = "lhs",
    seed: int | None = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = 300,
    dt: float = 1,
    spin_up: float = 0,
    rtol: float = 1e-6,
    dtype: str = "float64",
    n_jobs: int = -1,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    second_order: bool = False,
    groups: Mapping[str, str] | None = None,
    precision: str = "double",
    compress: bool = False,
    title: str = "",
    changes: Changes | None = None,
    formulas: Mapping[str, str] | None = None,
    model: object = None,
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
        on top of its own.
    n : int, optional
        Members (lhs, random), base points (sobol), trajectories (morris) or levels (grid).
        Not given with explicit members.
    scenario : str, list of str or mapping
        One of `scenarios()`, or several, which all run on the same sample. A mapping gives your
        own names, each to a published name or to `base` with `params`, `initial` and `changes`.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    design : {"lhs", "random", "sobol", "morris", "grid"}
        How the sample is drawn.
    seed : int, optional
        Makes the sample repeatable. Without it one is drawn, and stored in the result.
    outputs : str or list of str, optional
        Names from `outputs()` give series, and ``"all"`` gives every one. With `_final`,
        `_last`, `_max`, `_min`, `_mean`, `_total`, `_peak_time` or ``_at_<year>`` added, a name
        gives one number per member. ``<parameter>_path`` is a parameter over time. Default: eight
        main series, the formulas, and what your model adds.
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
    precision : {"double", "single"}
        The solver's arithmetic. Single is faster and less accurate: for screening.
    compress : bool
        Compress `out`. That takes longer than solving.
    title : str
        Stored in the result, and shown in reports.
    changes, formulas, model : optional
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        Over `(member, time)`, or `(scenario, member, time)` for a list of scenarios. With `out`
        it reads lazily from the file.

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
    keywords = dict(locals())
    options = taken_options(keywords)
    return driver.run(check_study(**keywords), **options).ds


def _study_of_file(keywords: Keywords, chosen: list[str] | None, has_axis: bool) -> Study:
    study = (
        study_of_members(keywords) if is_result(keywords.get("vary")) else check_study(**keywords)
    )
    return study.only(chosen, has_axis) if chosen else study


def run_file(path: object, overrides: Keywords, defaults: Keywords) -> Run:
    """Run a study file or a result. `defaults` are options for where neither sets them."""
    path = files.as_path(path, "the study")
    overrides = {match_name(key, KEYWORDS, "keyword"): value for key, value in overrides.items()}
    holds_result = is_netcdf(path) or path.suffix == ".nc"
    stored = {} if holds_result else read_study_file(path, KEYWORDS)
    try:
        own = stored.get("scenario")
        chosen = chosen_scenarios(own, overrides.get("scenario"))
        has_axis = not (chosen and isinstance(overrides.pop("scenario"), str))
        if isinstance(own, dict) and len(alone := chosen or list(own)) == 1:
            own[alone[0]] = with_overrides_on_top(own[alone[0]], overrides)
        keywords = overrides if holds_result else merged(stored, overrides)
        options = defaults | taken_options(keywords)
        if holds_result:
            study = study_of_result(path, keywords)
        else:
            study = _study_of_file(keywords, chosen, has_axis)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    refuse_own_input(options, path, keywords.get("vary"), keywords.get("model"))
    return driver.run(study, **options)
