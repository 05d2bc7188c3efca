"""What the parts of a report share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import xarray as xr
from matplotlib.figure import Figure

from . import page

Item = TypeVar("Item")

MOST_SCENARIOS = 4  # that get pictures of their own: the page stays small and readable


@dataclass
class Section:
    """Its HTML, and the plain sentences that it adds to the opening of the report."""

    parts: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def first(self, items: Sequence[Item], most: int, what: str) -> Sequence[Item]:
        if len(items) > most:
            self.parts.append(page.text(f"The first {most} of {len(items)} {what} are shown."))
        return items[:most]


def shown(figure: Figure, description: str, notes: Sequence[str] = ()) -> str:
    """A picture, with the warnings that qualify it."""
    return page.picture(page.png_bytes(figure, dpi=90), description, captioned=False, notes=notes)


def percent(count: float, total: float) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    share = count / total if total else 0.0
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def amount(value: float, *, signed: bool = False, digits: int = 3) -> str:
    sign = "+" if signed and value else ""
    return f"{value:{sign},.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:{sign}.{digits}g}"


def unit_of(values: xr.DataArray) -> str:
    """To follow a number."""
    unit = str(values.attrs.get("units", ""))
    if (
        unit == "year"
        and str(values.name).startswith("debt_ratio")
        and "_time" not in str(values.name)
    ):
        return " years of GDP"  # or it would read as a delay
    return {"": "", "1": "", "year": " years"}.get(unit, f" {unit}")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
