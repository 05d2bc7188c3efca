"""Run HARMONEY's equations, and a user's, on terms, and so record them as one graph."""

import math
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

from .._diagnostics import warn
from .._errors import InputError
from .._graph.graph import Freezer, Graph, Loop
from .._graph.rebinding import Rebinder
from .._graph.terms import Term, Untraceable, apply, as_term, at_most
from .._jit import where
from .harmoney import endings, equations, records, rules
from .harmoney.outputs import BOOKED, OUTPUTS
from .harmoney.parameters import BARE_PARAMETERS, PARAMETERS
from .harmoney.states import STATES
from .mistakes import Place, explain, suggestion
from .payments import BALANCE, FIRM_OF, Payment, receipts
from .quantities import SECTORS, Form, Output, State, both
from .schedule import PATH
from .traced import Equations


class Table:
    """The names of one record, and the term behind each."""

    def __init__(
        self,
        letter: str,
        kind: str,
        names: Collection[str],
        read: Callable[[str], Term],
        written: dict[str, Term] | None = None,
    ) -> None:
        self.letter, self.kind, self.names, self.read = letter, kind, names, read
        self.written = written  # None if equations may only read it
        self.neighbours: list[Table] = []

    def explain_missing(self, name: str) -> str:
        if all(f"{name}_{sector}" in self.names for sector in SECTORS):
            return f"each sector has its own {name}: use {self.letter}.{name}_e or {name}_g"
        for other in self.neighbours:
            if other is not self and (name in other.names or f"{name}_e" in other.names):
                return f"{name} is among the {other.kind}s: use {other.letter}.{name}"
        return f"unknown {self.kind} {name!r}{suggestion(name, self.names)}"


class View:
    """A table as attributes. With a sector's suffix, `mu` is tried as `mu_e` first."""

    _table: Table
    _suffix: str

    def __init__(self, table: Table, suffix: str = "") -> None:
        vars(self).update(_table=table, _suffix=suffix)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in SECTORS:
            return View(self._table, f"_{name}")
        for spelling in (name + self._suffix, name):
            if spelling in self._table.names:
                return self._table.read(spelling)
        raise Untraceable(self._table.explain_missing(name))

    def __getitem__(self, name: object) -> Any:
        if not isinstance(name, str):
            raise Untraceable(f"{self._table.kind}s go by name, as in {self._table.letter}.<name>")
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._table.written is None:
            raise Untraceable(f"an equation cannot set {self._table.letter}.{name}; return a value")
        self._table.written[name + self._suffix] = as_term(value)


def reference(name: str) -> Term:
    """Stands for a flow or an output, which may be computed later. It knows who asked for it."""
    frame = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(
        __name__.partition("._")[0] + "._"
    ):
        frame = frame.f_back
    return Term("reference", payload=(name, Place(frame.f_code.co_filename, frame.f_lineno)))


MOST_OPERATIONS = 10_000  # HARMONEY has about 600
_MOST_WITH_REPEATS = 20 * MOST_OPERATIONS  # in one function: a repeated one counts once in the end
_SHORTEN = "shorten the longest tables or loops"
_FLOWS = {*records.Flows.__annotations__, *both(*records.SectorFlows.__annotations__)} - {*SECTORS}
_OWN = "own "  # keeps the name of a user's output apart from those of the flows


class Equation(NamedTuple):
    """A user's function. With a sector's suffix, it is handed that sector's records."""

    function: Callable[..., Any]
    arguments: int
    place: Place
    suffix: str = ""


@dataclass
class Additions:
    """A user's equations, by the name of what each one sets."""

    rates: dict[str, Equation] = field(default_factory=dict)
    drives: dict[str, Equation] = field(default_factory=dict)
    adds: dict[str, list[Equation]] = field(default_factory=dict)
    replaces: dict[str, Equation] = field(default_factory=dict)
    outputs: dict[str, Equation] = field(default_factory=dict)
    sectors: list[str] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)


def _total(first: Any, *more: Any) -> Any:
    return sum(more, first)


class _Flows(dict[str, Term]):
    """A flow gains its `terms` as it is set, so all that follows from it has them too."""

    def __init__(self) -> None:
        self.terms: dict[str, list[Term]] = {}

    def __setitem__(self, name: str, value: Term) -> None:
        super().__setitem__(name, _total(value, *self.terms.get(name, ())))


def _later(name: str) -> Any:
    """As `reference`, for what no line of the user's asks for."""
    return Term("reference", payload=(name, Place("", 0)))


def own_functions(replaced: Mapping[str, Callable[..., Any]] | None = None) -> Rebinder:
    """Gives the model's own functions in the form that takes terms."""
    swaps = {getattr(rules, name): function for name, function in (replaced or {}).items()}
    basics = {where: partial(apply, "where"), math.exp: partial(apply, "quick_exp")}
    return Rebinder(swaps | basics)


def _leaves(op: str) -> Callable[[str], Term]:
    return lambda name: Term(op, payload=name)


def _traced(function: Callable[..., Any], arguments: Sequence[object]) -> Term:
    """The term that a user's function returns."""
    complaint = (
        f"this function takes over {_MOST_WITH_REPEATS:,} operations, and the limit for all "
        f"equations is {MOST_OPERATIONS:,}; {_SHORTEN}"
    )
    with at_most(_MOST_WITH_REPEATS, complaint):
        value = function(*arguments)
    if value is None:
        raise Untraceable("this function returns nothing; end it with `return ...`")
    return as_term(value)


def _check_size(graph: Graph) -> None:
    if len(graph.nodes) > MOST_OPERATIONS:
        raise InputError(
            f"the equations take {len(graph.nodes):,} operations, and the limit is "
            f"{MOST_OPERATIONS:,}; {_SHORTEN}"
        )


def _are_same(first: Term, second: Term) -> bool:
    """It also refuses a term that is too large by itself, so that no further ones are traced."""
    leaf = cache(_leaves("flow"))
    freeze = Freezer(lambda reference: leaf(reference.payload[0]))
    root = freeze(first)
    _check_size(freeze.graph)
    return root == freeze(second)


class _Tracer:
    def __init__(self, parameters: list[str], states: dict[str, State], added: Additions) -> None:
        self.states, self.added, self.users = states, added, Rebinder()
        self.time = apply("max", Term("time"), 0.0)  # a spin-up has the forcing of t = 0
        self.flows = _Flows()
        self.own_outputs = {*added.outputs, *(payment.name for payment in added.payments)}
        self.values = {name: Term("parameter", payload=name) for name in parameters}
        solved = [state.solver_name for state in states.values()]
        self.own = (
            Table("s", "state", solved, _leaves("state")),
            Table("p", "parameter", parameters, lambda name: reference(name + PATH)),
            Table("f", "flow", _FLOWS, self.flows.__getitem__, self.flows),
        )
        outputs = {*OUTPUTS, *BOOKED, *_FLOWS, *states, *self.own_outputs}
        self.seen = (
            Table("s", "state", states, self.state),
            self.own[1],
            Table("f", "output", outputs, self.output),
        )
        self.undriven = Table("p", "parameter", parameters, self.values.__getitem__)
        for table in (*self.seen, self.undriven):
            table.neighbours = list(self.seen)

    def state(self, name: str) -> Term:
        """As users see it."""
        leaf = Term("state", payload=self.states[name].solver_name)
        if name == "price_g":
            return as_term(1.0)
        if name == "cpi":  # a price like the others, so that s.wage / s.cpi is the real wage
            leaf = apply("sub", leaf, Term("state", payload="log_price_g"))
        return apply("exp", leaf) if self.states[name].form is Form.AS_LOG else leaf

    def output(self, name: str) -> Term:
        if name in OUTPUTS and OUTPUTS[name].is_growth:
            raise Untraceable(
                f"{name} is worked out from the output times, so an equation cannot use it; "
                "add a state that lags the level, and compare the two"
            )
        if name in self.own_outputs:
            return reference(_OWN + name)
        return self.state(name) if name in self.states else reference(name)

    def call(self, equation: Equation, parameters: Table | None = None) -> Term:
        s, p, f = self.seen
        views = (View(table, equation.suffix) for table in (s, parameters or p, f))
        arguments = (self.time, *views)[: equation.arguments]
        try:
            function = self.users(equation.function)
            term = _traced(function, arguments)
            again = _traced(function, arguments)
        except Exception as error:
            raise explain(error, equation.place) from None
        names = getattr(getattr(equation.function, "__code__", None), "co_names", ())
        is_steady = _are_same(term, again)
        if not is_steady or ("random" in names and not any("random" in t.names for t in self.seen)):
            fresh = "" if is_steady else ", and another at each call"
            warn(
                "one-draw",
                f"{equation.place.file}, line {equation.place.line}: a random number in an "
                f"equation is one draw for all members and times{fresh}. To differ between "
                "members, make it a parameter and vary that. For random shocks through time, give "
                'that parameter noise, as in changes={"shock": {"noise": 0.1}}',
            )
        return term

    def replacement(self, rule: str) -> Callable[..., Term]:
        def function(t: Term, s: View, p: View, f: View) -> Term:
            equation = self.added.replaces.get(rule + s._suffix)
            return self.call(equation) if equation else original(t, s, p, f)

        original = own_functions()(getattr(rules, rule))
        return function

    def book_payments(self) -> dict[str, Term]:
        """Put them into profit and cost. Returns the rates of the sectors' balances."""
        payments, terms = self.added.payments, self.flows.terms
        in_cost = [payment for payment in payments if payment.is_cost]

        def amount(name: str) -> Any:
            return _later(_OWN + name)

        for firm, suffix in FIRM_OF.items():
            terms["profit" + suffix] = receipts(firm, payments, amount)
            if own := receipts(firm, in_cost, amount):
                terms["unit_cost" + suffix] = [-_total(*own) / _later("output" + suffix)]
        for payment in payments:
            if len(parts := payment.parts()) > 1:
                self.flows[_OWN + payment.name] = amount(parts[0].name) + amount(parts[1].name)
        # A balance is a deposit that households do not hold, and that banks pay nothing for.
        balances: list[Any] = [self.state(sector + BALANCE) for sector in self.added.sectors]
        terms["deposits"] = [-balance for balance in balances]
        terms["bank_dividends"] = [_later("r_m" + PATH) * balance for balance in balances]
        return {
            sector + BALANCE: as_term(_total(*receipts(sector, payments, amount) or [0.0]))
            for sector in self.added.sectors
        }

    def rates(self, rebind: Rebinder, clock: View) -> dict[str, Term]:
        """Also sets the flows."""
        rates = self.book_payments()
        rate = View(Table("rate", "state", self.own[0].names, rates.__getitem__, rates))
        rebind(equations.right_hand_side)(self.time, *map(View, self.own), clock, rate)
        rates |= {name: self.call(equation) for name, equation in self.added.rates.items()}
        for name, additions in self.added.adds.items():
            state = self.states[name]
            for term in map(self.call, additions):
                if state.form is Form.AS_LOG:
                    term = apply("div", term, self.state(name))
                rates[state.solver_name] = apply("add", rates[state.solver_name], term)
        for sector in SECTORS:
            self.flows[f"debt_change_{sector}"] = rates[f"debt_{sector}"]
            self.flows[f"capital_change_{sector}"] = rates[f"capital_{sector}"]
        for name, state in self.states.items():
            if state.form is Form.IN_GOODS:  # the unit that it is held in inflates
                loss = apply("mul", rates["log_price_g"], self.state(name))
                rates[name] = apply("sub", rates[name], loss)
        return rates

    def drive(self) -> None:
        for name, value in self.values.items():
            rule = self.added.drives.get(name)
            self.flows[name + PATH] = self.call(rule, parameters=self.undriven) if rule else value
        for name in BARE_PARAMETERS:
            e, g = (self.flows[each + PATH] for each in both(name))
            self.flows[name + PATH] = apply("where", apply("eq", e, g), e, math.nan)

    def formulas(self, clock: Table) -> None:
        def read(name: str) -> Term:
            """Never a user's, whose names may be those of flows that no result shows."""
            if name in clock.names:
                return clock.read(name)
            if name in STATES:
                return self.state(name)
            return reference(name + PATH if name in PARAMETERS else name)

        names = {*clock.names, *PARAMETERS, *OUTPUTS, *_FLOWS}
        v = View(Table("v", "quantity", names, read))
        for name, output in OUTPUTS.items():
            if output.formula:
                value = as_term(output.formula(v))
                self.flows[name] = apply("log", value) if output.is_growth else value
        self.flows |= {_OWN + name: self.call(rule) for name, rule in self.added.outputs.items()}

    def series(self, name: str) -> Term:
        if name in self.states:
            return Term("state", payload=self.states[name].solver_name)
        return self.flows[_OWN + name if name in self.own_outputs else name]


def _loop_mistake(references: list[Term], added: Additions) -> Exception:
    labels = [term.payload[0].removeprefix(_OWN).removesuffix(PATH) for term in references]
    equations = [*added.drives.values(), *added.replaces.values(), *added.outputs.values()]
    equations += added.rates.values()
    equations += [equation for listed in added.adds.values() for equation in listed]
    files = {equation.place.file for equation in equations}
    places: list[Place] = [term.payload[1] for term in references]
    place = next((place for place in places if place.file in files), equations[0].place)
    lag = ", such as s.profit_lag" if {*labels} & {*both("profit")} else ""
    return place.mistake(
        f"a value depends on itself, by way of {', '.join(labels)}; "
        f"break the loop with a state that lags one of them{lag}"
    )


def trace(
    series: Mapping[str, Output],
    parameters: Mapping[str, object] = PARAMETERS,
    states: dict[str, State] = STATES,
    added: Additions | None = None,
) -> Equations:
    added = added or Additions()
    tracer = _Tracer(list(parameters), states, added)
    replaced = {name.removesuffix(rule.suffix) for name, rule in added.replaces.items()}
    rebind = own_functions({name: tracer.replacement(name) for name in replaced})
    vitals: dict[str, Term] = {}
    at_zero: dict[str, Term] = {}
    clock_at_zero: dict[str, Term] = {}
    clock = Table("clock", "clock", records.Clock.__annotations__, _leaves("clock"), clock_at_zero)
    s, _, f = tracer.own

    tracer.drive()
    rates = tracer.rates(rebind, View(clock))
    tracer.formulas(clock)
    rebind(endings.take_vitals)(View(s), View(f), View(Table("v", "vital", (), s.read, vitals)))
    settable = View(Table("s", "state", s.names, s.read, at_zero))
    rebind(equations.start_clock)(settable, View(clock), Term("clock", payload="spun_up"))

    freeze = Freezer(lambda term: tracer.flows[term.payload[0]])
    # The model's own rates come first, so that what a user only adds leaves their order alone.
    rates = {state.solver_name: rates[state.solver_name] for state in states.values()}
    outputs = {name: tracer.series(name) for name in (*series, *BOOKED)}
    try:
        roots = [
            {name: freeze(term) for name, term in terms.items()}
            for terms in (rates, vitals, outputs, at_zero, clock_at_zero)
        ]
    except Loop as loop:
        raise _loop_mistake(loop.args[0], added) from None
    _check_size(freeze.graph)
    return Equations(tuple(freeze.graph.nodes), *roots)
