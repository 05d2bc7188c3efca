"""The equations in the long run, their roots, and the stability of those."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Labels, Mask
from .._errors import InputError
from .._graph.derivatives import Corner
from .._model.definition import Definition
from .._model.harmoney.endings import FEASIBILITY_SLACK
from .._model.linear import linearise
from .._model.outcomes import RUNAWAY_DEBT_RATIO
from .._model.quantities import INITIAL, Form, State, both
from .._model.schedule import PATH
from .._results.outputs import free_name
from .._study import limits
from .._study.study import Sample, Study

LONG_RUN = 1e9  # years: forcing has its last value by then
NEUTRAL = 1e-8  # per year: an eigenvalue under this is 0
_EXPERIENCE, _ENDLESS = both("cumulative_investment"), 1e30
_PRICE = "log_price_g"
_SMALLEST_ECONOMY = 1e-4  # of the population at the start
_CONVERGED = 1e-12
_DIRECTIONS = 256  # in which the sides of a point's corners are looked for


def _reads_itself_only_by_inflation(model: Definition, state: State) -> bool:
    equations = model.equations
    op, args, _ = equations.nodes[equations.rates[state.solver_name]]
    is_deflated = state.form is Form.IN_GOODS and op == "sub"
    return is_deflated and state.solver_name not in equations.states_read(args[0])


@lru_cache(maxsize=16)
def resting_states(model: Definition) -> list[State]:
    """Without the price of goods, the investment that efficiency grows with, and any tally."""
    equations = model.equations
    states = [s for s in model.states.values() if s.solver_name not in (_PRICE, *_EXPERIENCE)]
    while True:
        read = set(equations.active)
        for state in states:
            own = {state.solver_name} if _reads_itself_only_by_inflation(model, state) else set()
            read |= equations.states_read(equations.rates[state.solver_name]) - own
        if len(kept := [state for state in states if state.solver_name in read]) == len(states):
            return states
        states = kept


@lru_cache(maxsize=16)
def resting_outputs(model: Definition) -> list[str]:
    """Those that need no tally and no level of prices."""
    equations = model.equations
    known = {*(state.solver_name for state in resting_states(model)), *_EXPERIENCE}
    names = [*model.outputs, *(name + PATH for name in model.driven)]
    names = [name for name in names if name not in ("price_g", "cpi", "deflator", *_EXPERIENCE)]
    known |= {_PRICE} if "log_cpi" in known else set()
    return [name for name in names if equations.states_read(equations.series[name]) <= known]


def _check_changes_end(study: Study, scenario: str, values: Mapping[str, Any]) -> None:
    for key, (name, change) in study.changes_as_named(scenario).items():
        numbers = study.numbers_of(scenario, key, values)
        if (
            change.kind in ("growth", "noise")
            and "until" not in numbers
            and np.any(numbers[change.kind])
        ):
            raise InputError(
                f"{study.opening(scenario)}{change.called(name)} is endless {change.kind}, under "
                "which nothing comes to rest; end it with until, or leave it out"
            )


def last_values(study: Study, scenario: str, sample: Sample) -> tuple[dict[str, Any], float]:
    """Each input once every change is over, and the time of the last corner or jump."""
    inputs = study.inputs(scenario, sample)
    _check_changes_end(study, scenario, inputs.values)
    values = dict(inputs.values)
    last = 0.0
    for name, stack in inputs.stacks.items():
        values[name] = stack.value_at(np.full((stack.members, 1), LONG_RUN))[:, 0]
        last = max(last, float(stack.corners.max()))
    if inputs.jumps is not None:
        last = max(last, float(inputs.jumps.time.max()))
    if last > limits.LAST_CHANGE:
        raise InputError(
            f"a steady state is sought after the last change, and that comes in year {last:g}; "
            f"the limit is {limits.LAST_CHANGE:,}"
        )
    return {name: np.broadcast_to(value, len(sample)) for name, value in values.items()}, last


class Stability(NamedTuple):
    """Over the points. On a kink, it is that of the least stable side."""

    eigenvalues: Any  # (point, eigenvalue), complex, with the largest real part first
    neutral: Labels
    leading_rate: Array
    on_kink: Mask


@dataclass(frozen=True)
class LongRun:
    """The equations of some members, with time and efficiency at their limits.

    A point is over the resting states, with money in units of goods.
    """

    model: Definition
    inputs: Mapping[str, Array]  # each over the members, as are the next
    base_price_e: Array
    experience: Array  # (member, sector): what a run has invested, in case it invests no more
    scale: Array  # (member, state): the size that steps and errors are measured against
    time: float = LONG_RUN

    @property
    def names(self) -> list[str]:
        return [state.solver_name for state in resting_states(self.model)]

    def of_members(self, rows: Labels) -> "LongRun":
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        parts = self.base_price_e[rows], self.experience[rows], self.scale[rows]
        return LongRun(self.model, inputs, *parts, self.time)

    def _linearise(
        self, roots: list[int], x: Array, has_slopes: bool = False, towards: Array | None = None
    ) -> tuple[Array, Array, list[Corner]]:
        endless = np.where(self.inputs["delta"][:, None] > 0, _ENDLESS, self.experience)
        states = dict(zip((*self.names, *_EXPERIENCE), (*x.T, *endless.T), strict=True))
        clock = {
            "base_price_e": self.base_price_e,
            "base_price_g": self.inputs[INITIAL + "price_g"],
        }
        known: dict[str, Mapping[Any, Any]] = {
            "time": {None: self.time},
            "state": states | {_PRICE: 0.0},
            "parameter": self.inputs,
            "clock": clock | {"running": 1.0},
        }
        units = np.eye(len(self.names))[:, :, None] * self.scale.T
        seeds = dict(zip(self.names, units, strict=True)) if has_slopes else {}
        return linearise(self.model.equations, roots, known, seeds, towards)

    def rates(
        self, x: Array, has_slopes: bool = False, towards: Array | None = None
    ) -> tuple[Array, Array, list[Corner]]:
        """Over `scale`, and their Jacobian by the states over `scale`."""
        roots = [self.model.equations.rates[name] for name in (*self.names, _PRICE)]
        rates, slopes, corners = self._linearise(roots, x, has_slopes, towards)
        if "log_cpi" in self.names:  # it counts against the price of goods
            for part in (rates, slopes):
                part[:, self.names.index("log_cpi")] -= part[:, -1]
        with np.errstate(all="ignore"):
            return rates[:, :-1] / self.scale, slopes[:, :-1] / self.scale[:, :, None], corners

    def speed(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.linalg.norm(self.rates(x)[0], axis=1), nan=np.inf)

    def outputs(self, x: Array, names: list[str]) -> dict[str, Array]:
        values = self._linearise([self.model.equations.series[name] for name in names], x)[0]
        is_growth = [self.model.series[name].is_growth for name in names]
        return dict(zip(names, np.where(is_growth, 0.0, values).T, strict=True))

    def vitals(self, x: Array) -> dict[str, Array]:
        vitals = self.model.equations.vitals
        return dict(zip(vitals, self._linearise(list(vitals.values()), x)[0].T, strict=True))

    def is_viable(self, x: Array) -> Mask:
        """Whether an economy could be there. A state may have fallen to an end of its range."""
        v, slack = self.vitals(x), 1e-9 * self.scale
        ranges = [
            (-np.inf, np.inf) if s.form is Form.AS_LOG else (s.valid.low, s.valid.high)
            for s in resting_states(self.model)
        ]
        low, high = np.transpose(ranges)
        viable = ((x >= low - slack) & (x <= high + slack)).all(axis=1)
        least = _SMALLEST_ECONOMY * self.inputs[INITIAL + "population"]
        viable &= (v["population"] > least) & (v["extraction"] > 1e-6 * least)
        viable &= (
            (v["gdp"] > 0) & (v["surplus"] > 0) & (abs(v["debt"]) <= RUNAWAY_DEBT_RATIO * v["gdp"])
        )
        return np.asarray(viable & (v["least_consumption"] >= -FEASIBILITY_SLACK * v["gdp"]))

    def is_forced(self, x: Array) -> Mask:
        """Whether a user's equation keeps moving with time."""
        later = (
            replace(self, time=time).speed(x) for time in (1.37 * LONG_RUN + 0.3, LONG_RUN + 1.7)
        )
        return np.asarray(~np.all([abs(speed - self.speed(x)) < 1e-7 for speed in later], axis=0))

    def roots(self, guess: Array, most_steps: int = 40) -> Array:
        """By Newton's method, for all members at once. NaN where it finds none."""
        x, speed = guess.copy(), self.speed(guess)
        rows = np.flatnonzero(np.isfinite(speed) & (speed > 0))
        for _ in range(most_steps):
            if not len(rows):
                break
            some = self.of_members(rows)
            rates, jacobian, _ = some.rates(x[rows], True)
            step, pending = newton_step(jacobian, rates) * some.scale, np.arange(len(rows))
            for share in 0.25 ** np.arange(6):
                trial = x[rows[pending]] + share * step[pending]
                slower = some.of_members(pending).speed(trial)
                is_better = slower < speed[rows[pending]]
                x[rows[pending[is_better]]], speed[rows[pending[is_better]]] = (
                    trial[is_better],
                    slower[is_better],
                )
                if not len(pending := pending[~is_better]):
                    break
            rows = np.delete(rows, pending)
            rows = rows[speed[rows] > _CONVERGED / 10]
        return np.where((speed < 100 * _CONVERGED)[:, None], x, np.nan)

    def stability(self, x: Array) -> Stability:
        corners = self.rates(x, True)[2]
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, x.shape[1]))
        patterns = np.zeros((len(x), _DIRECTIONS), np.uint64)
        for corner in corners:
            is_under = (directions @ corner.normal < 0) & corner.points
            patterns = patterns * np.uint64(3) + is_under.T
        sides = [np.unique(own, return_index=True)[1] for own in patterns]
        point = np.repeat(np.arange(len(x)), [len(own) for own in sides])
        jacobians = self.of_members(point).rates(
            x[point], True, directions[np.concatenate(sides)].T
        )[1]
        values = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=1e100, neginf=-1e100)).astype(
            complex
        )
        values[np.abs(values) < NEUTRAL] = 0
        values = np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=1)
        leading = np.where(values == 0, -np.inf, values.real).max(axis=1)
        firsts = np.searchsorted(point, np.arange(len(x)))
        worst = np.lexsort((-(values.real > 0).sum(axis=1), -leading, point))[firsts]
        differs = np.abs(jacobians - jacobians[firsts[point]]).max(axis=(1, 2)) > 1e-7
        on_kink = np.bincount(point, differs) > 0
        return Stability(values[worst], (values[worst] == 0).sum(axis=1), leading[worst], on_kink)


def newton_step(jacobian: Array, residual: Array) -> Array:
    """For each of some systems. Levenberg's damping keeps it short along a line of roots."""
    left, sizes, right = np.linalg.svd(
        np.nan_to_num(jacobian, posinf=0, neginf=0), full_matrices=False
    )
    damping = np.clip(np.linalg.norm(residual, axis=-1, keepdims=True), 1e-9, 1e-6)
    along = np.einsum("...ij,...i->...j", left, residual) * sizes / (sizes**2 + damping**2)
    return np.asarray(-np.einsum("...ji,...j->...i", right, along))


def described(
    model: Definition, outputs: Mapping[str, Array], stability: Stability
) -> dict[str, Any]:
    """As (values, attributes) over the points. An eigenvalue has one more axis."""
    found: dict[str, Any] = {}
    values: Any
    for name, values in outputs.items():
        row = model.series[name]
        unit = row.unit.replace("money", "goods") if row.form is Form.IN_GOODS else row.unit
        found[name] = values, {"long_name": f"{row.meaning}, at rest", "units": unit}
    for name, values, meaning, unit in (
        ("stable", stability.leading_rate < 0, "a small push dies away", "1"),
        ("leading_rate", stability.leading_rate, "growth rate of the slowest push", "1/year"),
        ("neutral", stability.neutral, "eigenvalues that are 0: the rest depends on history", "1"),
        ("on_kink", stability.on_kink, "the rest lies on a corner of the equations", "1"),
        ("eigen_real", stability.eigenvalues.real, "real part of an eigenvalue", "1/year"),
        ("eigen_imag", stability.eigenvalues.imag, "imaginary part of an eigenvalue", "1/year"),
    ):
        found[free_name(name, outputs)] = values, {"long_name": meaning, "units": unit}
    return found
