"""Count how the members of a result ended."""

from typing import TYPE_CHECKING

import numpy as np

from .._model.status import STATUSES

if TYPE_CHECKING:
    import xarray as xr


def count_endings(ds: "xr.Dataset") -> dict[str, int]:
    counts = np.bincount(ds.status.values.astype(int).ravel(), minlength=len(STATUSES))
    return dict(zip(STATUSES, counts.tolist(), strict=True))


def count_infeasible(ds: "xr.Dataset") -> int:
    return int(np.count_nonzero(ds.feasible.values == 0))


def describe_endings(ds: "xr.Dataset") -> str:
    counts = ", ".join(f"{count:,} {status}" for status, count in count_endings(ds).items())
    members = f"{ds.status.size:,} member{'s' * (ds.status.size != 1)}"
    return (
        f"{members}: {counts}\n{count_infeasible(ds):,} not feasible (consumption fell below zero)"
    )
