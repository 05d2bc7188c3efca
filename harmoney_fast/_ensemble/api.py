"""The public ways to run the model."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._errors import InputError, match_name
from .._model.definition import HARMONEY
from .._store import files, results
from .._study.check import ONE_MEMBER, check_study
from .._study.study import Study
from .._study.study_file import read_study_file
from . import driver
from .progress import Run

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]
_RUN_OPTIONS = ("n_jobs", "out", "overwrite", "compress", "progress")
_KEYWORDS = (*inspect.signature(check_study).parameters, *_RUN_OPTIONS)
_DECIDE_THE_SAMPLE = {"vary", "n", "design", "second_order", "groups", "seed"}


def simulate(
    scenario: str | Sequence[str] = "FC-000",
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    outputs: str | Sequence[str] | None = None,
    t_end: float = 300,
    dt: float = 1,
    spin_up: float = 0,
    rtol: float = 1e-6,
) -> "xr.Dataset":
    """Run the model once.

    Parameters
    ----------
    scenario : str or list of str
        One of `scenarios()`. A list gives the result a `scenario` dimension.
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

    Returns
    -------
    xarray.Dataset
        The outputs over `time`, with `status`, `t_stop`, `feasible` and `steps`.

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
    )
    return driver.run(study, n_jobs=1, progress=False).ds


def run_ensemble(
    vary: Any,
    n: int | None = None,
    *,
    scenario: str | Sequence[str] = "FC-000",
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
) -> "xr.Dataset":
    """Run many members, each with its own parameters.

    Parameters
    ----------
    vary : mapping, DataFrame or path
        For each parameter (or ``initial_<state>``): ``(low, high)``, ``"10%"``,
        ``{"values": [...]}``, ``{"dist": "normal", "mean": ..., "sd": ...}`` or a frozen SciPy
        distribution. Or a SALib problem or parameter file; or explicit members, as a DataFrame
        or a CSV or Excel file with a column per parameter.
    n : int, optional
        Members (lhs, random), base points (sobol), trajectories (morris) or levels (grid).
        Not given with explicit members.
    scenario : str or list of str
        One of `scenarios()`. All in a list run on the same sample.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    design : {"lhs", "random", "sobol", "morris", "grid"}
        How the sample is drawn.
    seed : int, optional
        Makes the sample repeatable. Without it one is drawn, and stored in the result.
    outputs : str or list of str, optional
        Names from `outputs()` give series, and ``"all"`` gives every one. With `_final`,
        `_last`, `_max`, `_min`, `_mean` or `_peak_time` added, a name gives one number per
        member. Default: eight main series.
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
    options = {name: keywords.pop(name) for name in _RUN_OPTIONS}
    return driver.run(check_study(**keywords), **options).ds


def _study_of_result(path: Any, overrides: dict[str, Any]) -> Study:
    with results.reading(path) as ds:
        if not HARMONEY.agrees_with(ds.attrs.get("equations")):
            warnings.warn(f"{path} was made with other equations than these", stacklevel=4)
        stored = {k: v for k, v in results.stored_keywords(ds).items() if k in _KEYWORDS}
        study = check_study(**_merged(stored, overrides))
        is_whole = ds.sizes.get("member") == study.design.members
        if is_whole and not overrides.keys() & _DECIDE_THE_SAMPLE:
            # The stored sample, since another version of SciPy may draw another from the seed.
            return replace(study, given_sample=results.stored_sample(ds))
        return study


def _merged(stored: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Settings that belong to a replaced `vary` or `design` go with it."""
    dropped = {"groups"} if "vary" in overrides else set()
    dropped |= {"second_order"} if "design" in overrides else set()
    return {key: value for key, value in stored.items() if key not in dropped} | overrides


def run_file(path: Any, overrides: dict[str, Any], defaults: dict[str, Any]) -> Run:
    """Run a study file or a result. `defaults` are options for where neither sets them."""
    path = files.as_path(path, "the study")
    overrides = {match_name(key, _KEYWORDS, "keyword"): value for key, value in overrides.items()}
    is_result = results.is_netcdf(path) or path.suffix == ".nc"
    keywords = overrides if is_result else _merged(read_study_file(path, _KEYWORDS), overrides)
    options = defaults | {name: keywords.pop(name) for name in _RUN_OPTIONS if name in keywords}
    try:
        study = _study_of_result(path, keywords) if is_result else check_study(**keywords)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    out = options.get("out")
    if out is not None and files.as_path(out, "out").resolve() == path.resolve():
        raise InputError(f"{path} is the input; name another file for the output, with -o (out=)")
    return driver.run(study, **options)


def run_study(path: PathLike, **overrides: Any) -> "xr.Dataset":
    """Run a study file, or run again the study that a result file holds.

    Parameters
    ----------
    path : path
        A TOML file whose keys are `run_ensemble`'s keywords, or a NetCDF result.
    **overrides
        Keywords of `run_ensemble`. Each replaces the file's whole value for it.

    Returns
    -------
    xarray.Dataset
        As from `run_ensemble`.

    Raises
    ------
    InputError
        If the file cannot be read, or the study is wrong.
    """
    return run_file(path, overrides, {}).ds
