"""Checks of single values and of names, shared by every way that input arrives."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, match_name, show, squash
from .._model.quantities import ANY, INITIAL, Range
from .._tables.cells import to_number
from .factors import Factors


def _refuse_quoted(value: Any, what: str) -> None:
    if isinstance(value, str) and (meant := to_number(value)) is not None:
        advice = f"write {meant:.15g} with no quotes"
        raise InputError(f"{what} must be a number, not the text {show(value)}; {advice}")


def number(value: Any, what: str, valid: Range = ANY) -> float:
    """A finite number within its range. True and "1.5" are not numbers."""
    _refuse_quoted(value, what)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number (valid range: {valid}), not {show(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not valid.holds(result):
        raise InputError(f"{what} = {result:g} is outside its valid range: {valid}")
    return result


def whole_number(value: Any, what: str, least: float = -math.inf) -> int:
    """An integer, which may be written as 1e4."""
    _refuse_quoted(value, what)
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, (float, np.floating)) and float(value).is_integer()
    )
    if isinstance(value, bool) or not is_whole or value < least:
        bound = f" of at least {least}" if least > -math.inf else ""
        raise InputError(f"{what} must be a whole number{bound}, not {show(value)}")
    return int(value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{what} must be true or false, not {show(value)}")
    return bool(value)


def switch(value: Any, what: str) -> bool:
    """As `flag`, but 0, 1 and None pass too. "no" would count as true, so it does not."""
    return bool(value) if value is None or isinstance(value, int) else flag(value, what)


def mapping(value: Any, what: str) -> dict[Any, Any]:
    """Names and their values. None is empty, and a pandas Series will do."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) and not (hasattr(value, "items") and np.ndim(value) == 1):
        raise InputError(f"{what} must map names to values, not be {show(value)}")
    return dict(value.items())


def as_list(value: Any, what: str) -> list[Any]:
    if isinstance(value, (str, bytes, Mapping)) or not isinstance(value, Iterable):
        raise InputError(f"{what} must be a list, not {show(value)}")
    return list(value.tolist() if isinstance(value, np.ndarray) and value.ndim else value)


def is_pair(value: Any) -> bool:
    """Whether it may be a range: a tuple, a list or an array of two."""
    return (isinstance(value, (tuple, list)) or getattr(value, "ndim", 0) == 1) and len(value) == 2


def input_name(name: object, known: Factors) -> str:
    """The proper name of a parameter, a start state or a number of a change."""
    if isinstance(name, str) and name in known:
        return str(name)
    if isinstance(name, str) and INITIAL + name in known:
        raise InputError(f"{name} is a state, not a parameter; its start value is {INITIAL}{name}")
    examples = [other for other, factor in known.items() if factor.key and factor.key == name]
    if examples and not names_an_input(name, known):
        is_own = known[examples[-1]].change != known[examples[-1]].of
        raise InputError(
            f"{name} is a number of a change; put the name of that change first, as in "
            f"{examples[-1] if is_own else f'r_l_{name}'}"
        )
    return match_name(name, known, "parameter", "see `harmoney list parameters`")


def names_an_input(cell: object, known: Factors) -> bool:
    return isinstance(cell, str) and squash(cell[:200]) in known.spellings


def input_names(names: Iterable[object], known: Factors) -> list[str]:
    """Proper names, of which no two set the same value."""
    proper = []
    setters: dict[str, object] = {}
    for given in names:
        proper.append(input_name(given, known))
        for target in known[proper[-1]].targets:
            if target in setters:
                raise InputError(f"{target} is given twice, as {setters[target]} and as {given}")
            setters[target] = given
    return proper
