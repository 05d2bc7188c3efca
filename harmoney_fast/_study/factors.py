"""Whatever can be varied: parameters, start states, and the numbers of a change."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

from .._errors import squash
from .._model.definition import Definition
from .._model.harmoney.parameters import targets_of
from .._model.harmoney.states import BARE_STATES
from .._model.quantities import ANY, INITIAL, NOT_NEGATIVE, POSITIVE, Form, Range

CHANGE_TIMES = {"start": NOT_NEGATIVE, "years": NOT_NEGATIVE, "until": POSITIVE, "lasts": POSITIVE}
OF_NOISE = {"noise": Range(0, 5, True, True), "memory": NOT_NEGATIVE, "draw": NOT_NEGATIVE}


class Factor(NamedTuple):
    valid: Range
    unit: str
    meaning: str
    targets: tuple[str, ...]  # the single values that it sets: two for a bare name
    change: str = ""  # for a number of a change, such as slump_start: slump
    key: str = ""  # and start
    of: str = ""  # and the parameter or state that changes

    @property
    def is_draw(self) -> bool:
        """Whether it only picks a path of noise."""
        return self.key == "draw"


def number_name(change: str, key: str) -> str:
    """The name under which a number of a change is varied: slump_start.

    It has no space, which neither a coordinate in NetCDF nor a formula can hold.
    """
    return f"{change}_{key}".replace(" ", "_")


def split_number_name(name: str) -> tuple[str, str]:
    """The change and the key, for a number whose change is not at hand."""
    change, _, key = name.rpartition("_")
    return change, key


class Factors(dict[str, Factor]):
    """By name."""

    @cached_property
    def spellings(self) -> frozenset[str]:
        return frozenset(map(squash, self))


def states_named(name: str, model: Definition) -> tuple[str, ...]:
    """Two for a bare name such as debt, and none for what is no state."""
    return (name,) if name in model.states else BARE_STATES.get(name, ())


def is_state(name: str, model: Definition) -> bool:
    return name not in model.inputs and bool(states_named(name, model))


def is_start_state(name: str, model: Definition) -> bool:
    return name.startswith(INITIAL) and bool(states_named(name.removeprefix(INITIAL), model))


def _numbers_of_a_change(name: str, of: str, model: Definition) -> dict[str, Factor]:
    if not of:
        valid, unit, factor, of = ANY, "", ANY, "something"
    elif is_state(of, model):
        state = model.states[states_named(of, model)[0]]
        valid, unit = state.valid, state.unit
        unit = unit.replace("money", "goods") if state.form is Form.IN_GOODS else unit
        factor = ANY if valid.low < 0 else NOT_NEGATIVE if valid.holds(0.0) else POSITIVE
    else:
        valid, unit, factor = model.inputs[of].valid, model.inputs[of].unit, ANY
    change, under = f"the change of {of}", ""
    if name != of:
        change, under = name, f" in {name}"
    described = {
        "start": (CHANGE_TIMES["start"], "year", f"time when {change} starts"),
        "years": (CHANGE_TIMES["years"], "year", f"duration of the ramp of {name}"),
        "until": (CHANGE_TIMES["until"], "year", f"time when {change} ends"),
        "lasts": (CHANGE_TIMES["lasts"], "year", f"duration of {change}"),
        "to": (valid, unit, f"value to which {of} changes{under}"),
        "by": (ANY, unit, f"amount by which {of} changes{under}"),
        "factor": (factor, "1", f"factor by which {of} changes{under}"),
        "growth": (ANY, "1/year", f"growth rate of {of}{under}"),
        "noise": (OF_NOISE["noise"], "1", f"size of the noise in {of}{under}"),
        "memory": (OF_NOISE["memory"], "year", f"memory of the noise in {of}{under}"),
        "draw": (OF_NOISE["draw"], "1", f"chance: which path the noise in {of} takes"),
    }
    factors = {}
    for key, row in described.items():
        targets = tuple(number_name(target, key) for target in targets_of(name))
        factors[number_name(name, key)] = Factor(*row, targets, name, key, of)
    return factors


@lru_cache(maxsize=64)
def factors_of(model: Definition, named: tuple[tuple[str, str], ...] = ()) -> Factors:
    """`named` has the name of each change that has one of its own, and what it is of.

    A parameter of the user's that is spelt like a number of a change comes first.
    """
    if named:
        found = Factors(factors_of(model))
        own: dict[str, Factor] = {}
        for change, of in named:
            for name, factor in _numbers_of_a_change(change, of, model).items():
                # Scenarios may use one name for changes of different things.
                is_alike = own.setdefault(name, factor).valid == factor.valid
                own[name] = own[name] if is_alike else own[name]._replace(valid=ANY, unit="")
        found.update({name: factor for name, factor in own.items() if name not in found})
        return found
    found = Factors(
        (name, Factor(row.valid, row.unit, row.meaning, targets_of(name)))
        for name, row in model.inputs.items()
    )
    for bare, pair in BARE_STATES.items():
        first, starts = model.states[pair[0]], tuple(INITIAL + state for state in pair)
        unit = first.unit if first.unit == model.states[pair[1]].unit else ""
        meaning = f"start: {bare.replace('_', ' ')} of each sector"
        found.setdefault(INITIAL + bare, Factor(first.valid, unit, meaning, starts))
    for name in model.inputs:
        if not is_start_state(name, model):
            for number, factor in _numbers_of_a_change(name, name, model).items():
                found.setdefault(number, factor)
    return found


def factors_with_idle(
    model: Definition, named: tuple[tuple[str, str], ...], varied: Iterable[str]
) -> Factors:
    """Members keep their numbers of a change when the scenario that had it is left out."""
    known = factors_of(model, named)
    idle = [(split_number_name(name)[0], "") for name in varied if name not in known]
    return factors_of(model, (*named, *idle)) if idle else known
