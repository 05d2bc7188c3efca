"""What people write above and beside their numbers: units, and the headings of remarks."""

import re

from .._errors import InputError, show
from .cells import to_number

REMARK = re.compile(
    r"(remark|note|comment|description|meaning|label|source|reference|name|case)s?", re.IGNORECASE
)
_IN_BRACKETS = re.compile(r"(.*?\S)\s*[\[(]([^\[\]]*)[\])]")
_UNIT_WORD = re.compile(
    r"1?|y|a|yrs?|years?|annum|per|p|pa|resources?|goods?|people|persons?|money|none|share"
    r"|fraction|ratio|dimensionless|unitless|dmnl|-+",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"%|‰|\b(per ?cent|pct|bps?|(month|mo|day|week|quarter|decade|hour)s?)\b", re.IGNORECASE
)


def without_unit(heading: str) -> tuple[str, str]:
    """Split "gamma [1/year]" into the name and the unit."""
    found = _IN_BRACKETS.fullmatch(heading[:200])
    return (found[1], found[2]) if found else (heading, "")


def is_unit(cell: str) -> bool:
    if to_number(cell) is not None or cell.upper().lstrip("#") in ("N/A", "DIV/0!"):
        return cell == "1"
    if "/" in cell or cell.startswith(("[", "(")) or _OTHER_UNIT.search(cell):
        return True
    words = re.split(r"[\s.*·:]+|\^?[-⁻][1¹]", cell.replace("–", "-").replace("—", "-"))
    return all(map(_UNIT_WORD.fullmatch, words))


def check_unit(given: str, name: str) -> None:
    """Units are never converted, so one that plainly is not the model's must not pass."""
    if _OTHER_UNIT.search(given):
        raise InputError(
            f"{name} is given in {show(given)}, but the model takes fractions and years; convert it"
            + (", or write the sign in each cell, as in 5%" if "%" in given else "")
        )
