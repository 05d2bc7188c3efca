"""Names that stand for both sectors. On the page a start state can be one, as a parameter can."""

from .._model.harmoney import parameters
from .._model.harmoney.states import BARE_STATES
from .._model.quantities import INITIAL

BARE_STARTS = {
    INITIAL + bare: tuple(INITIAL + state for state in pair) for bare, pair in BARE_STATES.items()
}


def targets_of(name: str) -> tuple[str, ...]:
    return BARE_STARTS.get(name) or parameters.targets_of(name)


def overlap(first: str, second: str) -> bool:
    return not set(targets_of(first)).isdisjoint(targets_of(second))
