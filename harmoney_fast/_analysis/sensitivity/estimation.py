"""The indices of one output in one scenario, with notes on what a reader must know."""

from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from ..._errors import InputError
from ..._model.outcomes import END_TYPES
from ..._results.arrays import quantiles_over_time, time_slabs
from ..._results.outputs import values_of
from ..._results.result import Result
from ..._results.variables import EVENTS
from . import checks
from .designs import is_constant
from .estimators import Array, Indices
from .methods import SHARE_INDEX, Method
from .solver_error import DOMINANT, NOTICEABLE, Recipe, SolverError, at_labels_of

Mask = NDArray[np.bool_]
Estimator = Callable[[Array], Indices]

_ROUNDING_OF_ZERO = 1e-14
_ROUNDING = 1e-12  # of a value, after all the steps of a run

_last_prepared = WeakKeyDictionary[Result, tuple[object, Estimator]]()


@dataclass
class Part:
    """One output in one scenario."""

    result: Result
    values: xr.DataArray
    method: Method
    notes: list[str] = field(default_factory=list)

    @property
    def scenario(self) -> str | None:
        return str(self.values.scenario.values) if "scenario" in self.values.coords else None

    def subject(self, times: Mask | None = None) -> str:
        words = f"{self.values.name}" + f" in {self.scenario}" * bool(self.scenario)
        if times is None or times.all():
            return words
        first, last = self.values.time.values[times][[0, -1]]
        if times.sum() == 1:
            return f"{words} at t = {first:g}"
        return f"{words} at {times.sum()} times from t = {first:g} to {last:g}"


def _usable_members(part: Part, drop_failed: bool) -> Mask:
    """The same members at every time, so that indices can be compared over time."""
    method, finite = part.method, np.ones(part.values.sizes["member"], bool)
    for slab in time_slabs(part.values):
        finite &= np.isfinite(slab).all(axis=1)
    whole = finite.reshape(-1, method.group_size).all(axis=1)
    usable = np.repeat(whole, method.group_size) & method.used
    problem = f"{np.sum(~finite):,} of {len(finite):,} members have no finite {part.subject()}"
    if method.group_size > 1 and not finite.all():
        dropped = f"{np.sum(~whole):,} of {whole.size:,} whole groups of {method.group_size}"
        if not drop_failed:
            raise InputError(
                f"{problem}. Drop {dropped} with drop_failed=True (--drop-failed), analyse a "
                "summary that survives an early end (_last, _max), or narrow the ranges"
            )
        part.notes.append(f"{problem}, so {dropped} were dropped; the rest are a biased sample")
    elif not finite.all():
        part.notes.append(f"{problem} and were left out; the rest are a biased sample")
    if usable.sum() < method.least * method.group_size:
        cause = f"{problem}, which leaves" if not finite.all() else "this result has"
        raise InputError(
            f"{cause} {usable.sum():,} usable members, and {method.name} needs at least "
            f"{method.least * method.group_size}; raise n, or analyse t_stop or collapsed"
        )
    return np.asarray(usable)


def _largest(values: xr.DataArray, usable: Mask) -> Array:
    sizes = [np.fmax.reduce(np.abs(slab[usable]), axis=0) for slab in time_slabs(values)]
    return np.fmax(np.concatenate(sizes), _ROUNDING_OF_ZERO)


def _least_spread(part: Part, scale: Array, error: Array, recipe: Recipe | None) -> Array:
    """For each time, the spread that rounding or the solver could give, over `scale`."""
    rounding = _ROUNDING
    if part.result.study["dtype"] == "float32" or part.values.dtype == "float32":
        rounding = 2 * float(np.finfo("float32").eps)
    # Where the solver's error was not measured, the tolerance is the best guess.
    least = np.where(error < NOTICEABLE, rounding, max(rounding, part.result.study["rtol"]))
    if recipe and recipe.against:  # a difference has the errors of its two terms
        terms = at_labels_of(values_of(part.result, recipe.text), part.values)
        sizes = 1.0 if recipe.relative else abs(quantiles_over_time(terms, (0.1, 0.9))).max(axis=0)
        least = np.fmax(least, least * sizes / scale)
    return np.where(error > DOMINANT, np.inf, np.maximum(least, _ROUNDING_OF_ZERO / scale))


def _prepared(part: Part, usable: Mask, x: Array) -> Estimator:
    """A report analyses many outputs on one sample, which is ranked and binned only once."""
    if part.method.group_size > 1:
        return part.method.prepare(x)
    key = part.method.name, usable.tobytes()
    if part.result not in _last_prepared or _last_prepared[part.result][0] != key:
        _last_prepared[part.result] = key, part.method.prepare(x)
    return _last_prepared[part.result][1]


def _estimate(part: Part, usable: Mask, error: Array, recipe: Recipe | None) -> xr.Dataset:
    method, values, x = part.method, part.values, part.result.sample[usable]
    estimate, share = _prepared(part, usable, x), SHARE_INDEX.get(method.name)
    scale = _largest(values, usable)  # in its units, or the squares of nominal money overflow
    least = _least_spread(part, scale, error, recipe)
    flat, heavy = np.zeros((2, len(scale)), bool)
    pieces: list[Indices] = []
    done = 0
    for slab in time_slabs(values):
        times, done = np.arange(done, done + slab.shape[1]), done + slab.shape[1]
        with np.errstate(all="ignore"):
            y = (slab if usable.all() else slab[usable]) / scale[times]
            flat[times] = y.std(axis=0) <= least[times]
            if flat[times].all():
                continue
            y, times = (y[:, ~flat[times]] if flat[times].any() else y), times[~flat[times]]
            heavy[times] = checks.has_heavy_tail(y)
            found = estimate(y)
            if share and heavy[times].any():
                of_ranks = estimate(stats.rankdata(y[:, heavy[times]], axis=0))
                for name in ("share", "share_conf"):
                    found[name][:, heavy[times]] = of_ranks[name]
        factor = scale[times] if method.name == "morris" else 1.0
        pieces.append({name: index * factor for name, index in found.items()})

    constant = np.array([is_constant(x[:, columns]).all() for columns in method.blocks.values()])
    indices = xr.Dataset()
    for name in method.indices:
        dims = ("parameter", "other") if name.startswith("S2") else ("parameter",)
        index = np.full((*[len(constant)] * len(dims), len(flat)), np.nan)
        if pieces:
            index[..., ~flat] = np.concatenate([piece[name] for piece in pieces], axis=-1)
        index[constant] = index[..., constant, :] = np.nan
        indices[name] = ((*dims, "time"), index)
    indices = indices.assign(no_variance=("time", flat), members_used=int(usable.sum()))
    if share:
        indices["of_ranks"] = ("time", heavy)
    _note_findings(part, x, constant, heavy)
    if "time" not in values.dims:
        return indices.isel(time=0)
    return indices.assign_coords(time=values.time.variable)


def _note_findings(part: Part, x: Array, constant: Mask, heavy: Mask) -> None:
    method, notes = part.method, part.notes
    for name in np.array(list(method.blocks))[constant]:
        notes.append(f"{name} is constant among the members used, so its indices are NaN")
    if method.group_size == 1 and not (method.advice and method.used.all()):
        notes += checks.on_dependence(x, part.result.parameters)
    if heavy.any() and method.name not in ("pawn", "delta"):
        outcome = (
            f"the share that ranks the parameters is of its ranks; {SHARE_INDEX[method.name]} "
            "describes only those few"
            if method.name in SHARE_INDEX
            else "mu_star describes only them; narrow the ranges, or analyse its logarithm"
        )
        notes.append(
            f"a few extreme or runaway members hold most of the variance of {part.subject(heavy)}, "
            f"so {outcome}"
        )


def analyse_part(
    part: Part, drop_failed: bool, error: SolverError | None, recipe: Recipe | None
) -> xr.Dataset:
    result, values, method, notes = part.result, part.values, part.method, part.notes
    usable = _usable_members(part, drop_failed)
    shares = error.share(part.scenario) if error else np.full(values.sizes.get("time", 1), np.nan)
    indices = _estimate(part, usable, shares, recipe)
    notes += [*checks.on_members(result), *filter(None, [method.advice])]
    flat = np.atleast_1d(indices.no_variance.values)
    # In a series, times that are nothing but noise are common, and their NaN speaks for itself.
    noisy = (shares > NOTICEABLE) & (~flat | flat.all())
    if error and noisy.any():
        outcome = "are NaN" if flat.all() else "are partly noise"
        notes.append(
            f"the solver's error is {min(shares[noisy].max(), 1):.0%} of the spread of "
            f"{part.subject(noisy)}, so its indices {outcome}; "
            f"{error.remedy(part.scenario, noisy)}"
        )
    elif flat.all():
        notes.append(f"{part.subject()} has no variance, so its indices are NaN")
    elif not error and checks.looks_like_noise(indices):
        notes.append(
            f"the indices of {part.subject()} look like those of solver noise, which could not be "
            "measured here; see if they hold with "
            f" rtol={max(result.study['rtol'] / 1e4, 1e-12):g}"
        )
    if "time" not in values.dims and not flat.all() and not indices.get("of_ranks", False):
        notes += checks.on_broken_members(
            result, values.values.astype(float), usable, part.subject()
        )
    if values.name in (*EVENTS, *END_TYPES):
        if result.is_cut_in_time:
            notes.append(f"{values.name} is of the whole run, not of the times selected")
    elif result.ended_early and usable.sum() == method.used.sum():
        notes.append(
            f"{result.ended_early:,} of {result.runs:,} members ended early; their "
            f"{part.subject()} covers only the part that ran"
        )
    return indices
