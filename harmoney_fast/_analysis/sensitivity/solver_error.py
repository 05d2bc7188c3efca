"""Measure the solver's error in an output, by solving a few members again more tightly.

The tolerance alone cannot tell: a growth rate near zero, or the difference of two scenarios, has
errors far above `rtol` times its own size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ..._arrays import Array, Labels, Mask
from ..._diagnostics import collecting
from ..._errors import InputError
from ..._model.definition import HARMONEY
from ..._results.calendar import in_calendar_years
from ..._results.outputs import values_of
from ..._results.result import Result
from ..._results.variables import Variables
from ..._run.evaluator import evaluate
from ..._run.reruns import gives_same_numbers, has_older_noise
from ..._run.resolve import study_of
from ..._study import limits
from ..difference import effect_of

# The solver's error as a share of the spread among the members.
NOTICEABLE = 0.15  # it adds 0.02 to each total index
DOMINANT = 0.6
_NEGLIGIBLE = 0.05
_MEMBERS = 32
_TIGHTEST = limits.RTOL["double"][0]


@dataclass(frozen=True)
class Recipe:
    """How an output follows from a result."""

    text: str
    against: str | None = None
    relative: bool = False

    def __call__(self, result: Result) -> xr.DataArray:
        if self.against is None:
            return values_of(result, self.text)
        return effect_of(result, self.text, self.against, self.relative)


def at_labels_of(values: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    """The scenarios and times of `values` that `model` has."""
    shared = (dim for dim in ("scenario", "time") if dim in values.dims and dim in model.coords)
    return values.sel({dim: model[dim].values for dim in shared})


def some_members(count: int, most: int = _MEMBERS) -> Labels:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def recipe_of(result: Result, output: object, values: xr.DataArray) -> Recipe | None:
    """An array has one if it is what its name or its attributes say, as its numbers show."""
    if isinstance(output, str):
        return Recipe(output)
    recipe, said = Recipe(str(values.name)), values.attrs
    if {"difference_of", "against", "relative"} <= said.keys():
        recipe = Recipe(said["difference_of"], said["against"], bool(said["relative"]))
    try:
        expected = at_labels_of(recipe(result), values)
    except (InputError, KeyError):
        return None
    rows = some_members(values.sizes["member"])
    ours, theirs = (array.isel(member=rows).variable.compute() for array in (expected, values))
    is_same = set(ours.dims) == set(theirs.dims) and ours.no_conflicts(theirs)
    return recipe if is_same else None


def _scatter(values: Array) -> Array:
    """Over (member, time), a spread that neither a shared bias nor a runaway member moves."""
    masked = np.ma.masked_invalid(values)
    distances = np.sort(abs(masked - np.ma.median(masked, axis=0)).filled(np.inf), axis=0)
    place = (0.8 * (masked.count(axis=0) - 1)).clip(0).round().astype(int)
    return np.asarray(np.take_along_axis(distances, place[None], axis=0)[0])


class SolverError:
    """The solver's error in one output of one result."""

    def __init__(self, result: Result, solve: Callable[[float, str], xr.DataArray]) -> None:
        self._solve, self.rtol = solve, float(result.study.solving.rtol)
        self._precision = str(result.study.solving.precision)
        self._own = solve(self.rtol, self._precision)
        self._tighter = solve(max(self.rtol / 1000, _TIGHTEST), "double")

    @staticmethod
    def _share(rough: xr.DataArray, exact: xr.DataArray, scenario: str | None) -> Array:
        def table(values: xr.DataArray) -> Array:
            values = values.sel(scenario=scenario) if "scenario" in values.dims else values
            return values.transpose("member", ...).values.reshape(values.sizes["member"], -1)

        with np.errstate(all="ignore"):
            spread = _scatter(table(rough))
            share = _scatter(table(rough) - table(exact)) / spread
        return np.where(np.isfinite(share), share, np.nan)

    def share(self, scenario: str | None) -> Array:
        """The error over the spread, for each time. NaN where these few members have no spread."""
        return self._share(self._own, self._tighter, scenario)

    @cached_property
    def _exact(self) -> xr.DataArray:
        return self._solve(_TIGHTEST, "double")

    def remedy(self, scenario: str | None, times: Mask) -> str:
        """The loosest tolerance that is seen to be enough at these times."""
        loosest = int(np.ceil(np.log10(self.rtol))) - (self._precision == "double")
        for power in range(loosest, round(np.log10(_TIGHTEST)), -1):
            share = self._share(self._solve(10.0**power, "double"), self._exact, scenario)
            if not (share[times] > _NEGLIGIBLE).any():
                double = "" if self._precision == "double" else ' and precision="double"'
                return f"run the study again with rtol={10.0**power:g}{double}"
        return f"no rtol down to {10 * _TIGHTEST:g} resolves all of it, so it may be truly constant"


def solver_of(
    result: Result, recipe: Recipe | None, values: xr.DataArray, model: object
) -> Callable[..., xr.DataArray] | None:
    """A function that solves some of a result's members again, with keywords, for this output.

    None where the output cannot be had again from the file alone, and `model`.
    """
    if recipe is None:
        return None
    if has_older_noise(result):
        return None
    if model is None and not (result.model.is_default and gives_same_numbers(HARMONEY, result)):
        return None
    names = Variables(result)
    names.values(recipe.text)
    outputs = [name for name in result.requests if name in names.read]
    if not outputs or names.read - {*outputs, *result.ds.coords, "status", "t_stop"}:
        return None
    if result.time_axis.is_calendar:  # its summaries are taken from its series
        kept = [result.requests[name].series for name in outputs]
        outputs = list(dict.fromkeys([*outputs, *(name for name in kept if name in result.ds)]))

    def solve(few: Result, **keywords: object) -> xr.DataArray:
        solved = evaluate(
            study_of(few, model, outputs=outputs, dtype="float64", **keywords)
        ).finish()
        if result.time_axis.is_calendar:
            with collecting():
                solved = in_calendar_years(Result(solved), keeps_summaries=True).ds
        if result.time_axis.is_cut or result.time_axis.is_calendar:
            solved = solved.sel(time=result.ds.time.values, method="nearest")
        if "time" in result.ds.coords:
            solved = solved.assign_coords(time=result.ds.time.variable)
        return at_labels_of(recipe(Result(solved)), values).astype(float).compute()

    return solve


def measure_solver_error(
    result: Result, recipe: Recipe | None, values: xr.DataArray, model: object
) -> SolverError | None:
    """Each member keeps its path of noise, so that chance does not pass for error."""
    if not (solve := solver_of(result, recipe, values, model)):
        return None
    few = result.select(member=some_members(result.ds.sizes["member"]))
    try:
        return SolverError(
            result, lambda rtol, precision: solve(few, rtol=rtol, precision=precision)
        )
    except (InputError, KeyError):
        if model is not None:
            raise
        return None  # joined runs, or renamed scenarios
