"""Variables that are worked out only as they are read, made as xarray's guide to backends shows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint

from .._arrays import Array, Labels

_NAME = "the values"


class OnDemand(BackendArray):
    """Values that are worked out only for the part that is read."""

    dims: list[Hashable]
    shape: tuple[int, ...]

    def _read(self, key: tuple[int | slice | Labels, ...]) -> Array:
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Array:
        from xarray.core.indexing import IndexingSupport, explicit_indexing_adapter

        part = explicit_indexing_adapter(key, self.shape, IndexingSupport.OUTER, self._read)
        return np.asarray(part)

    def as_variable(self) -> xr.Variable:  # type: ignore[type-arg]
        """A variable like that of a file: what a user writes into it is kept, in memory."""
        try:
            from xarray.core.indexing import (  # noqa: F401 - all three must be there
                IndexingSupport,
                LazilyIndexedArray,
                explicit_indexing_adapter,
            )
        except ImportError:  # the guide names them, and xarray's reference does not
            everything = (slice(None),) * len(self.shape)
            return xr.Variable(self.dims, self._read(everything))
        lazy: Any = xr.Variable(self.dims, LazilyIndexedArray(self))
        return xr.open_dataset(lazy, engine=_OneVariable, cache=True).variables[_NAME]


class _OneVariable(BackendEntrypoint):
    """xarray adds its cache, and copying on write, to whatever a backend opens."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return xr.Dataset({_NAME: filename_or_obj})
