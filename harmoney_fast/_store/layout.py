"""What the file of one run holds: the schema, in the format that the run was begun in."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._study.study import Study
from .._version import __version__
from . import schema
from .blocks import Blocks

_ENDS_OF_FORMAT_1 = ("status", "t_stop", "feasible", "steps")
_ATTRIBUTES_OF_FORMAT_1 = "Conventions title source history references design seed".split()


def is_format_1(manifest: dict[str, Any]) -> bool:
    return manifest["variables"] is None


def means_the_same_in_format_1(study: Study) -> bool:
    """Format 1 weighs all times alike in a mean, which is another number on an uneven grid."""
    times = study.solving.times
    is_even = math.isclose(times[-1] - times[-2], times[1] - times[0], rel_tol=1e-9)
    return is_even or not any(name.endswith("_mean") for name in study.solving.outputs)


@dataclass(frozen=True)
class Layout:
    study: Study
    sample: NDArray[np.float64]
    blocks: Blocks
    manifest: dict[str, Any]

    @property
    def n_times(self) -> int:
        return self.study.solving.n_times

    @cached_property
    def variables(self) -> dict[str, schema.Variable]:
        """In the order of the journal. Format 1 has no flags, and none is made up for it."""
        known = schema.variables(self.study)
        names = self.manifest["variables"] or (*self.study.solving.outputs, *_ENDS_OF_FORMAT_1)
        return {name: known[name] for name in names}

    def dimensions(self, name: str) -> tuple[str, ...]:
        return tuple(schema.sizes(self.study, self.variables[name]))

    def coordinates(self) -> dict[str, tuple[str, Any, dict[str, str]]]:
        coordinates = schema.coordinates(self.study, self.sample)
        if is_format_1(self.manifest):
            known = {"scenario", "member", "time", *self.study.design.factors}
            return {name: entry for name, entry in coordinates.items() if name in known}
        return coordinates

    def attributes(self) -> dict[str, Any]:
        attributes = schema.global_attributes(self.study)
        if is_format_1(self.manifest):
            attributes = {k: v for k, v in attributes.items() if k in _ATTRIBUTES_OF_FORMAT_1} | {
                "format_version": np.int32(1),
                "harmoney_fast_version": __version__,
                "equations": self.manifest["equations"],
                "study": json.dumps(self.manifest["study"]),
            }
        releases = ", ".join(self.manifest["releases"])
        return attributes | {"history": f"made by harmoney_fast {releases}"}
