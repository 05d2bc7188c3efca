"""The two sectors, and table rows that exist once for each."""

from dataclasses import replace
from typing import Any, TypeVar

SECTORS = {"e": "extraction", "g": "goods"}
_PRODUCTS = {"e": "resources", "g": "goods"}

Row = TypeVar("Row", bound=Any)


def per_sector(row: Row) -> list[Row]:
    """Turn a row `mu` into `mu_e` and `mu_g`. "{product}" in its unit is what the sector makes."""
    return [
        replace(
            row,
            name=f"{row.name}_{suffix}",
            unit=row.unit.format(product=_PRODUCTS[suffix]),
            meaning=f"{row.meaning} ({sector} sector)",
        )
        for suffix, sector in SECTORS.items()
    ]


def both(*names: str) -> tuple[str, ...]:
    """Each name with the suffix of each sector."""
    return tuple(f"{name}_{suffix}" for name in names for suffix in SECTORS)
