"""A study: everything that decides the numbers of a run. `check.py` makes one from user input."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.definition import HARMONEY, Definition
from .._model.parameters import targets_of
from .._model.states import INITIAL
from .._model.summaries import Request, parse_request
from .distributions import Distribution

DRAWN_DESIGNS = ("lhs", "random", "sobol", "morris", "grid")
EXPLICIT = "members"


@dataclass(frozen=True)
class Solving:
    """How each member is solved, and what is kept of it."""

    outputs: tuple[str, ...]
    t_end: float
    dt: float
    spin_up: float
    rtol: float
    dtype: str
    precision: str
    model: Definition = HARMONEY
    formulas: tuple[tuple[str, str], ...] = ()  # (name, text); each may read the earlier ones

    @property
    def n_times(self) -> int:
        # The tolerance keeps 0.1 * 3 from adding a time a hair before t_end.
        return max(1, math.ceil(self.t_end / self.dt * (1 - 1e-12))) + 1

    @cached_property
    def times(self) -> NDArray[np.float64]:
        grid = np.arange(self.n_times - 1) * self.dt
        decimals = 12 - math.ceil(math.log10(self.t_end))  # so that .sel(time=0.3) finds its time
        return np.append(np.round(grid, min(decimals, 300)), self.t_end)

    @cached_property
    def requests(self) -> dict[str, Request]:
        """What each output asks for."""
        known = self.model.series.keys() | dict(self.formulas)
        found = {name: parse_request(name, known) for name in self.outputs}
        return {name: request for name, request in found.items() if request}

    @property
    def series(self) -> list[str]:
        return [name for name, request in self.requests.items() if request.kind is None]


@dataclass(frozen=True)
class Design:
    """Which members are run."""

    kind: str
    n: int
    factors: dict[str, Distribution | None]  # None for the columns of explicit members
    seed: int | None  # None until one is drawn
    second_order: bool = False
    groups: dict[str, str] = field(default_factory=dict)  # factors that move together

    @property
    def blocks(self) -> dict[str, list[int]]:
        """The columns of each thing that Sobol and Morris move: a factor, or a group of them."""
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.factors):
            columns.setdefault(self.groups.get(name, name), []).append(column)
        return columns

    @property
    def group_size(self) -> int:
        """How many consecutive members belong together."""
        k = len(self.blocks)
        return {"sobol": (1 + self.second_order) * k + 2, "morris": k + 1}.get(self.kind, 1)

    @property
    def grid_shape(self) -> list[int]:
        return [
            len(d.spec["values"]) if d and d.kind == "values" else self.n
            for d in self.factors.values()
        ]

    @property
    def members(self) -> int:
        return math.prod(self.grid_shape) if self.kind == "grid" else self.n * self.group_size


@dataclass(frozen=True)
class Study:
    scenarios: tuple[str, ...]
    has_scenario_axis: bool
    fixed: dict[str, float]  # parameters, and start states as initial_<state>
    design: Design
    solving: Solving
    title: str = ""
    given_sample: NDArray[np.float64] | None = field(default=None, compare=False)

    @property
    def runs(self) -> int:
        return self.design.members * len(self.scenarios)

    def inputs(self, scenario: str, sample: Any = None) -> dict[str, Any]:
        """What `solve_members` takes."""
        return self.values(scenario, sample)

    def values(self, scenario: str, sample: Any = None) -> dict[str, Any]:
        """Every parameter and start state: a number, or a column of `sample`."""
        values: dict[str, Any] = dict(self.solving.model.start(scenario))
        columns = {} if sample is None else dict(zip(self.design.factors, sample.T, strict=True))
        for name, value in (self.fixed | columns).items():
            values.update(dict.fromkeys(targets_of(name), value))
        return values

    def to_dict(self) -> dict[str, Any]:
        """Plain data, under the names of `run_ensemble`'s keywords."""
        design, solving = self.design, self.solving
        initial = {name: value for name, value in self.fixed.items() if name.startswith(INITIAL)}
        return {
            "title": self.title,
            "scenario": list(self.scenarios) if self.has_scenario_axis else self.scenarios[0],
            "params": {name: value for name, value in self.fixed.items() if name not in initial},
            "initial": {name.removeprefix(INITIAL): value for name, value in initial.items()},
            "vary": {name: d.spec if d else None for name, d in design.factors.items()},
            "groups": design.groups,
            "design": design.kind,
            "second_order": design.second_order,
            "n": design.n,
            "seed": design.seed,
            "outputs": list(solving.outputs),
            "t_end": solving.t_end,
            "dt": solving.dt,
            "spin_up": solving.spin_up,
            "rtol": solving.rtol,
            "dtype": solving.dtype,
            "precision": solving.precision,
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict())
