"""Whether a series has a dimension, and whether it can be 0 or less.

The table of outputs says so for the model's series. A formula's follow from those that it reads.
"""

import re
from typing import NamedTuple

from .._graph.expressions import parse
from .._model.definition import HARMONEY
from .._model.schedule import PATH
from .._model.summaries import TIMES, parse_request
from .._study.study import Study

Powers = dict[str, float]  # of the base units
_THE_SAME_IN_THE_DATA = ("year", "years", "yr", "bit")  # the model's years are real ones
_MIXED = {"mixed units": 1.0}
ANY, NOT_NEGATIVE, UNKNOWN, POSITIVE = range(4)  # the least of two is the sign of their product


class Quantity(NamedTuple):
    powers: Powers
    sign: int  # UNKNOWN for what the user's model adds: its tables do not say
    is_log: bool = False  # the logarithm of something of these powers
    number: float | None = None  # of a constant


def _product(first: Powers, second: Powers, exponent: float) -> Powers:
    powers = {unit: first.get(unit, 0) + exponent * second.get(unit, 0) for unit in first | second}
    return {unit: power for unit, power in powers.items() if abs(power) > 1e-9}


def _powers_of(unit: str) -> Powers:
    powers: Powers = {}
    for sign, part in zip((1, -1), unit.partition("/")[::2], strict=True):
        for word, power in re.findall(r"([^\W\d]+|[$€£%])(?:\^(\d))?", part):
            if word not in _THE_SAME_IN_THE_DATA:
                powers = _product(powers, {word: int(power or 1)}, sign)
    return powers


def _common(a: Quantity, b: Quantity) -> Powers:
    """A constant beside a quantity, as in max(x, 0), is in that quantity's unit."""
    if a.powers == b.powers or b.number is not None:
        return a.powers
    return b.powers if a.number is not None else _MIXED


def _apply(operation: str, *operands: Quantity) -> Quantity:
    a, b = operands[-2:] if len(operands) > 1 else operands * 2
    least, most = sorted((a.sign, b.sign))
    is_plain = not (a.is_log or b.is_log)
    match operation:
        case "*" | "/" if is_plain:
            return Quantity(_product(a.powers, b.powers, 1 if operation == "*" else -1), least)
        case "+" | "-":
            sign = most if operation == "+" and least > ANY else ANY
            if is_plain:
                return Quantity(_common(a, b), sign)
            return Quantity(_product(a.powers, b.powers, float(f"{operation}1")), sign, True)
        case "**" if b.number is not None:
            is_even = b.number % 2 == 0
            return Quantity(_product({}, a.powers, b.number), max(a.sign, is_even))
        case "sqrt":
            return Quantity(_product({}, a.powers, 0.5), max(a.sign, NOT_NEGATIVE))
        case "negate":
            return a._replace(sign=ANY, number=a.number and -a.number)
        case "abs":
            return a._replace(sign=max(a.sign, NOT_NEGATIVE))
        case "log":
            return Quantity(a.powers, ANY, bool(a.powers))
        case "exp":
            return Quantity(a.powers if a.is_log or not a.powers else _MIXED, POSITIVE)
        case "min" | "max" | "where":
            return Quantity(_common(a, b), most if operation == "max" else least)
        case "*" | "/" | "**":
            return Quantity(_MIXED if a.powers or b.powers else {}, a.sign if is_plain else ANY)
    return Quantity({}, NOT_NEGATIVE)  # a condition


def _constant(number: float) -> Quantity:
    return Quantity({}, POSITIVE if number else NOT_NEGATIVE, number=number)


def quantity_of(series: str, study: Study) -> Quantity:
    model, inputs = study.solving.model, study.factors
    known: dict[str, Quantity] = {"time": Quantity({}, NOT_NEGATIVE)}

    def of_name(name: str) -> Quantity:
        if name in known:
            return known[name]
        if row := model.outputs.get(name):
            if name not in HARMONEY.outputs:
                return Quantity(_powers_of(row.unit or name), UNKNOWN)
            powers = _powers_of("index" if row.is_index else row.unit)
            return Quantity(powers, ANY if row.is_signed else POSITIVE)
        if factor := inputs.get(name) or inputs.get(name.removesuffix(PATH)):
            return Quantity(_powers_of(factor.unit), POSITIVE if factor.valid.low >= 0 else ANY)
        request = parse_request(name, {*model.series, *known})
        assert request
        if request.kind == "drawdown":
            return Quantity({}, NOT_NEGATIVE)
        return known["time"] if request.kind in TIMES else of_name(request.series)

    for name, text in study.solving.formulas:
        known[name] = parse(text).fold(_constant, of_name, _apply)
    return of_name(series)
