"""`run_study`: run a file as the ensemble, the calibration or the search that it is."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._diagnostics import emit
from ._errors import InputError
from ._results.front import is_search
from ._results.stored import is_result, opened
from ._run import driver
from ._run.api import PathLike
from ._run.driver import Run
from ._run.resolve import resolve, spelt
from ._storage import files
from ._study.options import Keywords, Role, only
from ._study.study_file import top_keys

if TYPE_CHECKING:
    import xarray as xr

    from ._calibration.fitting import Fitted
    from ._search.searching import Searched


def _is_fit(path: Path) -> bool:
    with opened(path) as ds:
        return "calibration" in ds.attrs and "log_likelihood" in ds.variables


def holds_search(path: Path) -> bool:
    return is_search(path) if is_result(path) else "levers" in top_keys(path)


def run_file(
    file: object,
    overrides: Keywords,
    defaults: Keywords,
    announce: bool = True,
    adding: Collection[str] = (),
) -> "Run | Fitted | Searched":
    """A fit's members are solved again; it is fitted anew only if a keyword of the fit changes."""
    path, overrides = files.as_path(file, "the study"), spelt(overrides)
    if "levers" in overrides or holds_search(path):
        from ._search.searching import resolve_search, search

        searched = search(resolve_search(path, overrides, defaults, adding))
        emit(searched.diagnostics)
        return searched
    if is_result(path):
        is_fit = _is_fit(path)
        fits = is_fit and bool(only(Role.DRAWS | Role.FIT, overrides) or "year_zero" in overrides)
    else:
        fits = is_fit = "observed" in {*top_keys(path), *overrides}
    if is_fit and (fits or not only(Role.SETS, overrides)):
        from ._calibration import fitting
        from ._calibration.fitting import resolve_fit

        if not fits:
            return fitting.solve_again(resolve(overrides, path, defaults, adding))
        fitted = fitting.fit(resolve_fit(path, overrides, defaults, adding), announce)
        emit(fitted.diagnostics)
        return fitted
    resolved = resolve(overrides, path, defaults, adding)
    for key in only(Role.FIT, resolved.keywords):
        raise InputError(f"{path}: {key} is a keyword of a calibration, which needs [observed]")
    for key in only(Role.SEARCH, resolved.keywords):
        raise InputError(f"{path}: {key} is a keyword of a search, which needs [levers]")
    return driver.run(resolved.study(), resolved.run_options(), announce)


def run_study(path: PathLike, **overrides: Any) -> "xr.Dataset":
    """Run a study file, or run again the study that a result file holds.

    Parameters
    ----------
    path : path
        A TOML file whose keys are `run_ensemble`'s keywords, or with ``[observed]`` those of
        `calibrate`, or with ``[levers]`` those of `optimize`; or a NetCDF result. A study file that
        names a `model` runs that file's code; a result never does, and asks for `model`.
    **overrides
        Keywords of the same function. Each replaces the file's whole value for it. `scenario`
        may pick from the file's own scenarios by name. A stored fit keeps its members, unless
        `vary`, `n`, `seed` or a keyword that only `calibrate` has is given.

    Returns
    -------
    xarray.Dataset
        As from `run_ensemble`, `calibrate` or `optimize`.

    Raises
    ------
    InputError
        If the file cannot be read, or the study is wrong.
    """
    return run_file(path, overrides, {}).ds
