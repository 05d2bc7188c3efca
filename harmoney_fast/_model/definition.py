"""A model as a value: its tables, its equations and its fingerprint."""

from dataclasses import dataclass
from functools import cached_property

from .fingerprint import EQUIVALENT, FINGERPRINT
from .outputs import OUTPUTS, Output
from .parameters import BARE_PARAMETERS, PARAMETERS, Parameter
from .scenarios import SCENARIOS
from .schedule import PATH
from .states import INITIAL, STATES, State


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    name: str
    source: str
    parameters: dict[str, Parameter]
    states: dict[str, State]
    outputs: dict[str, Output]
    driven: tuple[str, ...] = ()

    @property
    def is_default(self) -> bool:
        return self is HARMONEY

    @property
    def fingerprint(self) -> str:
        return FINGERPRINT

    def agrees_with(self, fingerprint: object) -> bool:
        return fingerprint in (FINGERPRINT, *EQUIVALENT)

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

    def start(self, scenario: str) -> dict[str, float]:
        """Every parameter of a published scenario, and every start state as `initial_<state>`."""
        return SCENARIOS[scenario].inputs()

    def __reduce__(self) -> str:
        return "HARMONEY"


HARMONEY = Definition("HARMONEY v1.1", "", PARAMETERS, STATES, OUTPUTS)
