"""What the engine is given, to solve some members in one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Labels
from .schedule import Jumps, Stack


@dataclass(frozen=True)
class Inputs:
    """Each value is one number for all members, or an array with one for each.

    `values` has every parameter and start state, before any change. It also has the varied numbers
    of changes, which formulas may read.
    """

    values: Mapping[str, Any]
    stacks: Mapping[str, Stack] = field(default_factory=dict)  # of the parameters that change
    jumps: Jumps | None = None

    def of_members(self, rows: Labels) -> "Inputs":
        values = dict(self.values)
        for name, value in values.items():
            if np.ndim(value):
                values[name] = value[rows]
        stacks = {name: stack.of_members(rows) for name, stack in self.stacks.items()}
        if self.jumps is None:
            return Inputs(values, stacks)
        return Inputs(values, stacks, self.jumps.of_members(rows))
