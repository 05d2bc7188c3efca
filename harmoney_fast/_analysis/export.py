"""Results for other programs: tables, and EMA Workbench."""

import gzip
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._diagnostics import warn
from .._errors import InputError, match_name
from .._model.outcomes import ORIGIN, STATUSES
from .._results.arrays import member_slabs
from .._results.masks import is_present
from .._results.outputs import OutputLike, ResultLike, free_name, values_of
from .._results.result import AXES, Result, reading
from .._results.stored import opened
from .._results.variables import Variables
from .._storage import files
from .._storage.kinds import ANY_KIND, MEMBERS, Kind, kind_of
from .._study.values import as_list

Outputs = OutputLike | Sequence[OutputLike] | Mapping[str, OutputLike] | None

Row = tuple[str, ...]
Settings = Iterable[tuple[str, str]]

_DESCRIBING = """kind model_name source references harmoney_fast_version library_versions equations
    method output""".split()
_SIDE_BY_SIDE = ("eigenvalue", "other")
_DIGESTS = (ORIGIN, f"fit_{ORIGIN}")  # of settings: they mean nothing outside a result
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BYTES_PER_CELL = 32  # a table in the making holds several copies of each value
_SHEET_ROWS = 2**20 - 1  # Excel's limit, less the header
_CELL_CHARACTERS = 32_767
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def csv_text(table: pd.DataFrame, header: bool = True, separator: str = ",") -> str:
    """A spreadsheet would run a text cell such as =1+1. A leading apostrophe keeps it text."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    safe = table.copy(deep=False)
    for name in table:
        if table[name].dtype.kind == "O":
            safe[name] = table[name].map(inert)
    safe = safe.rename(columns=inert)
    return str(safe.to_csv(index=False, header=header, sep=separator, lineterminator="\n"))


def _everything(result: Result) -> xr.Dataset:
    names, data = Variables(result), result.ds.drop_vars(_DIGESTS, errors="ignore")
    for name in map(str, list(data.data_vars)):
        try:
            if extra := {*data[name].dims} - {*AXES, *data.status.dims}:
                raise InputError(f"it has the dimension {min(map(str, extra))}; select one first")
            if names.is_outdated(name):
                data[name] = names.values(name).variable
        except InputError as error:
            warn("left-out", f"{name} is left out: {error}")
            data = data.drop_vars(name)
    return data.drop_dims({*data.dims}.difference(*(values.dims for values in data.values())))


def _chosen(result: Result, outputs: Outputs) -> xr.Dataset:
    if outputs is None:
        return _everything(result)
    pairs: list[tuple[str | None, object]]
    if isinstance(outputs, Mapping):
        pairs = [(str(name), output) for name, output in outputs.items()]
    elif isinstance(outputs, (str, xr.DataArray, pd.Series)) or not np.iterable(outputs):
        pairs = [(None, outputs)]
    else:
        pairs = [(None, output) for output in outputs]
    ds, columns = result.ds, dict[str, xr.DataArray]()
    for given, output in pairs:
        values = values_of(result, output)
        name = given or str(values.name)
        if extra := {*values.dims} - {*AXES, *ds.status.dims}:
            raise InputError(f"{name} has the dimension {min(map(str, extra))}; select one first")
        is_named = isinstance(output, str) and given is None
        if name in (*columns, *ds.coords) or (name == "status" and not is_named):
            if is_named:
                continue
            raise InputError(f'two columns would be named {name}; use outputs={{"my name": ...}}')
        columns[name] = values.reset_coords(drop=True)
    aligned = xr.align(*columns.values(), join="outer", copy=False) if columns else ()
    data, status = xr.Dataset(dict(zip(columns, aligned, strict=True))), ds.status
    if "scenario" in data.dims and not data.get_index("scenario").equals(ds.get_index("scenario")):
        kept = [name for name in ds.scenario.values if name in data.get_index("scenario")]
        data, status = data.sel(scenario=kept), status.sel(scenario=kept)
    return data.assign(status=status).drop_vars(_DIGESTS[1], errors="ignore")


def _tables(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The rows, a slab at a time."""
    dims = sorted(map(str, data.dims), key=lambda dim: AXES.index(dim) if dim in AXES else -1)
    outer = [dim for dim in dims if dim not in ("member", "time")]
    columns = [*dims, *(name for name in data.coords if name not in dims), *data.data_vars]
    cells = len(columns) * data.sizes.get("time", 1) * _BYTES_PER_CELL // 8
    for place in np.ndindex(*(data.sizes[dim] for dim in outer)):
        for members in member_slabs(data.sizes.get("member", 1), cells):
            chosen = {dim: [position] for dim, position in zip(outer, place, strict=True)}
            part = data.isel({**chosen, "member": members}, missing_dims="ignore").compute()
            part = part.assign_coords(
                {dim: place for dim, place in chosen.items() if dim not in data.coords}
            )
            part = part if dims else part.expand_dims("one row")
            table = part.to_dataframe(dims or None).reset_index()[columns]
            table = table[table["status"].notna()]
            status = table["status"].map(dict(enumerate(STATUSES)))
            yield table.assign(status=status.where(status.notna(), table["status"]))


def _settings(result: Result) -> Iterator[tuple[str, str]]:
    if result.has_other_settings:
        yield "note", "These rows join several runs, and the settings below are the first one's."
    for key, value in result.study.to_dict().items():
        for part, entry in value.items() if isinstance(value, dict) else [("", value)]:
            text = entry if isinstance(entry, str) else json.dumps(entry)
            yield f"{key}: {part}" if part else key, text


def _about(data: xr.Dataset, attributes: Mapping[Any, Any], settings: Settings) -> Iterator[Row]:
    """The rows of the sheet that says what the numbers are."""
    yield "column", "unit", "meaning"
    for name, values in (*data.coords.items(), *data.data_vars.items()):
        yield str(name), *(str(values.attrs.get(key, "")) for key in ("units", "long_name"))
    yield ()
    yield "setting", "value"
    for key in _DESCRIBING:
        if key in attributes:
            yield key, str(attributes[key])
    for key, text in settings:
        yield key, text[:_CELL_CHARACTERS]


def _side_by_side(ds: xr.Dataset) -> xr.Dataset:
    """A column for each eigenvalue and each second parameter, which would multiply the rows."""
    for dimension in _SIDE_BY_SIDE:
        along = [name for name in ds.data_vars if dimension in ds[name].dims]
        columns = {}
        for name in along:
            for place, label in enumerate(ds[dimension].values):
                columns[f"{name}_{label}"] = ds[name].isel({dimension: place}, drop=True)
        ds = ds.drop_dims(dimension, errors="ignore").assign(columns)
    return ds


def _chosen_variables(ds: xr.Dataset, outputs: Outputs) -> xr.Dataset:
    """Of a result that has no members: there an output is the name of a variable."""
    if outputs is None:
        return ds
    known = list(map(str, ds.data_vars))
    if isinstance(outputs, Mapping):
        named = {name: ds[match_name(output, known, "output")] for name, output in outputs.items()}
        return xr.Dataset(named)
    listed = [outputs] if isinstance(outputs, str) else as_list(outputs, "outputs")
    return ds[[match_name(output, known, "output") for output in listed]]


def flat_table(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each point of a Dataset's dimensions, of which it may have none."""
    spread = ds if ds.dims else ds.expand_dims(run=[0])
    return spread.to_dataframe().reset_index()


def _write_workbook(tables: Iterable[pd.DataFrame], description: Iterable[Row], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet, about = book.create_sheet("result"), book.create_sheet("about")

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if not isinstance(value, (str, float)):
            return value
        # Text that starts with = would be a formula, and openpyxl writes numbers a digit short.
        is_text = isinstance(value, str)
        exact = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", str(value)))
        exact.data_type = "s" if is_text else "n"
        return exact

    for number, table in enumerate(tables):
        for row in (*([table.columns] if number == 0 else []), *table.itertuples(index=False)):
            sheet.append([cell(value) for value in row])
    for column, width in zip("ABC", (28, 28, 70), strict=True):
        about.column_dimensions[column].width = width
    for row in description:
        about.append([cell(value) for value in row])
    book.save(path)


def _format_of(path: Path) -> tuple[str, bool]:
    """The ending that gives the format of a table, and whether it is to be compressed."""
    is_compressed = path.suffix.lower() == ".gz"
    plain = path.with_suffix("") if is_compressed else path
    ending = plain.suffix.lower()
    if files.promises_other(plain, files.TABLE) or (ending == ".xlsx" and is_compressed):
        raise InputError(f"cannot write {path} as a table; end it in .csv, .csv.gz, .tsv or .xlsx")
    return ending, is_compressed


def _check_fits_a_sheet(data: xr.Dataset) -> None:
    rows = math.prod(data.sizes.values())
    if rows > _SHEET_ROWS:
        raise InputError(
            f"this table has {rows:,} rows, and a workbook holds {_SHEET_ROWS:,}; write "
            "a .csv file, or name only summaries such as debt_ratio_max"
        )


@contextmanager
def _as_tables(
    source: ResultLike, outputs: Outputs
) -> Iterator[tuple[xr.Dataset, Iterable[pd.DataFrame], Iterable[Row]]]:
    """The chosen data of any kind of result, its rows in slabs, and the rows that describe it."""
    with opened(source.ds if isinstance(source, Result) else source, ANY_KIND) as ds:
        if kind_of(ds) not in MEMBERS:
            data = _side_by_side(_chosen_variables(ds, outputs))
            yield data, [flat_table(data)], _about(data, ds.attrs, ())
            return
        result = source if isinstance(source, Result) else Result(ds)
        if result.kind is Kind.STEADY_STATE and outputs is None:
            result = Result(_side_by_side(ds), result.study)
        data = _chosen(result, outputs)
        yield data, _tables(data), _about(data, ds.attrs, _settings(result))


def to_csv(ds: ResultLike, path: Any, outputs: Outputs = None, *, overwrite: bool = False) -> None:
    """Write a result as a table with a row per scenario, member and time.

    Any other kind of result has rows along its own dimensions, such as policies or parameters.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result, of any size.
    path : path
        The CSV file to write. A name that ends in ``.xlsx`` gives a workbook of up to 1,048,575
        rows, with a second sheet of units and settings; ``.tsv`` tabs; ``.gz`` a compressed file.
    outputs : str, xarray.DataArray, list or dict, optional
        What to write, beside the varied parameters and the status: names, formulas or arrays. A
        dict names the columns. Summaries alone give one row per member. Default: all stored.
    overwrite : bool
        Replace an existing file.
    """
    ending, is_compressed = _format_of(files.as_path(path, "the output"))
    path = files.check_output(path, overwrite)
    files.refuse_source(path, ds)
    with _as_tables(ds, outputs) as (data, tables, description), files.replacing(path) as draft:
        if ending == ".xlsx":
            _check_fits_a_sheet(data)
            _write_workbook(tables, description, draft)
            return
        separator = "\t" if ending == ".tsv" else ","
        with (gzip.open if is_compressed else open)(draft, "wt", encoding="utf-8") as file:
            for number, table in enumerate(tables):
                file.write(csv_text(table, number == 0, separator))


def to_ema(ds: ResultLike, outputs: Outputs = None) -> tuple[pd.DataFrame, dict[str, NDArray[Any]]]:
    """Convert a result to EMA Workbench's ``(experiments, outcomes)``.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble.
    outputs : str, xarray.DataArray, list or dict, optional
        The outcomes to load, as in `to_csv`. Default: everything stored.

    Returns
    -------
    experiments : pandas.DataFrame
        The varied parameters, and EMA's own columns: `scenario` numbers the members, and
        `policy` names the HARMONEY scenario.
    outcomes : dict of numpy.ndarray
        Each with a row per experiment.
    """
    with reading(ds) as result:
        result.require_ensemble("EMA Workbench")
        sample, data = result.sample, _chosen(result, outputs).compute()
    if "scenario" not in data.dims:
        data = data.drop_vars("scenario", errors="ignore")
        data = data.expand_dims(scenario=[(result.scenarios or ["unknown"])[0]])
    policies, members = data.scenario.values, data.member.values
    kept = is_present(data).transpose("scenario", "member").values.ravel()
    experiments = pd.DataFrame(np.tile(sample, (len(policies), 1)), columns=result.parameters)
    for usual, column in {
        "scenario": np.tile(members, len(policies)),
        "policy": pd.Categorical(np.repeat(policies, len(members))),
        "model": pd.Categorical(["HARMONEY"] * len(experiments)),
    }.items():
        experiments[free_name(usual, result.parameters)] = column
    outcomes = {}
    for name, values in data.items():
        sizes = {"scenario": len(policies), "member": len(members)} | dict(values.sizes)
        array = values.variable.set_dims(sizes).values
        array = array.reshape(len(kept), *array.shape[2:])
        outcomes[str(name)] = array if kept.all() else array[kept]
    return experiments[kept].reset_index(drop=True), outcomes
