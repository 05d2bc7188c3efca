"""Members that are given, and all that belongs to each: label, year zero and scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Labels

YEAR = "year"  # the dimension of a fit's data
YEAR_ZERO = "year_zero"
ABOUT_YEAR_ZERO = {"long_name": "calendar year of t = 0", "units": "year"}


class Coordinate(NamedTuple):
    """Values for a result, with their NetCDF attributes."""

    values: NDArray[Any]
    attributes: Mapping[str, Any]


class FittedSeries(NamedTuple):
    """A series that the members were fitted to."""

    observed: Coordinate  # over the years of the data
    scale: Coordinate  # over the members: data for each unit of the model's

    @property
    def unit(self) -> str:
        return str(self.observed.attributes.get("units", ""))


def scale_name(series: str) -> str:
    return f"scale_{series}"


def observed_name(series: str) -> str:
    return f"observed_{series}"


@dataclass(frozen=True)
class Members:
    """A row for each member. The draw of a noise is a column like any other."""

    names: list[str]
    values: Array  # (member, name)
    year_zero: Array | None = None
    labels: NDArray[np.int32] | None = None  # in a result; without them they are counted from 0
    fitted: Mapping[str, FittedSeries] = field(default_factory=dict)
    data_years: Coordinate | None = None
    are_edited: bool = False  # a design drew them, and the user has changed some values
    # For messages. Together they say where a member stands: "table.csv, line 7".
    source: str = "member"
    places: Sequence[Any] | None = None

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def numbers(self) -> NDArray[np.int32]:
        """The label of each."""
        if self.labels is None:
            return np.arange(self.count, dtype="int32")
        return self.labels

    def where(self, row: int) -> str:
        places = self.numbers if self.places is None else self.places
        return f"{self.source} {places[row]}"

    def some(self, rows: Labels) -> "Members":
        """These rows, in this order. They may repeat."""
        fitted = {}
        for name, series in self.fitted.items():
            scale = series.scale._replace(values=series.scale.values[rows])
            fitted[name] = series._replace(scale=scale)
        year_zero = None if self.year_zero is None else self.year_zero[rows]
        labels = self.numbers[rows]
        return Members(self.names, self.values[rows], year_zero, labels, fitted, self.data_years)

    def with_columns(self, names: Sequence[str], values: Array) -> "Members":
        """The same members with further columns. `values` is over (member, name)."""
        if not names:
            return self
        return replace(self, names=[*self.names, *names], values=np.hstack([self.values, values]))

    def without_fit(self) -> "Members":
        """They keep their year zero."""
        return replace(self, fitted={}, data_years=None)

    def fit_coordinates(self) -> dict[str, tuple[str, Coordinate]]:
        """What a result holds of the fit, each with its dimension."""
        if self.data_years is None:
            return {}
        coordinates = {YEAR: (YEAR, self.data_years)}
        for name, series in self.fitted.items():
            coordinates[observed_name(name)] = (YEAR, series.observed)
            coordinates[scale_name(name)] = ("member", series.scale)
        return coordinates


ONE_MEMBER = Members([], np.empty((1, 0)))  # the `vary` of a single run
