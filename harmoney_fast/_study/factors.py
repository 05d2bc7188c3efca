"""Whatever can be varied: parameters, start states, and the numbers of a change."""

from functools import lru_cache
from typing import NamedTuple

from .._errors import squash
from .._model.definition import Definition
from .._model.harmoney.parameters import targets_of
from .._model.quantities import ANY, INITIAL, NOT_NEGATIVE, POSITIVE, Parameter, Range

CHANGE_TIMES = {"start": NOT_NEGATIVE, "years": NOT_NEGATIVE, "until": POSITIVE, "lasts": POSITIVE}


class Factor(NamedTuple):
    valid: Range
    unit: str
    meaning: str
    targets: tuple[str, ...]  # the single values that it sets: two for a bare name
    parameter: str = ""  # for a number of a change, such as r_l_start: r_l
    key: str = ""  # and start


def _numbers_of_a_change(row: Parameter) -> dict[str, tuple[Range, str, str]]:
    name = row.name
    return {
        "start": (CHANGE_TIMES["start"], "year", f"time when the change of {name} starts"),
        "years": (CHANGE_TIMES["years"], "year", f"duration of the ramp of {name}"),
        "until": (CHANGE_TIMES["until"], "year", f"time when the change of {name} ends"),
        "lasts": (CHANGE_TIMES["lasts"], "year", f"duration of the change of {name}"),
        "to": (row.valid, row.unit, f"value to which {name} changes"),
        "by": (ANY, row.unit, f"amount by which {name} changes"),
        "factor": (ANY, "1", f"factor by which {name} changes"),
        "growth": (ANY, "1/year", f"growth rate of {name}"),
    }


@lru_cache(maxsize=16)
def factors_of(model: Definition) -> dict[str, Factor]:
    """By name. A parameter of the user's that is spelt like a number of a change comes first."""
    found = {
        name: Factor(row.valid, row.unit, row.meaning, targets_of(name))
        for name, row in model.inputs.items()
    }
    for name, row in model.inputs.items():
        if not is_start_state(name, model):
            for key, described in _numbers_of_a_change(row).items():
                targets = tuple(f"{target}_{key}" for target in targets_of(name))
                found.setdefault(f"{name}_{key}", Factor(*described, targets, name, key))
    return found


def is_start_state(name: str, model: Definition) -> bool:
    return name.startswith(INITIAL) and name.removeprefix(INITIAL) in model.states


@lru_cache(maxsize=16)
def spellings_of(model: Definition) -> frozenset[str]:
    return frozenset(map(squash, factors_of(model)))
