"""What a result holds: format version 1. Memory and files are both built from this."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.fingerprint import FINGERPRINT
from .._model.status import STATUSES
from .._model.summaries import REQUESTS, describe
from .._study.study import Study
from .._study.values import INPUTS
from .._version import __version__

FORMAT_VERSION = 1
MODEL = "HARMONEY v1.1"
REFERENCE = (
    "Carey W. King (2021), Interdependence of Growth, Structure, Size and Resource Consumption "
    "During an Economic Growth Cycle, arXiv:2106.02512"
)

END_TYPES = {"status": "int8", "t_stop": "float64", "feasible": "bool", "steps": "int32"}
END_TYPES |= {"runaway": "bool", "die_off": "bool"}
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
}


@dataclass(frozen=True)
class Variable:
    is_series: bool
    dtype: str
    attributes: dict[str, Any]


def variables(study: Study) -> dict[str, Variable]:
    outputs = {
        name: Variable(REQUESTS[name][1] is None, study.solving.dtype, describe(name))
        for name in study.solving.outputs
    }
    return outputs | {
        name: Variable(False, dtype, dict(_END_ATTRIBUTES[name]))
        for name, dtype in END_TYPES.items()
    }


def sizes(study: Study, variable: Variable) -> dict[str, int]:
    """The dimensions of a variable, in order."""
    return (
        ({"scenario": len(study.scenarios)} if study.has_scenario_axis else {})
        | {"member": study.design.members}
        | ({"time": study.solving.n_times} if variable.is_series else {})
    )


def bytes_per_run(study: Study) -> int:
    return sum(
        np.dtype(variable.dtype).itemsize * (study.solving.n_times if variable.is_series else 1)
        for variable in variables(study).values()
    )


def coordinates(study: Study, sample: NDArray[Any]) -> dict[str, tuple[str, Any, dict[str, str]]]:
    """Each coordinate as (dimension, values, attributes)."""

    def along(dimension: str, values: Any, meaning: str, unit: str = "1") -> Any:
        return dimension, values, {"long_name": meaning, "units": unit}

    result = {
        "member": along("member", np.arange(len(sample), dtype="int32"), "ensemble member"),
        "time": along("time", study.solving.times.copy(), "model time", "year"),
    }
    if study.has_scenario_axis:
        result["scenario"] = along("scenario", np.array(study.scenarios), "scenario of the paper")
    for name, column in zip(study.design.factors, sample.T, strict=True):
        result[name] = along("member", column, INPUTS[name].meaning, INPUTS[name].unit)
    return result


def global_attributes(study: Study) -> dict[str, Any]:
    """Nothing here depends on when or how a run was made, so equal runs give equal Datasets."""
    seed = {} if study.design.seed is None else {"seed": str(study.design.seed)}  # may be huge
    return {
        "Conventions": "CF-1.8",
        "title": study.title or f"HARMONEY {', '.join(study.scenarios)}",
        "source": f"{MODEL}, solved by harmoney_fast",
        "history": f"made by harmoney_fast {__version__}",
        "references": REFERENCE,
        "format_version": np.int32(FORMAT_VERSION),
        "harmoney_fast_version": __version__,
        "equations": FINGERPRINT,
        "design": study.design.kind,
        **seed,
        "study": study.to_json(),
    }
