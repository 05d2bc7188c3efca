"""The likelihood of the data, from points of the unit cube.

A series' misses (differences of logarithms, or plain ones) are Gaussian with standard deviation
`error`, and those k years apart have the correlation `correlation ** k`. An unknown scale adds a
constant to every log-miss. That constant and the error integrate in closed form, and the
correlation on a grid, so none of them costs the sampler a dimension.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .._arrays import Array
from .._errors import InputError
from .._model.outcomes import OK, STATUSES
from .._results.interpolation import STENCIL, interpolated, stencil_at
from .._study.correlations import Copula
from .._study.sampling import from_unit_cube
from .problem import Problem, Target
from .smc.proposals import log_sum_exp

# The priors. Each is proper, so that the evidence is defined.
LOG_SCALE_WIDTH = 40 * math.log(10)  # a scale is log-uniform from 1e-20 to 1e20
ERROR_SHAPE = 0.1  # error ** 2 is inverse gamma: nearly log-uniform, fading out under LEAST_ERROR
LEAST_ERROR = 1e-3
INDEPENDENT_SHARE = 0.5  # of the correlation's prior lies at 0; the rest is uniform
HIGHEST_CORRELATION = 0.99


class ErrorDraw(NamedTuple):
    """One draw for each member."""

    log_scale: Array
    error: Array
    correlation: Array


def _correlations(count: int) -> tuple[Array, Array]:
    """Nodes and their prior weights. Even steps in arcsin follow the width of the likelihood."""
    cells = max(24, math.ceil(2.5 * math.sqrt(count)))
    edges = np.sin(np.linspace(0, math.asin(HIGHEST_CORRELATION), cells + 1))
    weights = (1 - INDEPENDENT_SHARE) * np.diff(edges) / HIGHEST_CORRELATION
    return np.append(0, (edges[1:] + edges[:-1]) / 2), np.append(INDEPENDENT_SHARE, weights)


class ErrorModel:
    def __init__(self, years: Array, has_offset: bool, error: float | None, size: float) -> None:
        """`size` is that of the data, for plain differences, and 1 for logarithms."""
        self._has_offset, self._error = has_offset, error
        self._floor = ERROR_SHAPE * (LEAST_ERROR * size) ** 2
        self._freedom = len(years) - has_offset
        nodes, prior = _correlations(len(years)) if error is None else (np.zeros(1), np.ones(1))
        self._nodes: Array = nodes

        # The inverse of the correlation matrix is tridiagonal, as (year, node).
        carried = self._nodes ** np.diff(years)[:, None]
        fresh = 1 - carried**2
        self._beside = -carried / fresh
        self._diagonal = np.vstack([np.ones_like(self._nodes), 1 / fresh])
        self._diagonal[:-1] += carried**2 / fresh
        self._row_sums = self._diagonal.copy()
        self._row_sums[:-1] += self._beside
        self._row_sums[1:] += self._beside
        self._total = self._row_sums.sum(0)

        self._constant = np.log(prior) - np.log(fresh).sum(0) / 2
        self._constant -= self._freedom / 2 * math.log(2 * math.pi)
        if has_offset:
            self._constant -= np.log(self._total) / 2 + math.log(LOG_SCALE_WIDTH)

    def _squares(self, misses: Array) -> tuple[Array, Array]:
        """The least weighted sum of squares, and the offset that gives it, as (member, node)."""
        centre = misses.mean(1, keepdims=True) * self._has_offset  # against cancellation
        misses = misses - centre
        squares = misses**2 @ self._diagonal + 2 * (misses[:, 1:] * misses[:, :-1]) @ self._beside
        if not self._has_offset:
            return np.maximum(squares, 0), np.zeros_like(squares)
        shift = misses @ self._row_sums / self._total
        return np.maximum(squares - shift**2 * self._total, 0), centre + shift

    def _by_node(self, squares: Array) -> Array:
        if self._error is not None:
            spread = self._freedom * math.log(self._error) + squares / (2 * self._error**2)
            return self._constant - spread
        shape = ERROR_SHAPE + self._freedom / 2
        norm = ERROR_SHAPE * math.log(self._floor) + gammaln(shape) - gammaln(ERROR_SHAPE)
        return self._constant + norm - shape * np.log(self._floor + squares / 2)

    def log_likelihood(self, misses: Array) -> Array:
        """Of misses over (member, year). A member with one that is not finite has none."""
        result, usable = np.full(len(misses), -np.inf), (np.abs(misses) < 1e100).all(1)
        if usable.any():
            result[usable] = log_sum_exp(self._by_node(self._squares(misses[usable])[0]), axis=1)
        return result

    def draw(self, misses: Array, rng: np.random.Generator) -> ErrorDraw:
        """What was integrated out, from its posterior given each member."""
        squares, offsets = self._squares(misses)
        node = np.argmax(self._by_node(squares) + rng.gumbel(size=squares.shape), axis=1)
        chosen = np.arange(len(misses)), node
        if self._error is None:
            gammas = rng.gamma(ERROR_SHAPE + self._freedom / 2, size=len(misses))
            error = np.sqrt((self._floor + squares[chosen] / 2) / gammas)
        else:
            error = np.full(len(misses), self._error)
        scatter = error / np.sqrt(self._total[node]) * rng.standard_normal(len(misses))
        return ErrorDraw(offsets[chosen] + scatter * self._has_offset, error, self._nodes[node])


Results = Mapping[str, NDArray[Any]]
Solve = Callable[["Members", Array], Results]  # members and times, to outputs

_SCALE_REACH = math.log(100)  # of a sampled scale, either way from the ratio of the sizes


class Members(NamedTuple):
    sample: Array  # (member, factor)
    year_zero: Array


class Likelihood:
    """The unknowns are the factors, then `year_zero` and the scales that need a dimension."""

    def __init__(self, problem: Problem, solve: Solve) -> None:
        self._problem, self._solve = problem, solve
        self._years = [target.observed.years[target.is_fitted] for target in problem.targets]
        self._errors = [
            ErrorModel(years, t.is_logged and t.scale is None, t.error, _size(t))
            for t, years in zip(problem.targets, self._years, strict=True)
        ]
        self._priors = [prior for prior in problem.study.design.factors.values() if prior]
        self._copula = Copula(problem.study.design)
        self.dimensions = len(self._priors) + problem.estimates_year_zero
        # A scale shifts logarithms, where it is integrated out. Of plain differences it is sampled.
        sampled = [t.name for t in problem.targets if t.scale is None and not t.is_logged]
        self._scale_columns = {name: self.dimensions + i for i, name in enumerate(sampled)}
        self.dimensions += len(sampled)
        gaps = [np.diff(target.observed.years).min(initial=1) for target in problem.targets]
        self._step = 1.0 if min(gaps) >= 1 else 0.25

    def members(self, points: Array) -> Members:
        shares, tie = points.T[: len(self._priors)], self._copula
        sample = from_unit_cube(self._problem.study, shares, len(points), tie.moved, tie.columns)
        earliest, latest = self._problem.year_zero
        shares = points[:, len(self._priors)] if earliest < latest else np.zeros(len(points))
        return Members(sample, earliest + shares * (latest - earliest))

    def _jump_times(self, members: Members) -> list[Array]:
        study = self._problem.study
        (scenario,), columns = (
            study.scenarios,
            zip(study.design.factors, members.sample.T, strict=True),
        )
        if not (jumps := study.jumps_in(scenario)):
            return []
        values = study.with_columns(scenario, dict(columns) | {"year_zero": members.year_zero})
        return [np.reshape(study.numbers_of(scenario, k, values)["start"], (-1, 1)) for k in jumps]

    def _solved(self, members: Members, years: list[Array]) -> tuple[list[Array], Results]:
        targets, zero = self._problem.targets, members.year_zero[:, None]
        needed = np.unique(np.concatenate(years))
        start, stop = needed[0] - zero.max(), needed[-1] - zero.min()
        step, margin = self._step, STENCIL // 2 + 1  # one more for the growth rates' differences
        on_grid = not self._problem.estimates_year_zero and not ((needed - zero[0]) % step).any()
        first = max(0, math.floor(start / step) - margin)
        times = step * np.arange(first, max(math.ceil(stop / step) + margin, first + STENCIL))
        results = self._solve(members, times)
        found, jumps = [], [(time - times[0]) / step for time in self._jump_times(members)]
        for target, own in zip(targets, years, strict=True):
            series = results[target.name]
            if on_grid:
                found.append(series[:, np.rint((own - zero[0]) / step).astype(int) - first])
            else:
                positions = np.maximum(own - zero - times[0], 0) / step
                values = interpolated(series, stencil_at(positions, len(times), jumps, jumps))
                found.append(np.where(own - zero <= results["t_stop"][:, None], values, np.nan))
        return found, results

    def series_at(self, members: Members, years: list[Array]) -> list[Array]:
        """Each target in the model's units, over (member, its years). NaN once a member ended."""
        return self._solved(members, years)[0]

    def _log_scale(self, target: Target, points: Array, series: Array) -> Array:
        """As far as it is not integrated out."""
        if target.name not in self._scale_columns:
            return np.full(len(points), math.log(target.scale or 1))
        ratio = _size(target) / np.sqrt((series**2).mean(1))
        return np.log(ratio) + _SCALE_REACH * (2 * points[:, self._scale_columns[target.name]] - 1)

    def _misses(self, points: Array) -> list[tuple[Array, Array]]:
        """For each target, the misses over (member, year) and the log of the scale in them."""
        found, solved = [], self.series_at(self.members(points), self._years)
        for target, series in zip(self._problem.targets, solved, strict=True):
            data = target.observed.values[target.is_fitted]
            with np.errstate(all="ignore"):
                log_scale = self._log_scale(target, points, series)
                if target.is_logged:
                    misses = np.log(data) - np.log(series) - log_scale[:, None]
                else:
                    misses = data - np.exp(log_scale)[:, None] * series
            found.append((misses, log_scale))
        return found

    def __call__(self, points: Array) -> Array:
        pairs = zip(self._errors, self._misses(points), strict=True)
        total = np.sum([model.log_likelihood(misses) for model, (misses, _) in pairs], axis=0)
        # A sampled scale has the prior density of one that is integrated out.
        return total + len(self._scale_columns) * math.log(2 * _SCALE_REACH / LOG_SCALE_WIDTH)

    def errors(self, points: Array, rng: np.random.Generator) -> list[ErrorDraw]:
        """For each target, a draw of its scale, error and correlation to go with each member."""
        found = []
        for model, (misses, log_scale) in zip(self._errors, self._misses(points), strict=True):
            drawn = model.draw(np.nan_to_num(misses), rng)
            found.append(drawn._replace(log_scale=drawn.log_scale + log_scale))
        return found

    def why_nothing_fits(self, alive: int, drawn: int, rng: np.random.Generator) -> InputError:
        members = self.members(rng.random((200, self.dimensions)))
        solved, results = self._solved(members, self._years)
        last = max(years[-1] for years in self._years)
        ended = (results["status"] != OK) & (results["t_stop"] + members.year_zero < last)
        causes = []
        if ended.any():
            status = STATUSES[np.bincount(results["status"][ended]).argmax()]
            year = np.median((results["t_stop"] + members.year_zero)[ended])
            causes.append(
                f"{ended.mean():.0%} end before {last:g}, the last fitted year (most as {status}, "
                f"around {year:.0f})"
            )
        for target, series in zip(self._problem.targets, solved, strict=True):
            usable = np.isfinite(series) & ((series > 0) | (not target.is_logged))
            fault = "is not finite" + (
                ", or is 0 or less and has no logarithm" if target.is_logged else ""
            )
            if (share := (~usable.all(1) & ~ended).mean()) > 0:
                causes.append(f"in {share:.0%} {target.label} {fault}")
            elif target.name in self._scale_columns and not (ended.all() or series[~ended].any()):
                causes.append(f"{target.label} is 0 throughout, so it has no scale")
        count = f"only {alive:,}" if alive else "none"
        return InputError(
            f"{count} of {drawn:,} members drawn from the priors can be compared with the data: "
            f"{'; '.join(causes) or 'they miss it by too much to compute'}. Narrow or move the "
            "ranges in vary; run_ensemble on them shows how the members end"
        )


def _size(target: Target) -> float:
    """Of the data, as the misses see it."""
    data = target.observed.values[target.is_fitted]
    return 1.0 if target.is_logged else math.hypot(*data) / math.sqrt(len(data)) or 1.0
