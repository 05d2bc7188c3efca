"""What a result holds, and in which blocks. Memory and files are built from this."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from .._model.definition import HARMONEY, Definition
from .._model.outcomes import AS_STIFF, END_TYPES, IN_DOUBLE, ORIGIN, STATUSES
from .._model.summaries import describe
from .._study.members import ABOUT_YEAR_ZERO, YEAR_ZERO
from .._study.options import Solving
from .._study.study import EXPLICIT, Study
from .._version import __version__
from .kinds import Kind, identity

REFERENCE = (
    "Carey W. King (2021), Interdependence of Growth, Structure, Size and Resource Consumption "
    "During an Economic Growth Cycle, arXiv:2106.02512"
)

SAMPLE_DIGEST = "sample_digest"
EDITED = "edited"  # stands for the digest, after a run of edited members

_END_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "status": {
        "long_name": "how the member ended",
        "units": "1",
        "flag_values": np.arange(len(STATUSES), dtype="int8"),
        "flag_meanings": " ".join(STATUSES),
    },
    "t_stop": {"long_name": "time when the member ended", "units": "year"},
    "feasible": {"long_name": "consumption never fell below zero", "units": "1"},
    "runaway": {"long_name": "the debt ratio passed 100 years, of either sign", "units": "1"},
    "die_off": {"long_name": "the population fell under half of its earlier peak", "units": "1"},
    "steps": {"long_name": "solver steps, rejected ones included", "units": "1"},
    IN_DOUBLE: {"long_name": "single precision could not hold the member", "units": "1"},
    AS_STIFF: {"long_name": "the Rosenbrock stepper took the member over", "units": "1"},
    ORIGIN: {"long_name": "digest of the settings and the model of the run", "units": "1"},
}


@dataclass(frozen=True)
class Variable:
    is_series: bool
    dtype: str
    attributes: dict[str, Any]


def _output(solving: Solving, name: str) -> Variable:
    request, formulas = solving.requests[name], dict(solving.formulas)
    if request.series in formulas:  # its unit is not known
        meaning, unit = f"{request.series} = {' '.join(formulas[request.series].split())}", ""
    else:
        row = solving.model.recordable[request.series]
        meaning, unit = row.meaning, row.unit
    return Variable(request.kind is None, solving.dtype, describe(request, meaning, unit))


@lru_cache(maxsize=8)
def _variables(solving: Solving) -> dict[str, Variable]:
    ends = END_TYPES | {ORIGIN: "int32"}
    if solving.precision == "single" and IN_DOUBLE not in solving.outputs:
        ends[IN_DOUBLE] = "bool"
    if solving.solver != "rk45" and AS_STIFF not in solving.outputs:
        ends[AS_STIFF] = "bool"
    return {name: _output(solving, name) for name in solving.outputs} | {
        name: Variable(False, dtype, _END_ATTRIBUTES[name]) for name, dtype in ends.items()
    }


def variables_of_a_single_run(solving: Solving) -> dict[str, Variable]:
    """It has no `origin`, so that two with equal numbers are equal."""
    return {name: variable for name, variable in _variables(solving).items() if name != ORIGIN}


def variables(study: Study) -> dict[str, Variable]:
    if study.design.factors:
        return dict(_variables(study.solving))
    return variables_of_a_single_run(study.solving)


def sizes(study: Study, variable: Variable) -> dict[str, int]:
    """The dimensions of a variable, in order."""
    return (
        ({"scenario": len(study.scenarios)} if study.has_scenario_axis else {})
        | {"member": study.design.members}
        | ({"time": study.solving.n_times} if variable.is_series else {})
    )


@lru_cache(maxsize=8)
def _bytes_per_run(solving: Solving) -> int:
    return sum(
        np.dtype(variable.dtype).itemsize * (solving.n_times if variable.is_series else 1)
        for variable in _variables(solving).values()
    )


def bytes_per_run(study: Study) -> int:
    return _bytes_per_run(study.solving)


def time_coordinate(solving: Solving) -> tuple[str, Any, dict[str, str]]:
    return "time", solving.times.copy(), {"long_name": "model time", "units": "year"}


def coordinates(study: Study, sample: NDArray[Any]) -> dict[str, tuple[str, Any, dict[str, str]]]:
    """Each coordinate as (dimension, values, attributes)."""

    def along(dimension: str, values: Any, meaning: str, unit: str = "1") -> Any:
        return dimension, values, {"long_name": meaning, "units": unit}

    members = study.members_with(sample)
    result = {
        "member": along("member", members.numbers, "ensemble member"),
        "time": time_coordinate(study.solving),
    }
    if study.has_scenario_axis:
        meaning = "scenario" if study.named else "scenario of the paper"
        result["scenario"] = along("scenario", np.array(study.scenarios), meaning)
    known = study.factors
    for name, column in zip(study.design.factors, sample.T, strict=True):
        result[name] = along("member", column, known[name].meaning, known[name].unit)
    if members.year_zero is not None:
        result[YEAR_ZERO] = "member", members.year_zero, dict(ABOUT_YEAR_ZERO)
    for name, (dimension, (values, attributes)) in members.fit_coordinates().items():
        result.setdefault(name, (dimension, values, dict(attributes)))
    for name, (values, attributes) in study.policy_levers.items():
        result.setdefault(name, ("scenario", values, dict(attributes)))
    if study.year_zero is not None:
        result[YEAR_ZERO] = "member", np.full(len(sample), study.year_zero), dict(ABOUT_YEAR_ZERO)
    return result


def _of_own_model(model: Definition) -> dict[str, str]:
    """What an analysis needs to know of it, from the file alone."""
    added = (row for name, row in model.inputs.items() if name not in HARMONEY.inputs)
    inputs = {
        row.name: {"default": float(row.default), "unit": row.unit, "meaning": row.meaning}
        for row in added
    }
    return {
        **({"model_source": model.source} if model.source else {}),
        "model_inputs": json.dumps(inputs),
        "model_outputs": json.dumps([row.name for row in model.added_outputs]),
        "model_driven": json.dumps(model.driven),
    }


def digest_of_drawn(sample: NDArray[Any]) -> str:
    """Tells whether the members of a result are still those that its design drew."""
    digest = xxhash.xxh3_64()
    for column in sample.T:
        digest.update(np.ascontiguousarray(column, "<f8").data)
    return digest.hexdigest()


def sample_attributes(study: Study, sample: NDArray[Any]) -> dict[str, str]:
    if study.design.kind == EXPLICIT:
        return {}
    are_edited = study.members is not None and study.members.are_edited
    return {SAMPLE_DIGEST: EDITED if are_edited else digest_of_drawn(sample)}


def global_attributes(study: Study) -> dict[str, Any]:
    """Nothing here depends on when a run was made, or on how many workers made it."""
    seed = {} if study.design.seed is None else {"seed": str(study.design.seed)}  # may be huge
    model = study.solving.model
    return {
        "Conventions": "CF-1.8",
        "title": study.title or f"HARMONEY {', '.join(study.scenarios)}",
        "source": f"{model.name}, solved by harmoney_fast",
        "history": f"made by harmoney_fast {__version__}",
        "references": REFERENCE,
        **identity(Kind.ENSEMBLE if study.design.factors else Kind.RUN),
        "equations": model.fingerprint,
        "model_name": model.name,
        **({} if model.is_default else _of_own_model(model)),
        **({"origins": json.dumps(study.origins)} if study.design.factors else {}),
        "design": study.design.kind,
        **seed,
        "study": json.dumps(study.to_dict()),
    }


_TIME_TILES = 16  # reading one time reads this fraction of a series


@dataclass(frozen=True)
class Blocks:
    """Each scenario's members, cut into blocks that are numbered through all scenarios."""

    scenarios: int
    members: int
    size: int

    @property
    def per_scenario(self) -> int:
        return math.ceil(self.members / self.size)

    def __len__(self) -> int:
        return self.scenarios * self.per_scenario

    def locate(self, block: int) -> tuple[int, slice]:
        """The scenario and the members of a block."""
        scenario, position = divmod(block, self.per_scenario)
        return scenario, slice(position * self.size, min((position + 1) * self.size, self.members))


def tile_length(n_times: int) -> int:
    """How many times a chunk of the file holds. It holds them for one block of members."""
    return min(n_times, max(16, math.ceil(n_times / _TIME_TILES)))


def as_chunks(
    values: NDArray[np.generic], size: int, room: NDArray[np.uint8]
) -> NDArray[np.generic]:
    """A block's values as the file holds them, in `room`: a chunk per row, padded to full size."""
    values = np.ascontiguousarray(values).reshape(len(values), -1)
    count, n_times = values.shape
    length = tile_length(n_times)
    whole, rest = divmod(n_times, length)
    chunks = np.ndarray((whole + bool(rest), size, length), values.dtype, room)
    piece = np.dtype((np.void, length * values.itemsize))  # NumPy then copies each in one go
    chunks.view(piece)[:whole, :count, 0] = values[:, : whole * length].view(piece).T
    if count < size:
        chunks[:, count:] = 0
    if rest:
        chunks[-1, :count, :rest], chunks[-1, :, rest:] = values[:, -rest:], 0
    return chunks.reshape(len(chunks), -1)
