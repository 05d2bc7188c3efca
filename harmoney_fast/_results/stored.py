"""Open a result, and read what its attributes say was run. Nothing that they name is loaded."""

import json
import math
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from .._errors import InputError
from .._model.definition import HARMONEY, Definition, interned
from .._model.outcomes import END_TYPES, FLAGS
from .._model.quantities import ANY, INITIAL, Output, Parameter, State
from .._model.summaries import RESERVED_SUMMARIES, reserved_request
from .._storage import files, opening
from .._storage.kinds import (
    ANY_KIND,
    FIT_RECORD,
    FORMAT_VERSION,
    MEMBERS,
    Kind,
    kind_of,
    require_kind,
)
from .._study.changes import NUMBERS
from .._study.factors import factors_of, split_number_name
from .._study.options import Keywords
from .._study.study import Study
from .masks import is_steady

if TYPE_CHECKING:
    import xarray as xr

DatasetOrPath: TypeAlias = "xr.Dataset | str | os.PathLike[str]"
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


def is_result(source: object) -> bool:
    """Whether an argument is meant as a result: a Dataset, or the path of a NetCDF file."""
    if isinstance(source, (str, os.PathLike)):
        path = Path(os.path.expanduser(source))
        return "\0" not in str(path) and (path.suffix == ".nc" or is_netcdf(path))
    return "xarray" in sys.modules and isinstance(source, sys.modules["xarray"].Dataset)


def source_of_study(given: object) -> "Path | xr.Dataset":
    """What `run_study` takes: the path of a study file or a result, or a result itself."""
    if is_result(given) and not isinstance(given, (str, os.PathLike)):
        return cast("xr.Dataset", given)
    return files.as_path(given, "the study")


def path_of(source: object) -> Path | None:
    return source if isinstance(source, Path) else None


def _check_ours(ds: "xr.Dataset", label: str, takes: Collection[Kind]) -> None:
    kind = kind_of(ds)
    version = ds.attrs.get("format_version", None if kind in MEMBERS else 1)
    if kind is None or not isinstance(version, (int, np.integer)):
        raise InputError(f"{label} is not a result of harmoney_fast: it lacks its attributes")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{label} has format version {version}, and this harmoney_fast reads up to "
            f"{FORMAT_VERSION}; upgrade harmoney_fast"
        )
    require_kind(label, kind, takes)
    required = [name for name in END_TYPES if name not in FLAGS]  # format 1 has no flags
    missing = [name for name in required if name not in ds.variables]
    if missing and kind in MEMBERS:
        raise InputError(f"{label} has lost {', '.join(missing)}; pass the whole result")


def open_result(
    path: Path, takes: Collection[Kind] = MEMBERS, *, is_handed_out: bool = True
) -> "xr.Dataset":
    """The Dataset of a file. If it is large, it reads from the file as it is needed."""
    if not is_netcdf(path):
        folder = next((p for p in (path, path.parent) if p.suffix == ".partial"), None)
        if folder or (not path.exists() and files.partial_folder(path).exists()):
            raise InputError(f"{path} is an unfinished run; repeat its command to finish it")
        raise InputError(f"{path}: {'not a NetCDF file' if path.exists() else 'no such file'}")
    try:
        ds = opening.open_file(path, is_handed_out)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is cut short or damaged; copy or run it again ({error})"
        ) from None
    try:
        _check_ours(ds, str(path), takes)
    except InputError:
        ds.close()
        raise
    ds.attrs["kind"] = str(kind_of(ds))  # an older file does not say
    return ds


@contextmanager
def opened(source: Any, takes: Collection[Kind] = MEMBERS) -> Iterator["xr.Dataset"]:
    """The Dataset behind an argument that is a Dataset or a path, if it is of these kinds."""
    import xarray as xr

    if isinstance(source, xr.Dataset):
        _check_ours(source, "this Dataset", takes)
        yield source
    else:
        path = files.as_path(source, "a result that is not a Dataset")
        with open_result(path, takes, is_handed_out=False) as ds:
            per_run = [values for values in ds.variables.values() if "time" not in values.dims]
            if sum(values.nbytes for values in per_run) <= opening.MOST_LOADED:
                for values in per_run:  # every analysis reads them again and again
                    values.load()
            yield ds


def kind_in(source: object) -> Kind | None:
    """The kind of result that an argument is. None if it is not meant as one."""
    if not is_result(source):
        return None
    with opened(source, ANY_KIND) as ds:
        kind = kind_of(ds)
        is_whole_fit = FIT_RECORD in ds.attrs and "log_likelihood" in ds.variables
    return Kind.ENSEMBLE if kind is Kind.FIT and not is_whole_fit else kind


def loaded(source: object, takes: Collection[Kind]) -> "xr.Dataset":
    """As `opened`, for the kinds that are small, and that need no file afterwards."""
    with opened(source, takes) as ds:
        return ds.compute()


def _own_outputs(ds: "xr.Dataset", plain: Keywords, known: Collection[str]) -> Iterator[str]:
    """The series that a user's model adds. Format 2 does not list them, so there its data tell."""
    yield from json.loads(ds.attrs.get("model_outputs", "[]"))
    for name in plain["outputs"]:
        if "model_outputs" not in ds.attrs and not reserved_request(name, known):
            stems = {name.removesuffix(f"_{kind}") for kind in RESERVED_SUMMARIES} - {name}
            request = reserved_request(name, stems | {name.rpartition("_at_")[0]})
            is_series = name in ds and "time" in ds[name].dims
            if is_series and "time" in ds.status.dims:  # a mask spreads summaries over time too
                is_series = not is_steady(ds[name].variable)
            yield request.series if request and not is_series else name


def _stored_model(ds: "xr.Dataset", plain: Keywords) -> Definition:
    """The tables of the model, as far as the file tells them. It has no equations."""
    inputs = json.loads(ds.attrs.get("model_inputs", "{}"))
    inputs |= {  # of a copy of the package with other tables
        name: {"default": math.nan, "unit": "", "meaning": ""}
        for name in plain["vary"]
        if name not in factors_of(HARMONEY) and not inputs
        if ds.attrs["format_version"] < 3 or split_number_name(name)[1] not in NUMBERS
    }
    parameters, states = [], []
    for name, row in inputs.items():
        value, words = float(row["default"]), (ANY, str(row["unit"]), str(row["meaning"]))
        if name.startswith(INITIAL):
            states.append(State(name.removeprefix(INITIAL), value, value, *words))
        else:
            parameters.append(Parameter(name, value, *words))
    name, source = ds.attrs.get("model_name", HARMONEY.name), ds.attrs.get("model_source", "")
    if (name, source) == (HARMONEY.name, "") and not inputs and "model_inputs" not in ds.attrs:
        return HARMONEY
    tables = str(name), str(source), tuple(parameters), tuple(states)
    known = {*interned(*tables).series, *plain.get("formulas", ())}
    outputs = tuple(Output(own, "", own) for own in dict.fromkeys(_own_outputs(ds, plain, known)))
    return interned(*tables, outputs, tuple(json.loads(ds.attrs.get("model_driven", "[]"))))


def stored_study(ds: "xr.Dataset") -> Study:
    try:
        plain = json.loads(ds.attrs["study"])
        return Study.from_dict(plain, _stored_model(ds, plain))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("the `study` attribute of this result is missing or damaged") from None


def stored_origins(ds: "xr.Dataset") -> dict[str, int]:
    """For each scenario, the `origin` of the members that the attributes describe."""
    try:  # format 1 has none
        return {str(k): int(v) for k, v in json.loads(ds.attrs.get("origins", "{}")).items()}
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise InputError("the `origins` attribute of this result is damaged") from None
