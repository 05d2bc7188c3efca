"""Study files with `[observed]`, and stored fits. `run_study` is here, since it runs these too."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError, match_name, squash
from .._results import stored
from .._run import api
from .._storage import files
from .._study import limits
from .._study.overrides import Keywords, chosen_scenarios, merged
from .._study.study_file import beside, parse_toml, read_study_file
from .._tables.text import decode, read_bytes

if TYPE_CHECKING:
    import xarray as xr

    from .fitting import Fitted

OWN_KEYS = ("observed", "year_zero", "since", "until", "scale", "error", "log")
_KEYS = (*api.KEYWORDS, *OWN_KEYS)
# These leave a fit's members as well fitted as they were.
_OF_THE_OUTPUT = {"outputs", "dt", "dtype", "t_end", "title", "model", *api.RUN_OPTIONS}


def _holds_result(path: Path) -> bool:
    return stored.is_netcdf(path) or path.suffix == ".nc"


def is_calibration(path: Path) -> bool:
    """Whether this is a study file with `[observed]`, or a fit."""
    if not _holds_result(path):
        text = decode(read_bytes(path, limits.STUDY_FILE_BYTES), path)
        return "observed" in map(squash, parse_toml(text, path))
    with stored.opened(path) as ds:
        return "calibration" in ds.attrs and "log_likelihood" in ds.variables


def _with_files_found(observed: object, path: Path) -> object:
    from .observed import SHIPPED

    if isinstance(observed, str):
        return observed if SHIPPED.fullmatch(observed) else beside(path, observed, "observed")
    if not isinstance(observed, dict):
        return observed
    for stray in sorted(observed.keys() & set(_KEYS)):
        raise InputError(f"{stray} stands under [observed]; move it above the first [section]")
    found: dict[str, object] = {}
    for name, given in observed.items():
        if isinstance(given, dict):
            named = {k: beside(path, v, k) for k, v in given.items() if squash(k) == "file"}
            found[name] = given | named
        else:
            found[name] = _with_files_found(given, path)
    return found


def _of_study_file(path: Path, overrides: Keywords) -> Keywords:
    stored = read_study_file(path, _KEYS)
    if "observed" not in stored | overrides:
        raise InputError("it has no [observed], so there is nothing to fit; use `harmoney run`")
    stored["observed"] = _with_files_found(stored.get("observed"), path)
    if chosen := chosen_scenarios(stored.get("scenario"), overrides.get("scenario")):
        overrides = overrides | {"scenario": {name: stored["scenario"][name] for name in chosen}}
    return merged(stored, overrides)


def _of_fit(path: Path, overrides: Keywords) -> Keywords:
    from .._run.resolve import restore_study
    from .fit import reading_fit

    with reading_fit(path, "fitting again") as fit:
        study = restore_study(fit.result.given, overrides.get("model"), label=str(path))
        stored = study.to_dict() | fit.keywords() | {"design": None, "model": study.solving.model}
    if "observed" in overrides:  # these were by series
        stored = {
            key: value for key, value in stored.items() if key not in ("scale", "error", "log")
        }
    if overrides.keys() & {"observed", "year_zero"}:
        stored.pop("since")
    return merged(stored, overrides)


def _input_files(keywords: Keywords) -> list[object]:
    observed = keywords.get("observed")
    given = observed.values() if isinstance(observed, dict) else [observed]
    tables = [item.get("file") if isinstance(item, dict) else item for item in given]
    return [*tables, keywords.get("vary"), keywords.get("model")]


def calibrate_file(given: object, overrides: Keywords, defaults: Keywords) -> "Fitted":
    """Fit a study file, or a stored fit anew. `defaults` are options for where neither has them."""
    from . import fitting
    from .problem import check_problem

    path = files.as_path(given, "the study")
    overrides = {match_name(key, _KEYS, "keyword"): value for key, value in overrides.items()}
    try:
        keywords = (_of_fit if _holds_result(path) else _of_study_file)(path, overrides)
        options = defaults | api.taken_options(keywords)
        problem = check_problem(keywords)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    api.refuse_own_input(options, path, *_input_files(keywords))
    announce = options.pop("announce", True)
    return fitting.fit(problem, fitting.check_options(problem.study, **options), announce)


def _solved_again(path: Path, overrides: Keywords, defaults: Keywords) -> api.Run:
    from .._run.resolve import study_of_result
    from . import fitting
    from .fit import reading_fit

    keywords = dict(overrides)
    options = defaults | api.taken_options(keywords)
    options.pop("announce", None)
    api.refuse_own_input(options, path, keywords.get("model"))
    study = study_of_result(path, keywords)
    with reading_fit(path, "running it again") as fit:
        return fitting.solve_again(study, fit, fitting.check_options(study, **options))


def run_any_file(given: object, overrides: Keywords, defaults: Keywords) -> "api.Run | Fitted":
    """A fit's members are solved again; it is fitted anew only if a keyword of the fit changes."""
    path = files.as_path(given, "the study")
    if not is_calibration(path):
        return api.run_file(path, overrides, defaults)
    overrides = {match_name(key, _KEYS, "keyword"): value for key, value in overrides.items()}
    if not _holds_result(path) or overrides.keys() & {"vary", "n", "seed", *OWN_KEYS}:
        return calibrate_file(path, overrides, defaults).warned(3)
    if overrides.keys() <= _OF_THE_OUTPUT:
        return _solved_again(path, overrides, defaults)
    return api.run_file(path, overrides, defaults)


def run_study(path: api.PathLike, **overrides: Any) -> "xr.Dataset":
    """Run a study file, or run again the study that a result file holds.

    Parameters
    ----------
    path : path
        A TOML file whose keys are `run_ensemble`'s keywords, or with ``[observed]`` those of
        `calibrate`; or a NetCDF result. A study file that names a `model` runs that file's code;
        a result never does, and asks for `model`.
    **overrides
        Keywords of the same function. Each replaces the file's whole value for it. `scenario`
        may pick from the file's own scenarios by name. A stored fit keeps its members, unless
        `vary`, `n`, `seed` or a keyword that only `calibrate` has is given.

    Returns
    -------
    xarray.Dataset
        As from `run_ensemble` or `calibrate`.

    Raises
    ------
    InputError
        If the file cannot be read, or the study is wrong.
    """
    return run_any_file(path, overrides, {}).ds
