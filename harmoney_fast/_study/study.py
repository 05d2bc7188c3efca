"""A study: everything that decides the numbers of a run. `check.py` makes one from user input."""

import hashlib
import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Labels
from .._errors import show
from .._model.definition import Definition
from .._model.harmoney.parameters import BARE_OF, targets_of
from .._model.inputs import Inputs
from .changes import Change, Values
from .distributions import DRAW, Distribution
from .factors import (
    CHANGE_TIMES,
    Factor,
    Factors,
    factors_with_idle,
    is_state,
    number_name,
)
from .members import YEAR_ZERO, Coordinate, Members
from .options import DEFAULTS, KEYWORDS, SETTINGS, Keywords, Solving
from .scenarios import NamedScenario, plain_changes, split_fixed
from .time_axis import TimeAxis
from .timing import Numbers, jumps_of, stack_of

Sample = Array  # (member, factor)

DRAWN_DESIGNS = ("lhs", "random", "sobol", "morris", "grid")
EXPLICIT = "members"
_ALL = slice(None)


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
    correlations: tuple[tuple[str, str, float], ...] = ()  # Spearman's

    @property
    def draws(self) -> list[str]:
        """The factors that pick a path of noise for each member, and that nobody listed."""
        return [name for name, one in self.factors.items() if one and one.kind == DRAW]

    @property
    def moved(self) -> list[str]:
        """What the design itself places. A grid or a trajectory has no levels of chance."""
        aside = self.draws if self.kind in ("morris", "grid", EXPLICIT) else ()
        return [name for name in self.factors if name not in aside]

    @property
    def blocks(self) -> dict[str, list[int]]:
        """The columns of each thing that Sobol and Morris move: a factor, or a group of them."""
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.factors):
            if name in self.moved:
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
            for d in map(self.factors.__getitem__, self.moved)
        ]

    @cached_property
    def members(self) -> int:
        return math.prod(self.grid_shape) if self.kind == "grid" else self.n * self.group_size


class _Plan(NamedTuple):
    """The changes of one scenario, by their keys. `Study` has a method for each field."""

    as_named: dict[str, tuple[str, Change]]
    changes: dict[str, Change]
    stacks: dict[str, dict[str, Change]]
    jumps: dict[str, Change]


def _plan_of(named: Iterable[tuple[str, Change]], model: Definition) -> _Plan:
    plan = _Plan({}, {}, {}, {})
    for name, change in named:
        for key in targets_of(name):
            plan.as_named[key] = name, change
            plan.changes[key] = change
    for key, change in plan.changes.items():
        if is_state(change.of, model):
            plan.jumps[key] = change
            continue
        for target in targets_of(change.of or key):
            if change.path or target not in plan.stacks:
                plan.stacks[target] = {}
            plan.stacks[target][key] = change
    return plan


@dataclass(frozen=True)
class Study:
    scenarios: tuple[str, ...]
    has_scenario_axis: bool
    fixed: dict[str, float]  # parameters, and start states as initial_<state>
    design: Design
    solving: Solving
    title: str = ""
    members: Members | None = field(default=None, compare=False)  # None where they are to be drawn
    changes: dict[str, Change] = field(default_factory=dict)
    named: dict[str, NamedScenario] = field(default_factory=dict)  # empty for published names
    year_zero: float | None = None  # of all members; those of a fit have their own
    year_zero_range: tuple[float, float] | None = field(
        default=None, compare=False
    )  # a fit's prior
    # Where the scenarios are the policies of a search: each lever, over the scenarios.
    policy_levers: Mapping[str, Coordinate] = field(default_factory=dict, compare=False)

    @property
    def years_zero(self) -> Array | None:
        """Each member's year zero, or one for all, or the two ends of a fit's prior."""
        if self.members is not None and self.members.year_zero is not None:
            return self.members.year_zero
        if self.year_zero_range is not None:
            return np.array(self.year_zero_range)
        return None if self.year_zero is None else np.array([self.year_zero])

    @property
    def time_axis(self) -> TimeAxis:
        return TimeAxis(self.solving.times, self.years_zero)

    @cached_property
    def factors(self) -> Factors:
        """All that this study could vary."""
        named = (
            (name, one.of) for layer in self.change_layers for name, one in layer.items() if one.of
        )
        held = tuple(dict.fromkeys(named))
        return factors_with_idle(self.solving.model, held, self.design.factors)

    @property
    def runs(self) -> int:
        return self.design.members * len(self.scenarios)

    def solved(self, **settings: Any) -> "Study":
        """The same study with other fields of its Solving, which are not checked."""
        return replace(self, solving=replace(self.solving, **settings))

    def with_members(self, members: Members) -> "Study":
        """The same study on other members, which are not checked. Their columns are its factors."""
        design = Design(EXPLICIT, members.count, dict.fromkeys(members.names), self.design.seed)
        return replace(self, design=design, members=members, year_zero_range=None)

    def with_sample(self, sample: Sample, year_zero: Array | None = None) -> "Study":
        """The same study on these values of its factors, which are not checked."""
        return self.with_members(Members(list(self.design.factors), sample, year_zero))

    def members_with(self, sample: Sample) -> Members:
        """Its own members, once their sample has been drawn."""
        names = list(self.design.factors)
        if self.members is None:
            return Members(names, sample)
        return replace(self.members, names=names, values=sample)

    def with_some(self, sample: Sample, rows: Labels) -> "Study":
        """The same study on some rows of its sample."""
        return self.with_members(self.members_with(sample).some(rows))

    def only(self, names: list[str]) -> "Study":
        """The same study in some of its scenarios."""
        named = {name: self.named[name] for name in names if self.named}
        return replace(self, scenarios=tuple(names), named=named)

    def scenario_named(self, scenario: str) -> NamedScenario:
        return self.named[scenario] if self.named else NamedScenario(scenario)

    def opening(self, scenario: str) -> str:
        """What a message starts with, where it could be of several scenarios."""
        return f"scenario {show(scenario)}: " if len(self.scenarios) > 1 and self.named else ""

    def fixed_in(self, scenario: str) -> dict[str, float]:
        """What the study and the scenario set, with each sector on its own."""
        layers = (*self.fixed.items(), *self.scenario_named(scenario).fixed.items())
        return {target: value for name, value in layers for target in targets_of(name)}

    @cached_property
    def _plans(self) -> dict[str, _Plan]:
        return {}

    def _plan(self, scenario: str) -> _Plan:
        """Remembered, since each change asks for it and there may be hundreds."""
        if scenario not in self._plans:
            layers = (*self.changes.items(), *self.scenario_named(scenario).changes.items())
            self._plans[scenario] = _plan_of(layers, self.solving.model)
        return self._plans[scenario]

    def changes_as_named(self, scenario: str) -> Mapping[str, tuple[str, Change]]:
        """Each change with its name, in the order in which they apply.

        A change's key is its name, or that of each sector's parameter where its name is bare.
        """
        return self._plan(scenario).as_named

    @property
    def change_layers(self) -> list[Mapping[str, Change]]:
        """The changes for all scenarios, and then each scenario's own."""
        return [self.changes, *(own.changes for own in self.named.values())]

    def changes_in(self, scenario: str) -> Mapping[str, Change]:
        return self._plan(scenario).changes

    def stacks_in(self, scenario: str) -> Mapping[str, Mapping[str, Change]]:
        """For each parameter that changes, the changes that act on it. A path ends the earlier."""
        return self._plan(scenario).stacks

    def jumps_in(self, scenario: str) -> Mapping[str, Change]:
        return self._plan(scenario).jumps

    @property
    def noises(self) -> list[str]:
        """The names of the changes that are noise, in any scenario."""
        return list(
            dict.fromkeys(
                k for own in self.change_layers for k, c in own.items() if c.kind == "noise"
            )
        )

    def follows_path(self, scenario: str, target: str) -> bool:
        """Then the parameter's own value has no effect."""
        return any(change.path for change in self.stacks_in(scenario).get(target, {}).values())

    def timed_by(self, scenario: str, key: str) -> str:
        """The key of the change that states a change's times: its own, unless it has `with`."""
        changes = self.changes_in(scenario)
        for _ in changes:
            if not changes[key].leader:
                break
            key = targets_of(changes[key].leader)[0]
        return key

    def idle_in(self, scenario: str) -> list[str]:
        """The factors that cannot affect a scenario's course.

        They are the numbers of changes that it lacks, and the parameters that follow a path.
        """
        changes = self.changes_in(scenario)

        def acts(factor: Factor) -> bool:
            if factor.key:
                own = (changes.get(key) for key in targets_of(factor.change))
                return any(change and change.takes(factor.key) for change in own)
            return not all(self.follows_path(scenario, target) for target in factor.targets)

        return [name for name in self.design.factors if not acts(self.factors[name])]

    @cached_property
    def base_values(self) -> dict[str, dict[str, float]]:
        """For each scenario, every parameter and start state where nothing is varied."""
        start = self.solving.model.start
        return {
            name: start(self.scenario_named(name).base) | self.fixed_in(name)
            for name in self.scenarios
        }

    def with_columns(self, scenario: str, columns: Mapping[str, Any]) -> dict[str, Values]:
        """Every parameter and start state, the varied numbers of changes, and any `year_zero`."""
        values: dict[str, Values] = {**self.base_values[scenario]}
        if self.year_zero is not None:
            values[YEAR_ZERO] = self.year_zero
        for name, column in columns.items():
            targets = self.factors[name].targets if name in self.factors else ()
            for target in targets if name in self.solving.model.inputs else (*targets, name):
                values[target] = column
        return values

    def values(
        self, scenario: str, sample: Sample | None = None, members: slice = _ALL
    ) -> dict[str, Values]:
        """As `with_columns`, from `sample`, which holds these of the study's members."""
        # A table that is being checked does not have its draws yet.
        columns = {} if sample is None else dict(zip(self.design.factors, sample.T, strict=False))
        if sample is not None and self.members and self.members.year_zero is not None:
            columns[YEAR_ZERO] = self.members.year_zero[members]
        return self.with_columns(scenario, columns)

    def _own_numbers(self, key: str, change: Change, values: Numbers) -> dict[str, Values]:
        numbers = {}
        for part, stated in change.numbers.items():
            name = number_name(key, part)
            is_varied = change.takes(part) and name not in self.solving.model.inputs
            given = values.get(name, stated) if is_varied else stated
            numbers[part] = math.nan if given is None else given
        return numbers

    def numbers_of(self, scenario: str, key: str, values: Numbers) -> dict[str, Values]:
        """The numbers of a change, in the model's years: from `values` where they are varied."""
        changes, first = self.changes_in(scenario), self.timed_by(scenario, key)
        numbers = self._own_numbers(key, changes[key], values)
        if first != key:
            theirs = self._own_numbers(first, changes[first], values)
            shared = set(CHANGE_TIMES) - (
                {"years"} if numbers.keys() & {"growth", "noise"} else set()
            )
            shared = {"start"} if is_state(changes[key].of, self.solving.model) else shared
            numbers |= {part: value for part, value in theirs.items() if part in shared}
        if changes[first].calendar:
            zero = numbers[YEAR_ZERO] = values[YEAR_ZERO]
            numbers |= {
                part: numbers[part] - zero for part in ("start", "until") if part in numbers
            }
        if "noise" in numbers:
            numbers["salt"] = zlib.crc32(BARE_OF.get(key, key).encode())
        if "lasts" in numbers:
            numbers["until"] = numbers["start"] + numbers["lasts"]
        return numbers

    def inputs(self, scenario: str, sample: Sample | None = None, members: slice = _ALL) -> Inputs:
        """What the engine takes to solve a scenario. The arguments are those of `values`."""
        values = self.values(scenario, sample, members)
        numbers = {key: self.numbers_of(scenario, key, values) for key in self.changes_in(scenario)}
        stacks = {}
        for target, changes in self.stacks_in(scenario).items():
            layers = [(change, numbers[key]) for key, change in changes.items()]
            stacks[target] = stack_of(values[target], layers)
        jumps = [(change, numbers[key]) for key, change in self.jumps_in(scenario).items()]
        if not jumps:
            return Inputs(values, stacks)
        return Inputs(values, stacks, jumps_of(jumps, self.solving.model))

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
        changes = self.changes_in(scenario)
        if any(change.of for change in changes.values()):
            later["order"] = list(changes)
        if any(change.calendar for change in changes.values()):
            later["year_zero"] = self.year_zero
        if any(change.kind == "noise" for change in changes.values()):
            later["noise"] = "straight"  # so that a run before format 4 does not pass for this one
        settings = (
            self.scenario_named(scenario).base,
            sorted(self.fixed_in(scenario).items()),
            sorted((name, change.to_dict()) for name, change in changes.items()),
            sorted(self.design.factors),
            (solving.t_end, solving.spin_up, solving.rtol, solving.precision),
            solving.formulas,
            equations,
            *((k, v) for k, v in later.items() if v != DEFAULTS.get(k)),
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
            "correlations": [list(pair) for pair in design.correlations] or None,
            "design": design.kind,
            "second_order": design.second_order,
            "n": design.n,
            "seed": design.seed,
            "outputs": list(solving.outputs),
            **solving.settings,
            "changes": plain_changes(self.changes) or None,
            "formulas": dict(solving.formulas) or None,
            "year_zero": self.year_zero,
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
        pairs = tuple((str(a), str(b), float(r)) for a, b, r in plain.get("correlations", ()))
        return cls(
            (scenario,) if isinstance(scenario, str) else tuple(scenario),
            not isinstance(scenario, str),
            shared.fixed,
            Design(str(plain["design"]), int(plain["n"]), factors, plain["seed"], *grouping, pairs),
            Solving(
                **{name: plain.get(name, DEFAULTS[name]) for name in SETTINGS},
                outputs=tuple(plain["outputs"]),
                formulas=tuple(plain.get("formulas", {}).items()),
                model=model,
            ),
            plain["title"],
            changes=shared.changes,
            named={name: NamedScenario.from_plain(entry) for name, entry in own.items()},
            year_zero=None if plain.get("year_zero") is None else float(plain["year_zero"]),
        )
