"""Results for other programs: CSV, and EMA Workbench."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._model.status import STATUSES
from .._store import files
from .._store.results import reading, stored_study
from .values import member_slabs, require_members, values_of

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_BYTES_PER_CELL = 32  # a table in the making holds several copies of each value


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """A spreadsheet would run a text cell such as =1+1. A leading apostrophe keeps it text."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    safe = table.assign(**texts).rename(columns=inert)
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def _chosen(ds: xr.Dataset, outputs: str | Sequence[str] | None) -> xr.Dataset:
    if outputs is None:
        return ds
    arrays = [values_of(ds, name) for name in ([outputs] if isinstance(outputs, str) else outputs)]
    return xr.Dataset({array.name: array for array in (*arrays, ds.status)})


def to_csv(
    ds: Any, path: Any, outputs: str | Sequence[str] | None = None, *, overwrite: bool = False
) -> None:
    """Write a result as a table with a row per scenario, member and time.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result, of any size.
    path : path
        The CSV file to write.
    outputs : str or list of str, optional
        What to write, beside the varied parameters and the status. Summaries alone give one row
        per member. Default: everything stored.
    overwrite : bool
        Replace an existing file.
    """
    path = files.check_output(path, overwrite)
    with (
        reading(ds) as opened,
        files.replacing(path) as draft,
        draft.open("w", encoding="utf-8") as file,
    ):
        data = _chosen(opened, outputs)
        dims = [dim for dim in ("scenario", "member", "time") if dim in data.dims]
        columns = [*dims, *(name for name in data.coords if name not in dims), *data.data_vars]
        cells = len(columns) * data.sizes.get("time", 1) * _BYTES_PER_CELL // 8
        for scenario in range(data.sizes.get("scenario", 1)):
            for members in member_slabs(data.sizes.get("member", 1), cells):
                part = data.isel(scenario=[scenario], member=members, missing_dims="ignore")
                part = part if dims else part.expand_dims("row")
                table = part.to_dataframe(dims or None).reset_index()[columns]
                table["status"] = np.array(STATUSES, object)[table["status"].astype(int)]
                file.write(csv_text(table, header=file.tell() == 0))


def to_ema(
    ds: Any, outputs: str | Sequence[str] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Convert a result to EMA Workbench's ``(experiments, outcomes)``.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble.
    outputs : str or list of str, optional
        The outcomes to load. Default: everything stored.

    Returns
    -------
    experiments : pandas.DataFrame
        The varied parameters, and EMA's own columns: `scenario` numbers the members, and
        `policy` names the HARMONEY scenario.
    outcomes : dict of numpy.ndarray
        Each with a row per experiment.
    """
    with reading(ds) as opened:
        require_members(opened, "EMA Workbench")
        study, data = stored_study(opened), _chosen(opened, outputs).compute()
    if "scenario" not in data.coords:
        data = data.assign_coords(scenario=study["scenario"])
    if "scenario" not in data.dims:
        data = data.expand_dims("scenario")
    policies, members = data.scenario.values, data.member.values
    experiments = pd.DataFrame(
        {name: np.tile(data[name].values, len(policies)) for name in study["vary"]}
    )
    experiments["scenario"] = np.tile(members, len(policies))
    experiments["policy"] = pd.Categorical(np.repeat(policies, len(members)))
    experiments["model"] = pd.Categorical(["HARMONEY"] * len(experiments))
    arrays = {str(name): v.transpose("scenario", "member", ...).values for name, v in data.items()}
    return experiments, {
        name: a.reshape(len(experiments), *a.shape[2:]) for name, a in arrays.items()
    }
