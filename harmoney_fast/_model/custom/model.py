"""`Model`: what a user adds to HARMONEY, collected and checked as it is declared."""

import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._errors import InputError, match_name, show, squash
from ..._graph.terms import Untraceable, checked_points
from ..definition import Definition, interned
from ..harmoney import rules
from ..harmoney.outputs import OUTPUTS
from ..harmoney.parameters import PARAMETERS
from ..harmoney.states import STATES
from ..mistakes import nothing_swallowed
from ..payments import BALANCE, FIRM_OF, FIRMS, HOUSEHOLDS, Payment
from ..quantities import Form, Output, Parameter, Range, State, both
from ..tracing import Additions, Equation, own_functions, trace
from .declarations import Origin, argument_count, check_new_name, origin_of, source_text

Function = TypeVar("Function", bound=Callable[..., Any])
MOST_STATES = 120  # the stepper has room for 151 in all
_RULES = (*rules.ECONOMY_RULES, *both(*rules.SECTOR_RULES))
_HOW_TO_ALTER: dict[str, tuple[Collection[str], str]] = {
    "a parameter": (PARAMETERS, "use `drives`"),
    "a state": (STATES, "use `adds`"),
    "a rule": (_RULES, "use `replaces`"),
    "an output": (OUTPUTS, "drive a parameter, or replace a rule, that it follows from"),
}
_NO_SECTORS = (FIRMS, *FIRM_OF, HOUSEHOLDS, "banks", "extraction", "goods", "total")  # columns
_GONE = "{} is no longer declared; run the cells anew from hf.Model(...)"
_KINDS = {Parameter: "parameter", State: "state", Output: "output"}


class _Row(NamedTuple):
    row: Parameter | State | Output
    origin: Origin
    sector: str = ""  # that the state is the balance of
    payment: Payment | None = None  # that the output is the amount of


class _Use(NamedTuple):
    role: str  # a field of Additions
    target: str
    equation: Equation
    origin: Origin


@contextmanager
def _declaring() -> Iterator[Origin]:
    """Blame the line that called the method."""
    origin = origin_of(sys._getframe(3))
    try:
        yield origin
    except InputError as error:
        raise origin.place.mistake(str(error)) from None


def _text(value: object, what: str) -> str:
    if not isinstance(value, str) or len(value) > 500 or not value.isprintable():
        raise InputError(f"{what} must be one line of text, not {show(value)}")
    return value


def _ranged(name: str, value: Any, low: Any, high: Any) -> tuple[float, Range]:
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    for number in (value, low, high):
        if isinstance(number, bool) or not isinstance(number, numbers.Real) or number != number:
            raise InputError(f"the value and limits of {name} must be numbers, not {show(number)}")
    valid = Range(float(low), float(high), math.isfinite(low), math.isfinite(high))
    if not valid.holds(value):
        raise InputError(f"{name} is {value:g}, which is outside its range: {valid}")
    return float(value), valid


def _targets(name: object, known: Collection[str], kind: str) -> dict[str, str]:
    """Each name that is meant, and its sector's suffix. A bare name means both sectors."""
    bare = [k[:-2] for k in known if k.endswith("_e") and both(k[:-2])[1] in known]
    if isinstance(name, str) and name not in (*known, *bare):
        for other, (names, advice) in _HOW_TO_ALTER.items():
            if name in names or both(name)[0] in names:
                raise InputError(f"{name} is no {kind}, but {other}; {advice}")
    hint = "declare one of your own above this line, or see the reference for HARMONEY's"
    proper = match_name(name, [*known, *bare], kind, "" if kind == "rule" else hint)
    found = both(proper) if proper in bare else (proper,)
    return {each: each[-2:] if each[:-2] in bare else "" for each in found}


class Model:
    """HARMONEY v1.1, with your own parameters, states, outputs and rules.

    Pass it as `model=`. An equation is a function of ``(t, s, p, f)``: the time, and the states,
    parameters and outputs by name. Money is seen in units of the current price of goods.

    Parameters
    ----------
    name : str
        What results and reports call it.

    Examples
    --------
    >>> model = hf.Model("HARMONEY with carbon")
    >>> model.state("carbon", 0, unit="resources", meaning="extracted, and not yet absorbed")
    >>> @model.rate("carbon")
    ... def carbon(t, s, p, f):
    ...     return f.extraction - s.carbon / 120
    >>> hf.states(model).name.iloc[-1]
    'carbon'
    """

    __module__ = "harmoney_fast"

    def __init__(self, name: str = "HARMONEY, extended") -> None:
        with _declaring() as origin:
            self.name, self._origin = _text(name, "the name of a model"), origin
        self._rows: dict[str, _Row] = {}
        self._uses: list[_Use] = []

    def __repr__(self) -> str:
        parts = [
            f"sector {sector}" if sector else f"{'payment' if paid else _KINDS[type(row)]} {name}"
            for name, (row, _, sector, paid) in self._rows.items()
        ]
        verbs = {"drives", "adds", "replaces"}
        parts += [f"{use.role} {use.target}" for use in self._uses if use.role in verbs]
        return f"<Model {self.name!r}: {', '.join(parts) or 'as HARMONEY v1.1'}>"

    def parameter(
        self,
        name: str,
        default: float,
        *,
        low: float | None = None,
        high: float | None = None,
        unit: str = "1",
        meaning: str = "",
    ) -> None:
        """Add a parameter, which can be set, varied and changed from `low` to `high` inclusive."""
        with _declaring() as origin:
            self._forget(origin)
            words = _text(unit, "a unit"), _text(meaning, "a meaning") or name
            self._declare(Parameter(name, *_ranged(name, default, low, high), *words), origin)

    def state(
        self,
        name: str,
        initial: float,
        *,
        low: float | None = None,
        high: float | None = None,
        unit: str | None = None,
        meaning: str = "",
        money: bool = False,
    ) -> None:
        """Add a state, which needs a `rate`. `low` and `high` limit its start value only.

        With `money`, its start value and its series are nominal, and equations see it, and give
        its nominal change, in units of the current price of goods.
        """
        with _declaring() as origin:
            self._forget(origin)
            start, valid = _ranged(name, initial, low, high)
            unit, meaning, form = self._described(name, unit, meaning, money)
            self._declare(State(name, start, start, valid, unit, meaning, form), origin)

    def output(
        self, name: str, *, unit: str | None = None, meaning: str = "", money: bool = False
    ) -> Callable[[Function], Function]:
        """Decorate the equation of a new series. With `money`, results show it as nominal."""
        with _declaring() as origin:
            self._forget(origin)
            unit, meaning, form = self._described(name, unit, meaning, money)
            self._declare(Output(name, unit, meaning, form=form), origin)
        return self._decorator("outputs", {name: ""}, origin)

    def sector(self, name: str, *, meaning: str = "") -> None:
        """Add a party to payments, such as a government, and its state `<name>_balance`."""
        with _declaring() as origin:
            self._forget(origin)
            if squash(_text(name, "the name of a sector")) in map(squash, _NO_SECTORS):
                raise InputError(f"the accounts have {name} already; choose another name")
            meaning = _text(meaning, "a meaning") or f"balance of {name}"
            start, valid = _ranged(name, 0, None, None)
            balance = State(name + BALANCE, start, start, valid, "money", meaning, Form.IN_GOODS)
            self._declare(balance, origin, sector=name)

    def payment(
        self, name: str, payer: str, payee: str, *, cost: bool = False, meaning: str = ""
    ) -> Callable[[Function], Function]:
        """Decorate the equation of money that is paid per year, in units of goods.

        A party is "firms_e", "firms_g", "firms" for each of the two, "households" or a `sector`.
        It moves a firm's profit, and with `cost` its unit cost too. It is an output.
        """
        with _declaring() as origin:
            self._forget(origin)
            parties = [FIRMS, *FIRM_OF, HOUSEHOLDS, *self._sectors()]
            hint = (
                f"take one of {', '.join(parties)}, or declare it by model.sector above this line"
            )
            payer = match_name(payer, parties, "payer", hint)
            payee = match_name(payee, parties, "payee", hint)
            if not isinstance(cost, bool):
                raise InputError(f"cost must be True or False, not {show(cost)}")
            payment = Payment(_text(name, "the name of a payment"), payer, payee, cost)
            parts = payment.parts()
            if payer == payee or any(part.payer == part.payee for part in parts):
                raise InputError(f"{name} goes from {payer} to {payee}, a payment to oneself")
            if cost and not parts[0].suffix:
                raise InputError(f"cost=True needs a firm, and {name} goes from {payer} to {payee}")
            for part in parts:
                check_new_name(part.name, "payment", {})
            meaning = _text(meaning, "a meaning") or f"{name}, from {payer} to {payee}"
            amount = Output(name, "money/year", meaning, form=Form.IN_GOODS, is_signed=True)
            self._declare(amount, origin, payment=payment)
        return self._decorator("outputs", {name: payment.suffix}, origin)

    def rate(self, state: str) -> Callable[[Function], Function]:
        """Decorate the equation that gives the change per year of one of your states."""
        with _declaring() as origin:
            self._forget(origin)
            own = self._names(State)
            targets = self._states(state)
            if not targets.keys() <= own.keys():
                raise InputError(
                    f"{state} has its rate already; use `adds` for one more term, or `replaces`"
                )
        return self._decorator("rates", targets, origin)

    def drives(self, parameter: str) -> Callable[[Function], Function]:
        """Decorate an equation that gives a parameter's value at each time.

        There `p` holds the values before any driving. Everywhere else it holds the driven ones.
        """
        with _declaring() as origin:
            self._forget(origin)
            targets = _targets(parameter, [*PARAMETERS, *self._names(Parameter)], "parameter")
        return self._decorator("drives", targets, origin)

    def adds(self, state: str) -> Callable[[Function], Function]:
        """Decorate an equation that gives one more term of a state's change per year."""
        with _declaring() as origin:
            self._forget(origin)
            targets = self._states(state)
        return self._decorator("adds", targets, origin)

    def replaces(self, rule: str) -> Callable[[Function], Function]:
        """Decorate an equation that takes the place of one of the model's behavioural rules.

        A sector's rule is used for each sector, or with `_e` or `_g` for one. In it, `p.mu` is
        that sector's `mu`, and so for states and outputs.
        """
        with _declaring() as origin:
            self._forget(origin)
            targets = _targets(rule, _RULES, "rule")
        return self._decorator("replaces", targets, origin)

    def original(self, rule: str) -> Callable[..., Any]:
        """One of HARMONEY's rules as a function of ``(t, s, p, f)``, to build a new one on.

        With `_e` or `_g`, it is that sector's in any equation.
        """
        with _declaring():
            name = match_name(rule, (*rules.ECONOMY_RULES, *rules.SECTOR_RULES, *_RULES), "rule")
        bare, sector = name, ""
        if name in both(*rules.SECTOR_RULES):
            bare, _, sector = name.rpartition("_")
        function: Callable[..., Any] = own_functions()(getattr(rules, bare))
        if not sector:
            return function

        def of_sector(t: Any, s: Any, p: Any, f: Any) -> Any:
            return function(t, s[sector], p[sector], f[sector])

        return of_sector

    @staticmethod
    def _described(name: str, unit: object, meaning: object, money: bool) -> tuple[str, str, Form]:
        if not isinstance(money, bool):
            raise InputError(f"money must be True or False, not {show(money)}")
        unit = ("money" if money else "1") if unit is None else unit
        form = Form.IN_GOODS if money else Form.AS_IS
        return _text(unit, "a unit"), _text(meaning, "a meaning") or name, form

    def _names(self, kind: type) -> dict[str, Any]:
        return {name: row for name, (row, *_) in self._rows.items() if isinstance(row, kind)}

    def _sectors(self) -> list[str]:
        return [row.sector for row in self._rows.values() if row.sector]

    def _states(self, name: object) -> dict[str, str]:
        """Those that a name stands for, whose rate is to be set or added to."""
        targets = _targets(name, [*STATES, *self._names(State)], "state")
        if targets.keys() & {sector + BALANCE for sector in self._sectors()}:
            raise InputError(f"only payments move {name}; declare one by `payment`")
        return targets

    def _forget(self, origin: Origin) -> None:
        """What an edited cell no longer declares must not live on unseen."""
        self._rows = {k: row for k, row in self._rows.items() if not origin.outdates(row.origin)}
        self._uses = [use for use in self._uses if not origin.outdates(use.origin)]

    def _declare(self, row: Parameter | State | Output, origin: Origin, **booked: Any) -> None:
        if (
            isinstance(row, State)
            and len(self._names(State).keys() - {str(row.name)}) >= MOST_STATES
        ):
            raise InputError(f"a model may add at most {MOST_STATES} states")
        others = {
            name: _KINDS[type(old)]
            for name, (old, earlier, *_) in self._rows.items()
            if not (name == row.name and type(old) is type(row) and origin.is_rerun_of(earlier))
        }
        self._rows[check_new_name(row.name, _KINDS[type(row)], others)] = _Row(
            row, origin, **booked
        )

    def _decorator(
        self, role: str, targets: dict[str, str], origin: Origin
    ) -> Callable[[Function], Function]:
        def register(function: Function) -> Function:
            try:
                count = argument_count(function)
                uses = self._uses
                for target, suffix in targets.items():
                    equation = Equation(function, count, origin.place, suffix)
                    uses = _with(uses, _Use(role, target, equation, origin))
            except InputError as error:
                raise origin.place.mistake(str(error)) from None
            self._uses = uses
            return function

        return register

    def _additions(self) -> Additions:
        added = Additions(sectors=self._sectors())
        for role, target, equation, origin in self._uses:
            is_own = target in PARAMETERS or target in STATES or role == "replaces"
            if not is_own and target not in self._rows:
                raise origin.place.mistake(_GONE.format(target))
            if role == "adds":
                added.adds.setdefault(target, []).append(equation)
            else:
                getattr(added, role)[target] = equation
        for name, (row, origin, sector, payment) in self._rows.items():
            if isinstance(row, State) and not sector and name not in added.rates:
                raise origin.place.mistake(f'{name} has no rate; give it @model.rate("{name}")')
            if isinstance(row, Output) and name not in added.outputs:
                raise origin.place.mistake(f"{name} has no equation; put @ before this line")
            if payment:
                parties = {FIRMS, *FIRM_OF, HOUSEHOLDS, *added.sectors}
                for party in {payment.payer, payment.payee} - parties:
                    raise origin.place.mistake(_GONE.format(party))
                equation = added.outputs.pop(name)
                added.outputs |= {
                    p.name: equation._replace(suffix=p.suffix) for p in payment.parts()
                }
                added.payments.append(payment)
        return added

    def _definition(self, helpers: Iterable[str] = ()) -> Definition:
        """The equations are run anew each time, so an edit to anything that they read is seen."""
        added = self._additions()
        origins = [self._origin, *(row.origin for row in self._rows.values())]
        origins += [use.origin for use in self._uses]
        parameters, states, outputs = (tuple(self._names(kind).values()) for kind in _KINDS)
        outputs += tuple(
            replace(whole, name=part.name, meaning=f"{whole.meaning}: that of {FIRMS}{part.suffix}")
            for payment in added.payments
            for part in payment.parts()
            if (whole := self._names(Output)[payment.name]).name != part.name
        )
        tables = Definition(self.name, "", parameters, states, outputs)
        with nothing_swallowed():
            traced = trace(tables.series, tables.parameters, tables.states, added)
        source = source_text(origins, helpers)
        roles = map(tuple, (added.drives, added.sectors, added.payments))
        return interned(self.name, source, parameters, states, outputs, *roles, traced)


def _with(uses: list[_Use], new: _Use) -> list[_Use]:
    """A state may gain many terms, so there only a function of the same name is replaced.

    Where cells are told apart, that guess is not needed.
    """
    if new.role == "adds" and new.origin.cell_run:
        return [*uses, new]
    for position, old in enumerate(uses):
        if (old.role, old.target) != (new.role, new.target):
            continue
        names = {getattr(use.equation.function, "__name__", None) for use in (old, new)}
        if new.origin.is_rerun_of(old.origin) and (new.role != "adds" or len(names) == 1):
            return [*uses[:position], new, *uses[position + 1 :]]
        if new.role != "adds":
            raise InputError(f"line {old.origin.place.line} has given {new.target} its equation")
    return [*uses, new]


def lookup(xs: Iterable[float], ys: Iterable[float]) -> Callable[[Any], Any]:
    """Make a piecewise-linear function, for use in equations and on plain numbers or arrays.

    Parameters
    ----------
    xs, ys : list of float
        Up to 500 points, with `xs` increasing. Outside them the function is level.

    Examples
    --------
    >>> damage = hf.lookup([0, 2, 4], [0, 0.1, 0.5])
    >>> float(damage(1)), float(damage(9))
    (0.05, 0.5)
    """
    try:
        return partial(_through, *checked_points(xs, ys))
    except Untraceable as error:
        raise InputError(str(error)) from None


def _through(xs: list[float], ys: list[float], x: Any) -> Any:
    return np.interp(x, xs, ys)
