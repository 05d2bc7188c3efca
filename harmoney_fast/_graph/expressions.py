"""The one small language of formulas and conditions.

Study files and results come from other people, so text is never handed to Python. It is parsed
here into a postfix program of NumPy operations. Python's own parser is not used either: it accepts
far more than this language, and in Python 3.11 it fails when threads use it at once.

Every value is a float. True is 1 and false is 0. NaN means "has no value": it spreads through
arithmetic and comparisons, and through `and` and `or` unless the other side decides the answer.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._errors import InputError, counted, match_name, show

T = TypeVar("T")

MAX_CHARACTERS = 2000
MAX_NESTING = 50  # brackets, calls, signs, powers and `not`, one inside the other


def _known(result: ArrayLike, *operands: Array) -> Array:
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, result)


def _both(a: Array, b: Array) -> Array:
    return np.where((a == 0) | (b == 0), 0.0, _known(1.0, a, b))


def _either(a: Array, b: Array) -> Array:
    return np.where((abs(a) > 0) | (abs(b) > 0), 1.0, _known(0.0, a, b))


_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda a, b: _known(np.power(a, b), a, b),  # NumPy has NaN ** 0 = 1
    "negate": np.negative,
    "not": lambda a: _known(a == 0, a),
    "and": _both,
    "or": _either,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "where": lambda test, a, b: _known(np.where(test != 0, a, b), test),
}
# How many arguments each takes; None for two or more.
FUNCTIONS = {"min": None, "max": None, "abs": 1, "exp": 1, "log": 1, "sqrt": 1, "where": 3}
RESERVED = frozenset({"and", "or", "not", *FUNCTIONS})

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:(?<=[0-9])\.[0-9]+)?)"  # the point of gdp_at_87.5
    r"|(?P<sign>\*\*|[<>=!]=|\S))"
)
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys("\u200b\ufeff", " ")
)
_HINTS = {
    "^": "write a power as **",
    "=": "compare with ==",
    "&": "write and",
    "|": "write or",
    "~": "write not",
    "!": "write not",
    "%": "write a share as a number, such as 0.05",
    ",": "write decimals with a point, and no separator of thousands",
    ".": "write plain names, such as debt_ratio_max or exp(x)",
    "[": "write a value at one time with _at_, such as real_gdp_at_100",
    "if": "write where(condition, a, b)",
}


def operate(operation: str, *operands: Array) -> Array:
    if operation in _COMPARISONS:
        return _known(_COMPARISONS[operation](*operands), *operands)
    return _OPERATIONS[operation](*operands)


class _Step(NamedTuple):
    kind: str  # "number", "name", "operation" or "comparison"
    text: str
    operands: int = 0


@dataclass(frozen=True)
class Expression:
    text: str
    _program: tuple[_Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it reads, each once, in the order of the text."""
        return tuple(dict.fromkeys(step.text for step in self._program if step.kind == "name"))

    @property
    def compares(self) -> bool:
        """Whether it holds a comparison, and so can move in steps."""
        return any(step.kind == "comparison" for step in self._program)

    def fold(
        self, number: Callable[[float], T], name: Callable[[str], T], apply: Callable[..., T]
    ) -> T:
        """Work it out in any kind of value. `apply` takes an operation, and then its operands."""
        stack: list[T] = []
        for kind, text, count in self._program:
            operands = [stack.pop() for _ in range(count)][::-1]
            if kind == "number":
                stack.append(number(float(text)))
            elif kind == "name":
                stack.append(name(text))
            elif kind == "operation":
                stack.append(apply(text, *operands))
            else:
                links = zip(text.split(), pairwise(operands), strict=True)
                truths = [apply(sign, *ends) for sign, ends in links]
                stack.append(reduce(partial(apply, "and"), truths))
        return stack.pop()

    def evaluate(self, lookup: Callable[[str], ArrayLike]) -> Array:
        """Its values, in the shape to which those of its names broadcast.

        The result may be the very array that `lookup` gave, so do not write into it.
        """
        known = {name: np.asarray(lookup(name), np.float64) for name in self.names}
        with np.errstate(all="ignore"):
            return np.asarray(self.fold(np.asarray, known.__getitem__, operate))


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY).rstrip()):
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "name" and word.lower() in ("and", "or", "not"):
            yield "sign", word.lower()
        elif kind == "name" and word.lower() in ("true", "false"):
            yield "number", str(int(word.lower() == "true"))
        else:
            yield kind, word
    yield "end", ""


class _Parser:
    """Recursive descent, with Python's order of operations. Each rule appends its steps."""

    def __init__(self, text: str, functions: Mapping[str, int | None]) -> None:
        self._functions = functions
        self._text, self._ahead = text, list(_tokens(text))[::-1]
        self._depth = 0
        self._program: list[_Step] = []

    def program(self) -> tuple[_Step, ...]:
        self._disjunction()
        if self._ahead[-1][0] != "end":
            self._unexpected("an operator")
        return tuple(self._program)

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(f"cannot read {show(self._text)}: {problem}")

    def _unexpected(self, wanted: str) -> NoReturn:
        kind, word = self._ahead[-1]
        found = "it ends" if kind == "end" else f"it has {show(word)}"
        hint = f"; {_HINTS[word]}" if word in _HINTS else ""
        self._refuse(f"{found} where {wanted} should be{hint}")

    def _take(self, *signs: str) -> str:
        kind, word = self._ahead[-1]
        return self._ahead.pop()[1] if kind == "sign" and word in signs else ""

    def _apply(self, operation: str, operands: int) -> None:
        self._program.append(_Step("operation", operation, operands))

    def _inside(self, rule: Callable[[], None]) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self._refuse(f"it is nested more than {MAX_NESTING} deep; name a part in `formulas`")
        rule()
        self._depth -= 1

    def _disjunction(self) -> None:
        self._conjunction()
        while self._take("or"):
            self._conjunction()
            self._apply("or", 2)

    def _conjunction(self) -> None:
        self._comparison()
        while self._take("and"):
            self._comparison()
            self._apply("and", 2)

    def _comparison(self) -> None:
        if self._take("not"):
            self._inside(self._comparison)
            self._apply("not", 1)
            return
        self._sum()
        signs = []
        while sign := self._take(*_COMPARISONS):
            self._sum()
            signs.append(sign)
        if signs:
            self._program.append(_Step("comparison", " ".join(signs), len(signs) + 1))

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._apply(sign, 2)

    def _product(self) -> None:
        self._power()
        while sign := self._take("*", "/"):
            self._power()
            self._apply(sign, 2)

    def _power(self) -> None:
        if sign := self._take("+", "-"):
            self._inside(self._power)
            if sign == "-":
                self._apply("negate", 1)
            return
        self._atom()
        if self._take("**"):
            self._inside(self._power)
            self._apply("**", 2)

    def _atom(self) -> None:
        kind, word = self._ahead[-1]
        if self._take("("):
            self._inside(self._disjunction)
            self._close()
        elif kind in ("number", "name"):
            self._ahead.pop()
            if kind == "name" and self._take("("):
                self._call(word)
            else:
                self._program.append(_Step(kind, word))
        else:
            self._unexpected("a name or a number")

    def _close(self) -> None:
        if not self._take(")"):
            self._unexpected("an operator or a closing bracket")

    def _call(self, word: str) -> None:
        try:
            function = match_name(word, self._functions, "function")
        except InputError as error:
            self._refuse(str(error))
        wanted, count = self._functions[function], 0
        while count == 0 or self._take(","):
            self._inside(self._disjunction)
            count += 1
            if wanted is None and count > 1:
                self._apply(function, 2)
        self._close()
        if wanted is None and count < 2:
            self._refuse(f"{function} compares two or more values; over time, write x_{function}")
        if wanted is not None:
            if count != wanted:
                self._refuse(f"{function} takes {counted(wanted, 'argument')}, not {count}")
            self._apply(function, count)


def parse(text: object, functions: Mapping[str, int | None] = FUNCTIONS) -> Expression:
    """Read a formula or a condition, or raise an InputError that says what is wrong with it."""
    if not isinstance(text, str):
        raise InputError(f'a formula is text, such as "real_gdp / population", not {show(text)}')
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"the formula {show(text)} has {len(text):,} characters, and the limit is "
            f"{MAX_CHARACTERS:,}; name a part in `formulas`"
        )
    return Expression(text, _Parser(text, functions).program())
