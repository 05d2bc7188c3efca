"""Store attributes so that other programs read them rightly, and give them back as they were."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LONGEST_CHAR = 60_000  # bytes that an attribute of the type char can hold
_GIVEN_UNITS = "units_as_given"
_TIME_SPANS = "days hours minutes seconds milliseconds microseconds nanoseconds".split()


def _as_stored(value: object) -> object:
    """Old readers need text as char, and R's ncdf4 has no whole numbers of 64 bits."""
    if isinstance(value, str) and value.isascii() and len(value) < _LONGEST_CHAR:
        return np.bytes_(value)
    if isinstance(value, (int, np.int64)) and abs(int(value)) <= np.iinfo(np.int32).max:
        return np.int32(value)
    return value


def _not_of_times(unit: str) -> str:
    """The same unit, spelt so that xarray does not turn its numbers into dates or time spans."""
    if unit in _TIME_SPANS:
        return unit.removesuffix("s")
    return unit.replace("since", "Since")


def for_a_file(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes of a variable or a Dataset, as a file is to hold them."""
    stored = dict(attributes)
    unit = stored.get("units")
    if isinstance(unit, str) and _not_of_times(unit) != unit:
        stored["units"] = _not_of_times(unit)
        stored[_GIVEN_UNITS] = unit
    return {name: _as_stored(value) for name, value in stored.items()}


def restore_units(attributes: dict[Any, Any]) -> None:
    """Undo the spelling of `for_a_file`, unless the user has set another unit since."""
    given = attributes.pop(_GIVEN_UNITS, None)
    if isinstance(given, str) and attributes.get("units") == _not_of_times(given):
        attributes["units"] = given
