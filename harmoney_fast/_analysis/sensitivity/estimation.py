"""Estimate the indices of one output in one scenario, and note what a reader must know."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ..._arrays import Array, Mask
from ..._cores import in_threads
from ..._diagnostics import Diagnostic
from ..._errors import InputError
from ..._model.outcomes import END_TYPES, OUTCOMES
from ..._results.arrays import SLAB_BYTES, quantiles_over_time, time_slabs
from ..._results.outputs import values_of
from ..._results.result import Result
from . import checks
from .estimators import Estimator, Indices, Sample, is_constant, ranks_of
from .methods import Choice
from .solver_error import DOMINANT, NOTICEABLE, Recipe, SolverError, at_labels_of

_ROUNDING_OF_ZERO = 1e-14
_ROUNDING = 1e-12  # of a value, after all the steps of a run

_last_prepared = WeakKeyDictionary[Result, tuple[object, Estimator]]()


@dataclass
class Part:
    """One output in one scenario."""

    result: Result
    values: xr.DataArray
    choice: Choice
    idle: list[str]  # the parameters that cannot have affected it
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def note(self, code: str, text: str, advice: str = "") -> None:
        self.diagnostics.append(Diagnostic(code, text, advice, scenario=self.scenario))

    @property
    def scenario(self) -> str | None:
        return str(self.values.scenario.values) if "scenario" in self.values.coords else None

    def subject(self, times: Mask | None = None) -> str:
        words = f"{self.values.name} in {self.scenario}" if self.scenario else str(self.values.name)
        if times is None or times.all():
            return words
        first, last = self.values.time.values[times][[0, -1]]
        if times.sum() == 1:
            return f"{words} at t = {first:g}"
        return f"{words} at {times.sum()} times from t = {first:g} to {last:g}"


def _usable_members(part: Part, drop_failed: bool) -> Mask:
    """The same members at every time, so that indices can be compared over time."""
    choice, finite = part.choice, np.ones(part.values.sizes["member"], bool)
    for slab in time_slabs(part.values):
        finite &= np.isfinite(slab).all(axis=1)
    whole = finite.reshape(-1, choice.group_size).all(axis=1)
    usable = np.repeat(whole, choice.group_size) & choice.used
    problem = f"{np.sum(~finite):,} of {len(finite):,} members have no finite {part.subject()}"
    if choice.group_size > 1 and not finite.all():
        dropped = f"{np.sum(~whole):,} of {whole.size:,} whole groups of {choice.group_size}"
        if not drop_failed:
            raise InputError(
                f"{problem}. Drop {dropped} with drop_failed=True (--drop-failed), analyse a "
                "summary that survives an early end (_last, _max), or narrow the ranges"
            )
        part.note(
            "biased-sample", f"{problem}, so {dropped} were dropped; the rest are a biased sample"
        )
    elif not finite.all():
        part.note("biased-sample", f"{problem} and were left out; the rest are a biased sample")
    if usable.sum() < (
        least := choice.method.least_members(len(choice.blocks)) * choice.group_size
    ):
        cause = f"{problem}, which leaves" if not finite.all() else "this result has"
        raise InputError(
            f"{cause} {usable.sum():,} usable members, and {choice.name} needs at least "
            f"{least}; raise n, or analyse t_stop or collapsed"
        )
    return np.asarray(usable)


def _largest(values: xr.DataArray, usable: Mask) -> Array:
    sizes = [np.fmax.reduce(np.abs(slab[usable]), axis=0) for slab in time_slabs(values)]
    return np.fmax(np.concatenate(sizes), _ROUNDING_OF_ZERO)


def _least_spread(part: Part, scale: Array, error: Array, recipe: Recipe | None) -> Array:
    """For each time, the spread that rounding or the solver could give, over `scale`."""
    rounding = _ROUNDING
    if part.result.study.solving.dtype == "float32" or part.values.dtype == "float32":
        rounding = 2 * float(np.finfo("float32").eps)
    # Where the solver's error was not measured, the tolerance is the best guess.
    least = np.where(error < NOTICEABLE, rounding, max(rounding, part.result.study.solving.rtol))
    if recipe and recipe.against:  # a difference has the errors of its two terms
        terms = at_labels_of(values_of(part.result, recipe.text), part.values)
        sizes = 1.0 if recipe.relative else abs(quantiles_over_time(terms, (0.1, 0.9))).max(axis=0)
        least = np.fmax(least, least * sizes / scale)
    return np.where(error > DOMINANT, np.inf, np.maximum(least, _ROUNDING_OF_ZERO / scale))


def _prepared(part: Part, usable: Mask, acts: Mask) -> Estimator:
    """A report analyses many outputs on one sample, which is ranked and binned only once."""
    choice, result = part.choice, part.result
    key = choice.name, choice.second_order, usable.tobytes(), acts.tobytes()
    if result not in _last_prepared or _last_prepared[result][0] != key:
        x = result.sample[usable]
        x = x if choice.design else x[:, np.concatenate([*choice.blocks.values()])[acts]]
        sample = Sample(x, choice.design, choice.second_order, result.is_fit)
        _last_prepared[result] = key, choice.method.prepare(sample)
    return _last_prepared[result][1]


def _numbered(slabs: Iterable[Array]) -> Iterator[tuple[int, Array]]:
    """Each with the position of its first time."""
    first = 0
    for slab in slabs:
        yield first, slab
        first += slab.shape[1]


def _estimate(part: Part, usable: Mask, error: Array, recipe: Recipe | None) -> xr.Dataset:
    choice, values, x = part.choice, part.values, part.result.sample[usable]
    # In a design of its own, a method finds by itself that an idle parameter does nothing.
    acts = np.array([bool(choice.design) or name not in part.idle for name in choice.blocks])
    estimate, share = _prepared(part, usable, acts), choice.method.share_of
    scale = _largest(values, usable)  # in its units, or the squares of nominal money overflow
    least = _least_spread(part, scale, error, recipe)
    flat, heavy = np.zeros((2, len(scale)), bool)

    def at_some_times(numbered: tuple[int, Array]) -> Indices:
        first, slab = numbered
        times = np.arange(first, first + slab.shape[1])
        with np.errstate(all="ignore"):
            y = (slab if usable.all() else slab[usable]) / scale[times]
            flat[times] = y.std(axis=0) <= least[times]
            if flat[times].all():
                return {}
            y, times = (y[:, ~flat[times]] if flat[times].any() else y), times[~flat[times]]
            heavy[times] = checks.has_heavy_tail(y)
            found = estimate(y)
            if share and heavy[times].any():
                of_ranks = estimate(ranks_of(y[:, heavy[times]]))
                for name in ("share", "share_conf"):
                    found[name][:, heavy[times]] = of_ranks[name]
        factor = scale[times] if choice.method.has_unit else 1.0
        return {name: index * factor for name, index in found.items()}

    is_large = values.size * 8 > SLAB_BYTES
    found = (in_threads if is_large else map)(at_some_times, _numbered(time_slabs(values)))
    pieces = [piece for piece in found if piece]
    constant = np.array([is_constant(x[:, columns]).all() for columns in choice.blocks.values()])
    indices = xr.Dataset()
    for name in choice.variables:
        dims = ("parameter", "other") if name.startswith("S2") else ("parameter",)
        index = np.full((*[len(constant)] * len(dims), len(flat)), np.nan)
        if pieces:
            known = np.zeros((*index.shape[:-1], np.count_nonzero(~flat)))
            known[acts] = np.concatenate([piece[name] for piece in pieces], axis=-1)
            index[..., ~flat] = known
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
    choice, method, names = part.choice, part.choice.method, part.result.parameters
    for name in np.array(list(choice.blocks))[constant]:
        text = f"{name} is constant among the members used, so its indices are NaN"
        part.diagnostics.append(Diagnostic("constant-parameter", text))
    is_morris_table = choice.diagnostics and choice.used.all()  # whose steps tie its columns
    if not choice.design and not is_morris_table:
        acting = [name for name in names if name not in (*part.idle, *part.result.draws)]
        found = checks.on_dependence(
            x[:, np.isin(names, acting)], acting, part.result.design.correlations
        )
        part.diagnostics += [one._replace(scenario=part.scenario) for one in found]
    if heavy.any() and not method.uses_ranks:
        cause = (
            f"a few extreme or runaway members hold most of the variance of {part.subject(heavy)}"
        )
        if method.share_of:
            outcome = "the share that ranks the parameters is of its ranks"
            part.note(
                "heavy-tail",
                f"{cause}, so {outcome}",
                f"{method.share_of} describes only those few",
            )
        else:
            outcome = (
                f"{method.leading} describes only them; narrow the ranges, or analyse its logarithm"
            )
            part.note("extreme-members", f"{cause}, so {outcome}")


def analyse_part(
    part: Part, drop_failed: bool, error: SolverError | None, recipe: Recipe | None
) -> xr.Dataset:
    result, values, choice = part.result, part.values, part.choice
    usable = _usable_members(part, drop_failed)
    shares = error.share(part.scenario) if error else np.full(values.sizes.get("time", 1), np.nan)
    indices = _estimate(part, usable, shares, recipe)
    part.diagnostics += [*checks.on_members(result), *choice.diagnostics]
    flat = np.atleast_1d(indices.no_variance.values)
    # In a series, times that are nothing but noise are common, and their NaN speaks for itself.
    noisy = (shares > NOTICEABLE) & (~flat | flat.all())
    if error and noisy.any():
        outcome = "are NaN" if flat.all() else "are partly noise"
        part.note(
            "solver-error",
            f"the solver's error is {min(shares[noisy].max(), 1):.0%} of the spread of "
            f"{part.subject(noisy)}, so its indices {outcome}; "
            f"{error.remedy(part.scenario, noisy)}",
        )
    elif flat.all():
        part.note("no-variance", f"{part.subject()} has no variance, so its indices are NaN")
    elif not error and checks.looks_like_noise(indices):
        part.note(
            "solver-error",
            f"the indices of {part.subject()} look like those of solver noise, which could not be "
            "measured here; see if they hold with "
            f" rtol={max(result.study.solving.rtol / 1e4, 1e-12):g}",
        )
    is_plain = "time" not in values.dims and not flat.all() and not indices.get("of_ranks", False)
    if is_plain and (
        broke := checks.count_if_decisive(result, values.values.astype(float), usable)
    ):
        part.note(
            "broken-members",
            f"most of the variance of {part.subject()} lies between the {broke:,} members that ran "
            "away or died off and the others, so its indices mainly say what leads to that",
        )
    if values.name in (*OUTCOMES, *END_TYPES) and values.name not in result.requests:
        if result.time_axis.is_cut:
            part.note(
                "partial-run", f"{values.name} is of the whole run, not of the times selected"
            )
    elif result.ended_early and usable.sum() == choice.used.sum():
        part.note(
            "partial-run",
            f"{result.ended_early:,} of {result.runs:,} members ended early; their "
            f"{part.subject()} covers only the part that ran",
        )
    return indices
