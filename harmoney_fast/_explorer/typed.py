"""Read what is typed in a box. Text that could mean two things gets a question, never a guess."""

import re

from .._errors import InputError, show
from .._study.factors import Factor
from .._study.values import whole_number
from .._tables.cells import to_number, typed_number
from .spreads import exact, tidy

_PLUS_OR_MINUS = re.compile(r"^\s*(±|\+/?-)")


def takes_percent(factor: Factor) -> bool:
    """5% is a rate or a share of 0.05. Of anything else, or as an amount, it may be relative."""
    return factor.unit in ("1", "1/year") and factor.key != "by"


def read_number(text: str, what: str, percent: bool = False) -> float:
    """`percent` lets 5% stand for 0.05."""
    if not (text := text.strip()):
        raise InputError(f"{what} needs a number")
    value = typed_number(text)
    if text.endswith("%") and (not percent or text[0] in "+-−–"):
        raise InputError(
            f"{what}: is {show(text)} the number {exact(value)}, or relative to another? Write "
            "the number itself, without %"
        )
    return value


def read_whole(text: str, what: str, least: int) -> int:
    digits = re.fullmatch(r"\s*[0-9]{1,100}\s*", text)  # a float would round a long seed
    return whole_number(int(text) if digits else read_number(text, what), what, least)


def read_percent(text: str, what: str) -> float:
    """20, 20% and ±20% are all twenty."""
    value = read_number(_PLUS_OR_MINUS.sub("", text).strip().removesuffix("%"), what)
    if value <= 0:
        raise InputError(f"{what} must be over 0%, not {show(text)}")
    return tidy(value)


def _items(text: str) -> list[str]:
    """Without semicolons, a comma or a space may part two numbers, or belong to one."""
    if ";" in text:
        return text.split(";")
    text = re.sub(r"\s+", " ", text.strip()).replace(" %", "%")
    for part in (*text.split(", "), *text.split()):
        part = part.strip(",")
        if re.search("[, ]", part) and (one := to_number(part)) is not None:
            several = "; ".join(re.split("[, ]+", part))
            raise InputError(
                f"is {show(part)} one value or several? Write {exact(one)} for one, or {several} "
                "for several"
            )
    return re.split("[, ]", text)


def read_list(text: str, what: str, percent: bool = False) -> list[float]:
    items = list(filter(str.strip, _items(text))) or [""]
    return [read_number(item, what, percent) for item in items]


def read_path(text: str, what: str, percent: bool = False) -> list[list[float]]:
    points = []
    for part in list(filter(str.strip, re.split(r";|,\s", text))) or [""]:
        if part.count(":") != 1:
            raise InputError(f"write {what} as in 0: 0.03; 100: 0.02, not {show(part.strip())}")
        year, value = part.split(":")
        points.append([read_number(year, f"a year of {what}"), read_number(value, what, percent)])
    return points
