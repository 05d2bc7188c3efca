"""`continuation`: follow a rest along one parameter, by Keller's pseudo-arclength method.

As in AUTO and MatCont, a step grows while its correction is small, and a change in the count of
unstable eigenvalues is placed by bisection. Their methods assume smooth equations. Here the
tangent is taken anew beyond a kink, where the branch may turn sharply.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._cores import one_blas_thread
from .._diagnostics import warn
from .._errors import InputError, show
from .._model.harmoney.states import STATES
from .._results.outputs import free_name
from .._run.api import Changes
from .._run.resolve import resolve_one_run
from .._storage import schema
from .._storage.kinds import Kind, identity
from .._study.factors import is_start_state
from .._study.options import DEFAULTS
from .._study.study import Study
from .._study.values import input_name, is_pair, number
from .elasticities import stated_value
from .rests import LongRun, Stability, described, last_values, newton_step, resting_outputs
from .steady import REASONS, find_rests

_LONGEST, _SHORTEST, _MOST_OF_RANGE = 0.06, 1e-7, 0.02  # steps; of the parameter's range
_MOST_POINTS = 1500  # in each direction
_MOST_IN_A_STEP = 4  # transitions
_EXACT = 1e-9  # in arclength


class Point(NamedTuple):
    u: Array  # the states over their sizes, and then the parameter's place in its range
    tangent: Array
    stability: Stability
    mode: float
    transition: str = ""

    @property
    def unstable(self) -> int:
        return int((self.stability.eigenvalues.real > 0).sum())

    @property
    def kind(self) -> tuple[int, float, bool]:
        """It is the same all along a stretch with no transition."""
        return self.unstable, self.mode, bool(self.tangent[-1] > 0)


class Branch:
    def __init__(self, study: Study, start: LongRun, low: float, high: float) -> None:
        """`study` varies only the parameter, and `start` has one member."""
        self._study, self._start, self._low, self._high = study, start, low, high
        self._linear = lru_cache(maxsize=1)(self._linearised)

    def value(self, u: Array) -> Array:
        return np.asarray(self._low * (1 - u[..., -1]) + self._high * u[..., -1])

    def at(self, u: Array) -> tuple[LongRun, Array]:
        """The equations and the states, for each row."""
        sample = self.value(u)[:, None]
        inputs = last_values(self._study, self._study.scenarios[0], sample)[0]
        equations = replace(self._start.of_members(np.zeros(len(u), int)), inputs=inputs)
        return equations, u[:, :-1] * equations.scale

    def _linearised(self, place: bytes) -> tuple[Array, Array]:
        """The rates at a `u`, and their derivatives by it."""
        u = np.frombuffer(place)
        nudge = np.eye(len(u))[-1] * (1e-7 if u[-1] < 0.5 else -1e-7)
        equations, x = self.at(np.array([u, u + nudge]))
        rates, jacobian, _ = equations.rates(x, True)
        return rates[0], np.column_stack([jacobian[0], (rates[1] - rates[0]) / nudge[-1]])

    def _tangent(self, u: Array, along: Array) -> Array:
        """The direction along the rests that is closest to `along`."""
        _, sizes, right = np.linalg.svd(np.nan_to_num(self._linear(u.tobytes())[1]))
        free = right[np.append(sizes, 0) < 1e-9]
        tangent = free.T @ (free @ along)
        return np.asarray(tangent / (np.linalg.norm(tangent) or 1))

    def corrected(self, guess: Array, normal: Array) -> Array | None:
        """The rest in the plane through `guess`."""
        u = guess
        for _ in range(10):
            rates, matrix = self._linear(u.tobytes())
            if not np.isfinite(rates).all():
                return None
            if np.abs(rates).max() < 1e-12:
                return u
            u = u + newton_step(np.vstack([matrix, normal]), np.append(rates, normal @ (u - guess)))
        return u if np.abs(rates).max() < 1e-10 else None

    def point(self, u: Array | None, along: Array) -> Point | None:
        if u is None:
            return None
        equations, x = self.at(u[None])
        if not equations.is_viable(x)[0]:
            return None
        mode = equations.outputs(x, ["mode"])["mode"][0]
        return Point(u, self._tangent(u, along), equations.stability(x), mode)

    def _step(self, last: Point, length: float) -> Point | None:
        guess = last.u + length * last.tangent
        u = self.corrected(guess, last.tangent)
        if u is None or np.linalg.norm(u - guess) > 0.15 * length + _SHORTEST / 100:
            return None
        if not 0 <= u[-1] <= 1:  # land on the end of the range
            end = float(u[-1] > 1)
            guess = last.u + (u - last.u) * (end - last.u[-1]) / (u[-1] - last.u[-1])
            u = self.corrected(guess, np.eye(len(u))[-1])
            u = None if u is None else np.append(u[:-1], end)
        return self.point(u, last.tangent)

    def _round_a_corner(self, last: Point) -> Point | None:
        """Of the two ways along the equations beyond it, one leads to rests."""
        length = 300 * _SHORTEST
        beyond = self._tangent(last.u + length * last.tangent, last.tangent)
        for way in (beyond, -beyond):
            u = self.corrected(last.u + length * way, way)
            if u is not None and np.linalg.norm(u - last.u - length * way) < 0.2 * length:
                is_back = (u - last.u) @ last.tangent < -0.999 * np.linalg.norm(u - last.u)
                if not is_back and 0 <= u[-1] <= 1:
                    return self.point(u, way)
        return None

    def _transitions(self, first: Point, last: Point) -> Iterator[Point]:
        while first.kind != last.kind:
            before, after = first, last
            while np.linalg.norm(chord := after.u - before.u) > _EXACT:
                normal = chord / np.linalg.norm(chord)
                middle = self.point(self.corrected(before.u + chord / 2, normal), normal)
                if middle is None or np.linalg.norm(middle.u - before.u) > 0.9 * np.linalg.norm(
                    chord
                ):
                    break
                before, after = (middle, after) if middle.kind == first.kind else (before, middle)
            # Just at it an eigenvalue counts as 0, so what follows is told a little further on.
            gap = last.u - after.u
            ahead = 1e-5 / max(float(np.linalg.norm(gap)), 1e-5)
            way = last.tangent if ahead == 1 else gap / np.linalg.norm(gap)
            beyond = (
                last
                if ahead == 1
                else self.point(self.corrected(after.u + ahead * gap, way), way) or last
            )
            yield before._replace(transition=_name(first, before, beyond))
            first = beyond

    def follow(self, first: Point) -> tuple[list[Point], str]:
        """The points after `first`, and why they end, unless that is at an end of the range."""
        points, last, length = list[Point](), first, _LONGEST / 4
        while last.u[-1] != float(last.tangent[-1] > 0):
            longest = _LONGEST * max(1, np.abs(last.u[:-1]).max())
            length = min(length, longest, _MOST_OF_RANGE / max(abs(last.tangent[-1]), 1e-12))
            new = self._step(last, length) if length > _SHORTEST else self._round_a_corner(last)
            if new is None and length > _SHORTEST:
                length /= 3
                continue
            if new is None or len(points) > _MOST_POINTS:
                return (
                    points,
                    "no viable rest goes on from there" if new is None else "it is too long",
                )
            if max(abs(new.tangent[-1]), abs(new.u[-1] - last.u[-1]) / length) < 1e-7:
                return points, "the rests form a whole line at that one value"
            changes = list(islice(self._transitions(last, new), _MOST_IN_A_STEP))
            if new.stability.neutral[0] > first.stability.neutral[0]:
                return points + changes[:1], "beyond it there are many rests at each value"
            points += [*changes, new]
            has_closed = len(points) > 10 and np.linalg.norm(new.u - first.u) < length
            if has_closed and new.tangent @ first.tangent > 0.9:
                return [*points, first], "closed"
            last, length = new, 2 * length if length > _SHORTEST else _LONGEST / 100
        return points, ""


def _name(first: Point, at: Point, beyond: Point) -> str:
    values = at.stability.eigenvalues[0]
    # Those that were 0 all along belong to a line of rests, and not to this point.
    values = values[np.argsort(np.abs(values))][first.stability.neutral[0] :]
    critical = values[np.argmin(np.abs(values.real))]
    if first.mode != beyond.mode or abs(critical.real) > 1e-4:  # it jumps, at a kink
        return "threshold"
    if abs(critical.imag) > 1e-4:
        return "hopf"
    turns = first.kind[2] != beyond.kind[2]
    return "fold" if turns and first.unstable != beyond.unstable else "crossing"


def _start(study: Study, values: list[float], low: float, high: float) -> tuple[Branch, Array]:
    """At the first of these values that has a stable rest, or else any rest."""
    reasons, unstable = [], []
    for value in dict.fromkeys(values):
        sample = np.array([[value]])
        rests = find_rests(study.with_sample(sample), sample)
        equations, x = rests.equations, rests.missed if rests.reasons[0] else rests.points
        if np.isnan(x).any():
            reasons.append(f"at {value:g} {REASONS[rests.reasons[0]]}")
            continue
        # A state that rests at 0 may leave it: money by about GDP, and a user's state by about 1.
        gdp = equations.vitals(x)["gdp"]
        floors = np.where(abs(x[0]) < 1e-4 * equations.scale[0], 1.0, equations.scale[0])
        for place, name in enumerate(equations.names):
            if name in STATES:
                floors[place] = gdp[0] if STATES[name].valid.low < 0 else 0.01
        equations = replace(equations, scale=np.maximum(np.abs(x), floors))
        start = (
            Branch(study, equations, low, high),
            np.append(x / equations.scale, (value - low) / (high - low)),
        )
        if equations.stability(x).leading_rate[0] < 0:
            return start
        unstable.append(start)
    if not unstable:
        raise InputError(f"there is no rest to start from: {'; '.join(reasons[:3])}")
    return unstable[0]


def continuation(
    parameter: str,
    bounds: Sequence[float] | Array,
    scenario: Any = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    changes: Changes | None = None,
    model: object = None,
    year_zero: float | None = None,
) -> xr.Dataset:
    """Follow the rest along one parameter, through unstable stretches and round folds.

    It starts from `steady_state` at the scenario's own value, or else elsewhere in the range, and
    goes both ways. It stays on that branch where another crosses it.

    Parameters
    ----------
    parameter : str
        A parameter, or a number of a change.
    bounds : (float, float)
        Its range.
    scenario, params, initial, changes, model, year_zero : optional
        As in `simulate`, for one scenario.

    Returns
    -------
    xarray.Dataset
        As from `steady_state`, but over `point`, with the parameter as a coordinate. `transition`
        is "fold", "hopf", "crossing" or "threshold" at the points that are placed exactly there.

    Examples
    --------
    >>> line = hf.continuation("mu", (0.05, 0.07), "MC-100")
    >>> [str(name) for name in line.transition.values if name]
    ['crossing']
    """
    given = {"params": params, "initial": initial, "changes": changes, "model": model}
    if not is_pair(bounds):
        raise InputError(f"continuation takes a range (low, high), not {show(bounds)}")
    ends = sorted(number(end, "an end of the range") for end in bounds)
    resolved = resolve_one_run(scenario, given | {"year_zero": year_zero}, "continuation")
    study = replace(resolved.amended(n=1, seed=0, outputs=[]), levers={parameter: ends}).study()
    name, (low, high) = input_name(parameter, study.factors), ends
    if is_start_state(name, study.solving.model) or study.noises:
        raise InputError(
            "continuation follows a parameter, and takes neither a start state nor noise"
        )
    last_values(study, study.scenarios[0], np.array([[low], [high]]))  # refuses before any work
    own = np.clip(np.nan_to_num(stated_value(study, name), nan=high), low, high)
    with one_blas_thread():
        branch, u = _start(
            study, [float(own), high, low, *np.linspace(low, high, 5)[[2, 1, 3]]], low, high
        )
        first = branch.point(u, np.eye(len(u))[-1])
        assert first is not None
        up, why_up = branch.follow(first)
        down, why_down = (
            ([], "")
            if why_up == "closed"
            else branch.follow(first._replace(tangent=-first.tangent))
        )
    points = [*reversed(down), first, *up]
    values = branch.value(np.array([point.u for point in points]))
    for why, value in ((why_down, values[0]), (why_up, values[-1])):
        if why not in ("", "closed"):
            warn("branch-ends", f"the branch ends at {name} = {value:.6g}, inside the range: {why}")
    if first.stability.neutral[0]:
        warn(
            "line-of-rests",
            "there is a whole line of rests at each value, and history chooses among them. This "
            "branch moves as little as it can; steady_state gives the rest that a run reaches",
        )
    equations, x = branch.at(np.array([point.u for point in points]))
    stability = Stability(
        *map(np.concatenate, zip(*(point.stability for point in points), strict=True))
    )
    is_critical = [point.transition in ("fold", "hopf", "crossing") for point in points]
    stability.leading_rate[is_critical] = stability.leading_rate[is_critical].clip(0)
    outputs = equations.outputs(x, resting_outputs(equations.model))
    variables: dict[str, Any] = described(equations.model, outputs, stability)
    transitions = np.array([point.transition for point in points], object)
    variables[free_name("transition", outputs)] = transitions, {"long_name": "what happens here"}
    factor, said = study.factors[name], schema.global_attributes(study)
    return xr.Dataset(
        {
            key: (("point", "eigenvalue")[: v.ndim], v, about)
            for key, (v, about) in variables.items()
        },
        {name: ("point", values, {"long_name": factor.meaning, "units": factor.unit})},
        identity(Kind.CONTINUATION)
        | {"continued": name}
        | {key: said[key] for key in ("title", "source", "history", "references", "study")},
    )
