"""`run_study`: run a file as the ensemble, the calibration or the search that it is."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._diagnostics import emit
from ._errors import InputError
from ._results.stored import is_result, kind_in, path_of, source_of_study
from ._run import driver
from ._run.api import PathLike
from ._run.driver import Run
from ._run.resolve import resolve, spelt
from ._storage.kinds import RUNS, Kind, require_kind
from ._study.options import Keywords, Role, only
from ._study.study_file import top_keys

if TYPE_CHECKING:
    import xarray as xr

    from ._calibration.fitting import Fitted
    from ._search.searching import Searched


def kind_of_file(source: "Path | xr.Dataset") -> Kind:
    """Of a result, or of what a study file would make."""
    kind = kind_in(source)
    if kind is not None:
        return kind
    assert isinstance(source, Path)
    keys = top_keys(source)
    if "levers" in keys:
        return Kind.SEARCH
    return Kind.FIT if "observed" in keys else Kind.ENSEMBLE


def _is_to_be_fitted(source: object, kind: Kind, overrides: Keywords) -> bool:
    if not is_result(source):
        return kind is Kind.FIT or "observed" in overrides
    changes_the_fit = bool(only(Role.DRAWS | Role.FIT, overrides)) or "year_zero" in overrides
    return kind is Kind.FIT and changes_the_fit


def _check_is_an_ensemble(label: str, keywords: Keywords) -> None:
    for role, owner in (
        (Role.FIT, "a calibration, which needs [observed]"),
        (Role.SEARCH, "a search, which needs [levers]"),
    ):
        strays = list(only(role, keywords))
        if strays:
            raise InputError(f"{label}: {strays[0]} is a keyword of {owner}")


def run_file(
    file: object,
    overrides: Keywords,
    defaults: Keywords,
    announce: bool = True,
    adding: Collection[str] = (),
) -> "Run | Fitted | Searched":
    """A fit's members are solved again; it is fitted anew only if a keyword of the fit changes."""
    source = source_of_study(file)
    label = str(path_of(source) or "this Dataset")
    overrides = spelt(overrides)
    kind = kind_of_file(source)
    if "levers" in overrides or kind is Kind.SEARCH:
        from ._search.searching import resolve_search, search

        searched = search(resolve_search(source, overrides, defaults, adding))
        emit(searched.diagnostics)
        return searched
    if "outputs" not in overrides:  # with them, the members of a steady state are run through time
        require_kind(label, kind, (*RUNS, Kind.SEARCH))
    if _is_to_be_fitted(source, kind, overrides):
        from ._calibration import fitting

        fitted = fitting.fit(fitting.resolve_fit(source, overrides, defaults, adding), announce)
        emit(fitted.diagnostics)
        return fitted
    resolved = resolve(overrides, source, defaults, adding)
    if kind is Kind.FIT and not only(Role.SETS, overrides):
        from ._calibration import fitting

        return fitting.solve_again(resolved)
    _check_is_an_ensemble(label, resolved.keywords)
    return driver.run(resolved.study(), resolved.run_options(), announce)


def run_study(path: "PathLike | xr.Dataset", **overrides: Any) -> "xr.Dataset":
    """Run a study file, or run again the study that a result file holds.

    Parameters
    ----------
    path : path or xarray.Dataset
        A TOML file whose keys are `run_ensemble`'s keywords, or with ``[observed]`` those of
        `calibrate`, or with ``[levers]`` those of `optimize`; or a result. A study file that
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
