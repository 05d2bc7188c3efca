"""A study: everything that decides the numbers of a run. `check.py` makes one from user input."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._model.definition import Definition
from .._model.harmoney.parameters import targets_of
from .._model.schedule import PATH, Schedule
from .changes import Change, Values
from .distributions import Distribution
from .factors import Factor, factors_of
from .options import DEFAULTS, KEYWORDS, SETTINGS, Keywords, Solving
from .scenarios import NamedScenario, plain_changes, split_fixed

Sample = Array  # (member, factor)

DRAWN_DESIGNS = ("lhs", "random", "sobol", "morris", "grid")
EXPLICIT = "members"
YEAR_ZERO = {"long_name": "calendar year of t = 0", "units": "year"}


@dataclass(frozen=True)
class Design:
    """Which members are run."""

    kind: str
    n: int
    factors: dict[str, Distribution | None]  # None for the columns of explicit members
    seed: int | None  # None until one is drawn
    second_order: bool = False
    groups: dict[str, str] = field(default_factory=dict)  # factors that move together
    streams: dict[str, int] = field(default_factory=dict)  # of random numbers; default: in order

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
        if self.kind == "sobol":
            return (1 + self.second_order) * len(self.blocks) + 2
        return len(self.blocks) + 1 if self.kind == "morris" else 1

    @property
    def grid_shape(self) -> list[int]:
        return [
            len(d.spec["values"]) if d and d.kind == "values" else self.n
            for d in self.factors.values()
        ]

    @cached_property
    def members(self) -> int:
        return math.prod(self.grid_shape) if self.kind == "grid" else self.n * self.group_size


class Carried(NamedTuple):
    """A coordinate over the members that does not affect the run, such as `year_zero`."""

    values: NDArray[np.generic]
    attributes: dict[str, str]


@dataclass(frozen=True)
class Study:
    scenarios: tuple[str, ...]
    has_scenario_axis: bool
    fixed: dict[str, float]  # parameters, and start states as initial_<state>
    design: Design
    solving: Solving
    title: str = ""
    given_sample: Sample | None = field(default=None, compare=False)
    changes: dict[str, Change] = field(default_factory=dict)
    named: dict[str, NamedScenario] = field(default_factory=dict)  # empty for published names
    carried: dict[str, Carried] = field(default_factory=dict, compare=False)

    @property
    def runs(self) -> int:
        return self.design.members * len(self.scenarios)

    def solved(self, **settings: Any) -> "Study":
        """The same study with other fields of its Solving, which are not checked."""
        return replace(self, solving=replace(self.solving, **settings))

    def with_members(self, sample: Sample, carried: dict[str, Carried] | None = None) -> "Study":
        """The same study on these values of its factors, which are not checked."""
        factors = dict.fromkeys(self.design.factors)
        design = Design(EXPLICIT, len(sample), factors, self.design.seed)
        return replace(self, design=design, given_sample=sample, carried=carried or {})

    def only(self, names: list[str]) -> "Study":
        """The same study in some of its scenarios."""
        named = {name: self.named[name] for name in names if self.named}
        return replace(self, scenarios=tuple(names), named=named)

    def scenario_named(self, scenario: str) -> NamedScenario:
        return self.named[scenario] if self.named else NamedScenario(scenario)

    def fixed_in(self, scenario: str) -> dict[str, float]:
        """What the study and the scenario set, with each sector on its own."""
        layers = (*self.fixed.items(), *self.scenario_named(scenario).fixed.items())
        return {target: value for name, value in layers for target in targets_of(name)}

    def changes_as_named(self, scenario: str) -> dict[str, tuple[str, Change]]:
        """For each parameter that changes, the name under which it does, and how."""
        layers = (*self.changes.items(), *self.scenario_named(scenario).changes.items())
        return {target: (name, change) for name, change in layers for target in targets_of(name)}

    def changes_in(self, scenario: str) -> dict[str, Change]:
        return {target: change for target, (_, change) in self.changes_as_named(scenario).items()}

    def idle_in(self, scenario: str) -> list[str]:
        """The factors that cannot affect a scenario's course.

        They are the numbers of changes that it lacks, and the parameters that follow a path.
        """
        known, changes = factors_of(self.solving.model), self.changes_in(scenario)

        def acts(factor: Factor) -> bool:
            own = [changes.get(target) for target in targets_of(factor.parameter)]
            if factor.key:
                return any(change and change.takes(factor.key) for change in own)
            return not all(t in changes and changes[t].path for t in factor.targets)

        return [name for name in self.design.factors if not acts(known[name])]

    @cached_property
    def base_values(self) -> dict[str, dict[str, float]]:
        """For each scenario, every parameter and start state where nothing is varied."""
        start = self.solving.model.start
        return {
            name: start(self.scenario_named(name).base) | self.fixed_in(name)
            for name in self.scenarios
        }

    def with_columns(self, scenario: str, columns: Mapping[str, Any]) -> dict[str, Values]:
        """Every parameter and start state, and the varied numbers of changes."""
        known = factors_of(self.solving.model)
        values: dict[str, Values] = {**self.base_values[scenario]}
        for name, column in columns.items():
            factor = known[name]
            for target in (*factor.targets, name) if factor.key else factor.targets:
                values[target] = column
        return values

    def values(self, scenario: str, sample: Sample | None = None) -> dict[str, Values]:
        """Every parameter and start state: a number, or a column of `sample`."""
        columns = {} if sample is None else dict(zip(self.design.factors, sample.T, strict=True))
        return self.with_columns(scenario, columns)

    def numbers_of(
        self, target: str, change: Change, values: Mapping[str, Values]
    ) -> dict[str, Values]:
        """The numbers of a change: those in `values` where they are varied, else its own."""
        numbers = {}
        for key, stated in change.numbers.items():
            name = f"{target}_{key}"
            is_varied = change.takes(key) and name not in self.solving.model.inputs
            given = values.get(name, stated) if is_varied else stated
            numbers[key] = math.nan if given is None else given
        if "lasts" in numbers:
            numbers["until"] = numbers["start"] + numbers["lasts"]
        return numbers

    def schedule(self, target: str, change: Change, values: Mapping[str, Values]) -> Schedule:
        return change.schedule(values[target], self.numbers_of(target, change, values))

    def inputs(self, scenario: str, sample: Sample | None = None) -> dict[str, Values | Schedule]:
        """What `solve_members` takes: the values, and a schedule for each that changes."""
        values = self.values(scenario, sample)
        schedules = {
            target + PATH: self.schedule(target, change, values)
            for target, change in self.changes_in(scenario).items()
        }
        return {**values, **schedules}

    @cached_property
    def origins(self) -> dict[str, int]:
        return {scenario: self._origin(scenario) for scenario in self.scenarios}

    def _origin(self, scenario: str) -> int:
        """A digest of what, beside the values of its factors, decides a member's numbers.

        It has 24 bits, so that it survives xarray's conversions to floats of either size.
        """
        from .._model.fingerprint import EQUIVALENT

        solving = self.solving
        # The oldest that means the same, so that a run resumed by a later release stays one run.
        equations, *_ = EQUIVALENT.get(solving.model.fingerprint) or [solving.model.fingerprint]
        later = {k: v for k, v in solving.settings.items() if not KEYWORDS[k].always_stored}
        settings = (
            self.scenario_named(scenario).base,
            sorted(self.fixed_in(scenario).items()),
            sorted((name, change.to_dict()) for name, change in self.changes_in(scenario).items()),
            sorted(self.design.factors),
            (solving.t_end, solving.spin_up, solving.rtol, solving.precision),
            solving.formulas,
            equations,
            *((k, v) for k, v in later.items() if v != DEFAULTS[k]),
        )
        return int.from_bytes(hashlib.sha256(repr(settings).encode()).digest()[:3])

    def _plain_scenario(self) -> object:
        if self.named:
            return {name: own.to_plain(self.solving.model) for name, own in self.named.items()}
        return list(self.scenarios) if self.has_scenario_axis else self.scenarios[0]

    def to_dict(self) -> Keywords:
        """Plain data, under the names of `run_ensemble`'s keywords. The model is not in it."""
        design, solving = self.design, self.solving
        plain = {
            "title": self.title,
            "scenario": self._plain_scenario(),
            **split_fixed(self.fixed, solving.model),
            "vary": {name: d.spec if d else None for name, d in design.factors.items()},
            "groups": design.groups,
            "streams": design.streams or None,
            "design": design.kind,
            "second_order": design.second_order,
            "n": design.n,
            "seed": design.seed,
            "outputs": list(solving.outputs),
            **solving.settings,
            "changes": plain_changes(self.changes) or None,
            "formulas": dict(solving.formulas) or None,
        }
        return {k: v for k, v in plain.items() if KEYWORDS[k].always_stored or v != DEFAULTS[k]}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any], model: Definition) -> "Study":
        """The inverse of `to_dict`, to tell what was run. To run it again, check it anew."""
        scenario, keys = plain["scenario"], plain.keys() & {"params", "initial", "changes"}
        shared = NamedScenario.from_plain({"base": ""} | {key: plain[key] for key in keys})
        own = scenario if isinstance(scenario, dict) else {}
        factors = {
            name: spec and Distribution(dict(spec), -math.inf, math.inf)
            for name, spec in plain["vary"].items()
        }
        grouping = plain["second_order"], dict(plain["groups"]), dict(plain.get("streams", {}))
        return cls(
            (scenario,) if isinstance(scenario, str) else tuple(scenario),
            not isinstance(scenario, str),
            shared.fixed,
            Design(str(plain["design"]), int(plain["n"]), factors, plain["seed"], *grouping),
            Solving(
                **{name: plain.get(name, DEFAULTS[name]) for name in SETTINGS},
                outputs=tuple(plain["outputs"]),
                formulas=tuple(plain.get("formulas", {}).items()),
                model=model,
            ),
            plain["title"],
            changes=shared.changes,
            named={name: NamedScenario.from_plain(entry) for name, entry in own.items()},
        )
