"""Read a result back: its Dataset, and the study that made it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._model.outcomes import END_TYPES, FLAGS
from .._storage import files, opening
from .._storage.schema import FORMAT_VERSION
from .._study.overrides import OnTop, merged

if TYPE_CHECKING:
    import xarray as xr

_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def _check_ours(ds: "xr.Dataset", label: str) -> None:
    version = ds.attrs.get("format_version")
    if "harmoney_fast_version" not in ds.attrs or not isinstance(version, (int, np.integer)):
        raise InputError(f"{label} is not a result of harmoney_fast: it lacks its attributes")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{label} has format version {version}, and this harmoney_fast reads up to "
            f"{FORMAT_VERSION}; upgrade harmoney_fast"
        )
    required = [name for name in END_TYPES if name not in FLAGS]  # format 1 has no flags
    if missing := [name for name in required if name not in ds.variables]:
        raise InputError(f"{label} has lost {', '.join(missing)}; pass the whole result")
    stored_study(ds)


def open_result(path: Path) -> "xr.Dataset":
    """A Dataset that reads lazily from the file."""
    if not is_netcdf(path):
        folder = next((p for p in (path, path.parent) if p.suffix == ".partial"), None)
        if folder or (not path.exists() and files.partial_folder(path).exists()):
            raise InputError(f"{path} is an unfinished run; repeat its command to finish it")
        raise InputError(f"{path}: {'not a NetCDF file' if path.exists() else 'no such file'}")
    try:
        ds = opening.open_lazily(path)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is cut short or damaged; copy or run it again ({error})"
        ) from None
    try:
        _check_ours(ds, str(path))
    except InputError:
        ds.close()
        raise
    return ds


@contextmanager
def opened(source: Any) -> Iterator["xr.Dataset"]:
    """The Dataset behind an argument that is a Dataset or a path."""
    import xarray as xr

    if isinstance(source, xr.Dataset):
        _check_ours(source, "this Dataset")
        yield source
    else:
        with open_result(files.as_path(source, "a result that is not a Dataset")) as ds:
            yield ds


def stored_study(ds: "xr.Dataset") -> dict[str, Any]:
    try:
        study = dict(json.loads(ds.attrs["study"]))
        return study | {"vary": dict(study["vary"]), "design": str(study["design"])}
    except (KeyError, TypeError, ValueError):
        raise InputError("the `study` attribute of this result is missing or damaged") from None


def stored_sample(ds: "xr.Dataset") -> Any:
    """The varied parameters as (member, factor)."""
    names = list(stored_study(ds)["vary"])
    if missing := [name for name in names if name not in ds.variables]:
        raise InputError(f"this result has lost the coordinates {', '.join(missing)}")
    sample = np.empty((ds.sizes.get("member", 1), len(names)), order="F")
    for column, name in enumerate(names):
        sample[:, column] = ds[name].values
    return sample


def stored_origins(ds: "xr.Dataset") -> dict[str, int]:
    """For each scenario, the `origin` of the members that the attributes describe."""
    try:  # format 1 has none
        return {str(k): int(v) for k, v in json.loads(ds.attrs.get("origins", "{}")).items()}
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise InputError("the `origins` attribute of this result is damaged") from None


def stored_changes(ds: "xr.Dataset", scenario: str | None = None) -> dict[str, dict[str, Any]]:
    """The changes of a scenario and of the whole study, as `changes` takes them."""
    study = stored_study(ds)
    named = study["scenario"] if isinstance(study["scenario"], dict) else {}
    own = named.get(next(iter(named)) if scenario is None and len(named) == 1 else scenario)
    on_top = OnTop(own.get("changes", {}) if isinstance(own, dict) else {})
    return dict(merged(study, {"changes": on_top})["changes"])
