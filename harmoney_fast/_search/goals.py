"""Goals and limits: formulas over the futures, in which one with no value counts as the worst."""

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Labels
from .._errors import InputError
from .._graph.expressions import FUNCTIONS, Expression, operate, parse
from .._results.arrays import quantiles

# Each takes values over (..., future), and leaves the last axis with length 1.
_REDUCTIONS: dict[str, Callable[..., Array]] = {
    "mean": lambda x: x.mean(axis=-1, keepdims=True),
    "median": lambda x: _quantile(x, 0.5),
    "quantile": lambda x, share: _quantile(x, float(share)),
    "lowest": lambda x: x.min(axis=-1, keepdims=True),
    "highest": lambda x: x.max(axis=-1, keepdims=True),
    "share": lambda x: x.mean(axis=-1, keepdims=True),
}
_FUNCTIONS = FUNCTIONS | dict.fromkeys((*_REDUCTIONS, "effect"), 1) | {"quantile": 2}
_MOST_REDUCTIONS = 6
_UNBOUNDED = 1e250  # a quantile that leans on a future with no value
_ORDERS = {"<": 1, "<=": 1, ">": -1, ">=": -1}


def _quantile(values: Array, share: float) -> Array:
    found = quantiles(values, [share], axis=-1)[0][..., None]
    return np.where(np.abs(found) > _UNBOUNDED, found * np.inf, found)


class Term(NamedTuple):
    """A node of a formula: a number, a name, or an operation on others."""

    what: float | str
    operands: tuple["Term", ...] = ()

    def walk(self) -> list["Term"]:
        return [self, *(term for operand in self.operands for term in operand.walk())]

    @property
    def is_name(self) -> bool:
        return isinstance(self.what, str) and not self.operands

    @property
    def reduces(self) -> bool:
        return bool(self.operands) and self.what in _REDUCTIONS


def _tree(expression: Expression) -> Term:
    return expression.fold(Term, Term, lambda operation, *operands: Term(operation, operands))


def _loose(term: Term, levers: Collection[str]) -> list[str]:
    """What differs between futures, and stands outside any reduction."""
    if term.reduces:
        return []
    own = [str(term.what)] if term.is_name and term.what not in levers else []
    return own + [name for operand in term.operands for name in _loose(operand, levers)]


def _check(root: Term) -> None:
    reductions = [term for term in root.walk() if term.reduces]
    if len(set(reductions)) > _MOST_REDUCTIONS:
        raise InputError(f"it has more than {_MOST_REDUCTIONS} reductions over the futures")
    for term in root.walk():
        inner = [one for operand in term.operands for one in operand.walk() if one.operands]
        if term.operands and term.what == "effect" and "effect" in (one.what for one in inner):
            raise InputError("an effect cannot hold another")
        if (term.reduces or (term.what == "effect" and inner)) and any(t.reduces for t in inner):
            raise InputError(f"{term.what}() takes what each future has, as in mean(effect(x))")
        if term.what == "quantile" and term.operands:
            share = term.operands[1].what
            if isinstance(share, str) or not 0 <= share <= 1:
                raise InputError("a quantile is at a number from 0 to 1, as in quantile(x, 0.9)")


class Values(NamedTuple):
    """By name, over (policy, future). A lever has one column, and `no_policy` one row."""

    of_policies: Mapping[str, Array]
    no_policy: Mapping[str, Array]


def _value(term: Term, values: Values, known: Mapping[Term, Array]) -> Array:
    if term in known:
        return known[term]
    if not term.operands:
        return values.of_policies[term.what] if isinstance(term.what, str) else np.array(term.what)
    operands = [_value(operand, values, known) for operand in term.operands]
    if term.what == "effect":
        return operands[0] - _value(term.operands[0], Values(values.no_policy, {}), {})
    return operate(str(term.what), *operands)


def _shortfall(term: Term, values: Values, known: Mapping[Term, Array]) -> Array:
    """By how much a limit is missed: over 0 if and only if it is."""
    if term.what in ("and", "or"):
        both = (_shortfall(operand, values, known) for operand in term.operands)
        return operate("max" if term.what == "and" else "min", *both)
    left, right = (_value(operand, values, known) for operand in term.operands)
    gap = _ORDERS[str(term.what)] * (left - right)
    return np.where((gap == 0) & (term.what in ("<", ">")), 1e-300, gap)


def _is_limit(term: Term) -> bool:
    if term.operands and term.what in ("and", "or"):
        return all(map(_is_limit, term.operands))
    return bool(term.operands) and term.what in _ORDERS


class Measure:
    """A goal or a limit, as a number of which less is better. A limit is met at 0 or less."""

    def __init__(self, text: object, sign: int | None) -> None:
        """`sign` is that of a goal, and None for a limit."""
        expression = parse(text, _FUNCTIONS)
        self.text, self.sign, self._root = expression.text.strip(), sign, _tree(expression)
        self.names = expression.names
        _check(self._root)
        if sign is None and not _is_limit(self._root):
            raise InputError("a limit compares with <, <=, > or >=, as in share(die_off) <= 0.05")
        if not self.names:
            raise InputError("it reads no output")
        self._reductions = list(dict.fromkeys(term for term in self._root.walk() if term.reduces))

    def loose(self, levers: Collection[str]) -> list[str]:
        return _loose(self._root, levers)

    @property
    def is_share(self) -> bool:
        return self._root.reduces and self._root.what == "share"

    @property
    def plain_name(self) -> str | None:
        """The one name whose unit it has, where it only reduces that or its effect."""
        term = self._root
        while term.operands and term.what in ("effect", *_REDUCTIONS) and term.what != "share":
            term = term.operands[0]
        return str(term.what) if term.is_name else None

    def _ends(self, term: Term, values: Values, futures: Labels | None) -> list[Array]:
        """The least and the greatest that a reduction can be, whatever the missing values are."""
        x, *rest = (_value(operand, values, {}) for operand in term.operands)
        extremes = (-np.inf, np.inf)
        if term.what == "share":
            x, extremes = operate("!=", x, np.array(0.0)), (0.0, 1.0)
        x = np.atleast_2d(x)
        filled = [np.where(np.isnan(x), end, x) for end in extremes] if np.isnan(x).any() else [x]
        drawn = (
            v[:, None, :] if futures is None or v.shape[1] == 1 else v[:, futures] for v in filled
        )
        return [_REDUCTIONS[str(term.what)](v, *rest)[..., 0] for v in drawn]

    def __call__(self, values: Values, futures: Labels | None = None) -> Array:
        """Over (policy, 1); or over (policy, row), for each row of positions in `futures`.

        It is infinite where futures with no value leave it unbounded.
        """
        with np.errstate(all="ignore"):
            worst = np.array(-np.inf)
            for ends in itertools.product(
                *(self._ends(r, values, futures) for r in self._reductions)
            ):
                known = dict(zip(self._reductions, ends, strict=True))
                if self.sign is None:
                    own = _shortfall(self._root, values, known)
                else:
                    own = self.sign * _value(self._root, values, known)
                worst = np.maximum(worst, own)
        count = len(next(iter(values.of_policies.values())))
        worst = np.where(np.isnan(worst), np.inf, worst)
        return np.broadcast_to(worst, (count, 1 if futures is None else len(futures)))
