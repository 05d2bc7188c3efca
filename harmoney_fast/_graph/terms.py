"""A value that remembers its arithmetic. An equation that is run on terms spells itself out."""

import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from .operations import FUNCTIONS, OPERATIONS

SUPPORTED = (
    f"arithmetic, comparisons, min, max, abs, np.where, {', '.join(FUNCTIONS)} and hf.lookup"
)
MOST_POINTS = 500  # of a table: each costs four instructions at every stage
_MOST_MULTIPLIED = 8  # the highest whole power that is spelt as multiplications
_allowance: ContextVar[tuple[Iterator[int], str] | None] = ContextVar("allowance", default=None)


class Untraceable(Exception):
    """An equation does what cannot be done for many members at once. The message says what."""

    raised: ContextVar[list["Untraceable"]] = ContextVar("raised")  # where someone listens

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.raised.get([]).append(self)


class Term:
    """`op` applied to `args`. A leaf has no args, and `payload` is its number or its name."""

    __slots__ = ("args", "op", "payload")

    def __init__(self, op: str, args: tuple["Term", ...] = (), payload: Any = None) -> None:
        self.op, self.args, self.payload = op, args, payload

    def __repr__(self) -> str:
        return "<a value of the model>"

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "a value stands for many members at once, so it cannot steer `if`, `while`, `and`, "
            "`or` or `not`; use np.where(condition, a, b), and join conditions by & and |"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(f"this needs a plain number, not a value; equations may use {SUPPORTED}")

    __int__ = __index__ = __round__ = __floor__ = __ceil__ = __trunc__ = __float__

    def _unsupported(self, *_: object) -> NoReturn:
        raise Untraceable(f"`%`, `//` and `^` are not supported; equations may use {SUPPORTED}")

    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __xor__ = __rxor__ = _unsupported

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> "Term":
        return _library_call(f"np.{ufunc.__name__}", args, options or method != "__call__")

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> "Term":
        return _library_call(f"np.{function.__name__}", args, options)

    def __pos__(self) -> "Term":
        return self

    def __invert__(self) -> "Term":
        return apply("eq", self, 0.0)

    def __pow__(self, exponent: Any) -> "Term":
        return power(self, exponent)

    def __rpow__(self, base: Any) -> "Term":
        return power(base, self)

    def __hash__(self) -> NoReturn:
        """`taxes.get(t, 0)` would otherwise be 0 at all times."""
        raise Untraceable(
            "a value cannot be looked up in a dict, a set or a Series; use hf.lookup(xs, ys)"
        )


def as_term(value: Any) -> Term:
    if isinstance(value, Term):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, (numbers.Real, np.bool_)):
        return Term("number", payload=float(value))
    kind = "nothing (None)" if value is None else f"a {type(value).__name__}"
    raise Untraceable(f"a single number or value is needed here, and this is {kind}")


@contextmanager
def at_most(operations: int, complaint: str) -> Iterator[None]:
    """Stop an equation that takes more operations, before it has taken all memory."""
    token = _allowance.set((iter(range(operations)), complaint))
    try:
        yield
    finally:
        _allowance.reset(token)


def apply(op: str, *operands: Any) -> Term:
    allowance = _allowance.get()
    if allowance is not None:
        left, complaint = allowance
        if next(left, None) is None:
            raise Untraceable(complaint)
    return Term(op, tuple(map(as_term, operands)))


def _method(op: str, swapped: bool = False) -> Callable[..., Term]:
    return lambda *operands: apply(op, *(operands[::-1] if swapped else operands))


for _op, _row in OPERATIONS.items():
    if _row.method:
        setattr(Term, f"__{_row.method}__", _method(_op))
        setattr(Term, f"__r{_row.method}__", _method(_op, swapped=True))
for _name, _op in {"gt": "lt", "ge": "le"}.items():
    setattr(Term, f"__{_name}__", _method(_op, swapped=True))


def _bitwise(op: str, *operands: Any) -> Term:
    """`~True` is -2, which NumPy joins with a truth value bit by bit."""
    whole = [x for x in operands if isinstance(x, numbers.Integral) and x not in (0, 1)]
    if whole and op == "or":
        raise Untraceable(
            f"`|` joins conditions, and {whole[0]} is none; for a plain True or False write "
            "`not FLAG`, as `~FLAG` is a negative number"
        )
    return apply(op, *(x & 1 if isinstance(x, numbers.Integral) else x for x in operands))


def _joining(op: str, swapped: bool = False) -> Callable[..., Term]:
    return lambda *operands: _bitwise(op, *(operands[::-1] if swapped else operands))


for _op in ("and", "or"):
    setattr(Term, f"__{_op}__", _joining(_op))
    setattr(Term, f"__r{_op}__", _joining(_op, swapped=True))


def power(base: Any, exponent: Any) -> Term:
    if isinstance(exponent, Term):
        return apply("pow", base, exponent)
    n = as_term(exponent).payload
    if n == 0.5:
        return apply("sqrt", base)
    if not (0 < abs(n) <= _MOST_MULTIPLIED and n == round(n)):
        return apply("pow", base, n)
    product = reduce(partial(apply, "mul"), [as_term(base)] * round(abs(n)))
    return product if n > 0 else apply("div", 1.0, product)


def checked_points(xs: Any, ys: Any) -> tuple[list[float], list[float]]:
    try:
        points = np.array([list(xs), list(ys)], float)
    except (TypeError, ValueError):
        raise Untraceable("a table needs two lists of numbers, as many ys as xs") from None
    if points.ndim != 2 or not 1 <= points.shape[1] <= MOST_POINTS:
        raise Untraceable(f"a table needs from 1 to {MOST_POINTS} points")
    if not (np.isfinite(points).all() and np.all(np.diff(points[0]) > 0)):
        raise Untraceable("a table needs finite numbers, and xs that increase")
    return points[0].tolist(), points[1].tolist()


def interpolate(x: Any, xs: Any, ys: Any) -> Term:
    """As np.interp. Each piece is chosen by a comparison, so a steep one costs no accuracy."""
    xs, ys = checked_points(xs, ys)
    inside = apply("min", apply("max", x, xs[0]), xs[-1])
    result = apply("add", ys[0], apply("mul", inside, 0.0))  # a NaN stays one
    for left, right, low, high in zip(xs, xs[1:], ys, ys[1:], strict=False):
        line = apply("mul", apply("sub", inside, left), (high - low) / (right - left))
        result = apply("where", apply("le", left, inside), apply("add", low, line), result)
    return result


def extreme(op: str, plain: Callable[..., Any]) -> Callable[..., Any]:
    """Python's `min` or `max`, for terms too."""

    def function(*args: Any, **options: Any) -> Any:
        values = list(args[0]) if len(args) == 1 else args
        if options or not any(isinstance(value, Term) for value in values):
            return plain(values, **options)
        return reduce(partial(apply, op), values)

    return function


def _nan_or(op: str) -> Callable[[Any, Any], Term]:
    """NumPy's minimum and maximum give NaN for a NaN in either place, Python's only in first."""
    return lambda a, b: apply("where", apply("eq", b, b), apply(op, a, b), b)


def _log(x: Any, base: Any = None) -> Term:
    return apply("log", x) if base is None else apply("div", apply("log", x), apply("log", base))


def extreme_of_list(op: str, plain: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy's `min` or `max`. It asks no term that stands in a list how to handle it."""

    def function(values: Any, *args: Any, **options: Any) -> Any:
        is_list = isinstance(values, (list, tuple)) and not (args or options)
        if is_list and any(isinstance(value, Term) for value in values):
            return reduce(_nan_or(op), values)
        return plain(values, *args, **options)

    return function


def _clip(x: Any, low: Any, high: Any) -> Term:
    raised = as_term(x) if low is None else apply("max", x, low)
    return raised if high is None else apply("min", raised, high)


LIBRARY: dict[str, Callable[..., Term]] = {
    **{name: _method(op) for op, row in OPERATIONS.items() for name in row.library.split()},
    **dict.fromkeys(("math.log", "np.log"), _log),
    **dict.fromkeys(("math.log2", "np.log2"), lambda x: apply("mul", _log(x), 1 / math.log(2))),
    **dict.fromkeys(("math.log10", "np.log10"), lambda x: apply("mul", _log(x), 1 / math.log(10))),
    **dict.fromkeys(("math.pow", "np.power"), power),
    **{f"np.bitwise_{op}": partial(_bitwise, op) for op in ("and", "or")},
    "np.square": lambda x: power(x, 2),
    "np.greater": _method("lt", swapped=True),
    "np.greater_equal": _method("le", swapped=True),
    "np.logical_not": lambda x: apply("eq", x, 0.0),
    "np.minimum": _nan_or("min"),
    "np.maximum": _nan_or("max"),
    "np.clip": _clip,
    "np.interp": interpolate,
}


def _library_call(name: str, args: Any, has_options: object) -> Term:
    if name not in LIBRARY:
        raise Untraceable(f"{name} is not supported; equations may use {SUPPORTED}")
    if has_options:
        raise Untraceable(f"{name} is supported only with plain arguments, and no keywords")
    if name == "np.where" and len(args) != 3:
        raise Untraceable("np.where takes a condition and two values: np.where(t > 50, a, b)")
    return LIBRARY[name](*args)


def math_function(plain: Callable[..., Any]) -> Callable[..., Any]:
    """A function of the `math` module, for terms too."""

    def function(*args: Any, **options: Any) -> Any:
        if any(isinstance(arg, Term) for arg in args):
            return _library_call(f"math.{plain.__name__}", args, options)
        return plain(*args, **options)

    return function
