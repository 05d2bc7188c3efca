"""A model as a value: its tables, its equations and its fingerprint."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from .harmoney.outputs import BOOKED, OUTPUTS
from .harmoney.parameters import BARE_PARAMETERS, PARAMETERS
from .harmoney.scenarios import SCENARIOS
from .harmoney.states import STATES
from .payments import Payment
from .quantities import INITIAL, Output, Parameter, State
from .schedule import PATH
from .traced import Equations


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """HARMONEY with some rows added to its tables. It is plain data, and holds no user's code."""

    name: str
    source: str = ""
    added_parameters: tuple[Parameter, ...] = ()
    added_states: tuple[State, ...] = ()
    added_outputs: tuple[Output, ...] = ()
    driven: tuple[str, ...] = ()  # the parameters that a rule moves
    sectors: tuple[str, ...] = ()  # a user's; each has the state <sector>_balance
    payments: tuple[Payment, ...] = ()
    traced: Equations | None = None  # HARMONEY's own are traced when they are first needed

    @property
    def is_default(self) -> bool:
        return self is HARMONEY

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return PARAMETERS | {row.name: row for row in self.added_parameters}

    @cached_property
    def states(self) -> dict[str, State]:
        return STATES | {row.name: row for row in self.added_states}

    @cached_property
    def outputs(self) -> dict[str, Output]:
        of_states = (state.as_output() for state in self.added_states)
        return OUTPUTS | {row.name: row for row in (*of_states, *self.added_outputs)}

    @cached_property
    def inputs(self) -> dict[str, Parameter]:
        """Whatever can be fixed or varied: parameters, bare names such as `mu`, start states."""
        starts = (
            Parameter(INITIAL + s.name, s.full_cost, s.valid, s.unit, f"start: {s.meaning}")
            for s in self.states.values()
        )
        return self.parameters | BARE_PARAMETERS | {row.name: row for row in starts}

    @cached_property
    def series(self) -> dict[str, Output]:
        """The outputs, and the path of each parameter."""
        rows = (self.parameters | BARE_PARAMETERS).values()
        paths = (Output(row.name + PATH, row.unit, row.meaning) for row in rows)
        return self.outputs | {row.name: row for row in paths}

    @cached_property
    def recordable(self) -> dict[str, Output]:
        """All that the kernel can write: the series, and what only the accounts read."""
        return self.series | BOOKED

    @property
    def own_outputs(self) -> list[str]:
        """The series that a user added: states and outputs."""
        return [row.name for rows in (self.added_states, self.added_outputs) for row in rows]

    @cached_property
    def equations(self) -> Equations:
        if self.traced:
            return self.traced
        from .tracing import trace

        return trace(self.series)

    @cached_property
    def fingerprint(self) -> str:
        from .fingerprint import fingerprint

        return fingerprint(self.equations, self.parameters, self.states, self.series)

    def agrees_with(self, fingerprint: object) -> bool:
        """Whether numbers that were made under that fingerprint mean what this model's do."""
        from .fingerprint import EQUIVALENT

        return fingerprint in (self.fingerprint, *EQUIVALENT.get(self.fingerprint, ()))

    @cached_property
    def _starts(self) -> dict[str, dict[str, float]]:
        return {}

    def start(self, scenario: str) -> dict[str, float]:
        """Every parameter of a published scenario, and every start state as `initial_<state>`."""
        if scenario not in self._starts:
            added = {row.name: float(row.default) for row in self.added_parameters}
            added |= {INITIAL + row.name: float(row.full_cost) for row in self.added_states}
            self._starts[scenario] = SCENARIOS[scenario].inputs() | added
        return dict(self._starts[scenario])

    @property
    def _fields(self) -> tuple[Any, ...]:
        tables = self.added_parameters, self.added_states, self.added_outputs
        return self.name, self.source, *tables, self.driven, self.sectors, self.payments

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return *self._fields, self.traced and self.traced.digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<model {self.name!r}>"

    def __reduce__(self) -> str | tuple[Any, ...]:
        return "HARMONEY" if self.is_default else (interned, (*self._fields, self.traced))


@lru_cache(maxsize=32)
def _first_equal(definition: Definition) -> Definition:
    return definition


def interned(*fields: Any) -> Definition:
    """One object for equal definitions, so that what is derived from it is derived once."""
    return _first_equal(Definition(*fields))


HARMONEY = Definition("HARMONEY v1.1")
