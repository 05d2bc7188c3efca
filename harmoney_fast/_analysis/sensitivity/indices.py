"""`sensitivity`: from a result to indices, with guards against indices that would mislead."""

import json

import pandas as pd
import xarray as xr

from ..._diagnostics import Diagnostic, collecting, emit, once_each
from ..._errors import InputError
from ..._results.outputs import OutputLike, ResultLike, parts_of, scenario_of, values_of
from ..._results.result import Result, reading
from ..._results.timings import changes_of
from ..._storage.kinds import Kind, identity
from ..._study.values import switch
from . import checks
from .chance import chance_in
from .estimation import Part, analyse_part
from .methods import Choice, choose_method
from .rankings import count_members
from .solver_error import measure_solver_error, recipe_of

_MEANINGS = {
    "no_variance": "no variance beyond rounding or solver error",
    "of_ranks": "a few members hold most of the variance, so share is of the ranks",
    "members_used": "members that the indices rest on",
}


def _label(indices: xr.Dataset, choice: Choice, values: xr.DataArray) -> xr.Dataset:
    indices = indices.assign_coords(
        {dim: list(choice.blocks) for dim in ("parameter", "other") if dim in indices.dims}
    )
    for name in map(str, indices.data_vars):
        meaning = (_MEANINGS | choice.method.indices)[name.removesuffix("_conf")]
        if name.endswith("_conf"):
            meaning += ": half-width of the 95% interval"
        has_unit = choice.method.has_unit and name in choice.variables
        unit = values.attrs.get("units", "1") if has_unit else "1"
        indices[name].attrs = {"long_name": meaning, "units": unit}
    return indices


def analyse(
    result: Result,
    output: object,
    method: object = None,
    second_order: bool | None = None,
    drop_failed: bool = False,
    model: object = None,
) -> tuple[xr.Dataset, list[Diagnostic]]:
    """The indices, and what the reader must be told about them."""
    result.require_ensemble("sensitivity analysis")
    if not result.parameters:
        raise InputError("nothing was varied in this result")
    values = values_of(result, output)
    result.require_plain("sensitivity analysis", values)
    recipe, parts = recipe_of(result, output, values), {}
    for name, subset, part in parts_of(result, values):
        own = [scenario_of(part) or "".join(subset.scenarios), recipe.against if recipe else None]
        idle = result.idle_in(list(filter(None, own)), recipe.text) if recipe else []
        parts[name] = Part(subset, part, choose_method(subset, method, second_order), idle)
    error = measure_solver_error(result, recipe, values, model)
    found = [analyse_part(part, drop_failed, error, recipe) for part in parts.values()]
    chosen = next(iter(parts.values())).choice
    indices = (
        found[0] if None in parts else xr.concat(found, pd.Index(parts, object, name="scenario"))
    )
    indices = _label(indices, chosen, values)
    if result.draws:
        indices["chance"] = chance_in(result, indices, recipe, values, model)

    diagnostics = [one for part in parts.values() for one in part.diagnostics]
    # An effect that rises and falls has no rank correlation at any n, but its share can rank it.
    ranking = {chosen.method.leading, "prcc"} & {*indices}
    if all(checks.is_too_small(indices, str(index)) for index in ranking):
        text = (
            f"n is too small to rank the parameters for {values.name}: the intervals are wide "
            "beside the largest index. Four times the members halve them"
        )
        diagnostics.append(Diagnostic("small-sample", text))
    subsets = [part.result for part in parts.values()]
    indices.attrs = {
        **identity(Kind.SENSITIVITY),
        "output": str(values.name),
        "output_meaning": str(values.attrs.get("long_name", "")),
        "method": chosen.name,
        "parameters": len(chosen.blocks),
    }
    indices.attrs |= count_members(list(dict.fromkeys(subsets)))
    if None not in parts:  # so that a selection of scenarios still has its own counts
        counts = {name: count_members([part.result]) for name, part in parts.items()}
        indices.attrs["members_by_scenario"] = json.dumps(counts)
    elif scenario := scenario_of(values):
        indices.attrs["in_scenario"] = scenario
    meanings = {name: str(result.ds[name].attrs.get("long_name", "")) for name in result.parameters}
    indices.parameter.attrs["meanings"] = json.dumps(meanings)
    if "time" in values.dims and (changes := changes_of(result)):
        indices.attrs["changes"] = json.dumps(changes)
    return indices, once_each(diagnostics)


def sensitivity(
    ds: ResultLike,
    output: OutputLike,
    method: str | None = None,
    *,
    second_order: bool | None = None,
    drop_failed: bool = False,
    model: object = None,
) -> xr.Dataset:
    """Find which parameters matter for an output.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble.
    output : str or xarray.DataArray
        A series, which gives indices at every time; a summary such as ``"debt_ratio_max"``,
        stored or derivable; ``"collapsed"``, ``"runaway"``, ``"die_off"`` or ``"t_stop"``; a
        formula; or an array over `member`.
    method : {"sobol", "morris", "prcc", "pawn", "delta"}, optional
        Default: the method of a Sobol or Morris design, else ``"prcc"``. Such a design is also
        recognised in a table of members, when its method is asked for.
    second_order : bool, optional
        Give Sobol's `S2` too. Default: where the design was run with ``second_order=True``.
    drop_failed : bool
        In a Sobol or Morris design, drop each group in which a member has no value, instead of
        refusing. Other designs always leave such members out. Both warn.
    model : Model or path, optional
        The user's model that made the result. It is needed only to measure the solver's error.

    Returns
    -------
    xarray.Dataset
        Over `parameter`, and `scenario` and `time` where the output has them. Sobol gives `S1`
        and `ST`; prcc gives `S1` and, for the direction, `prcc`. Both rank by `share`: it is `ST`,
        or a less noisy estimate of `S1`, and is of the output's ranks where `of_ranks` says that
        its tail is heavy. Morris gives `mu_star`, `mu` and `sigma`; the others `pawn` and `delta`.
        ``<index>_conf`` is half the width of a 95% interval. Where `no_variance` is true, the
        indices are NaN. With noise, `chance` is the share of the variance that is left to it.

    Raises
    ------
    InputError
        If the method does not fit the design, or the design is no longer whole.

    Examples
    --------
    >>> ds = hf.run_ensemble({"kappa_1": "10%", "r_m": (0, 0.02)}, n=256, design="sobol", seed=1)
    >>> float(hf.sensitivity(ds, "debt_ratio_max").ST.sel(parameter="r_m"))
    0.0
    """
    pairs = None if second_order is None else switch(second_order, "second_order")
    with reading(ds) as result, collecting() as met:
        indices, diagnostics = analyse(
            result, output, method, pairs, switch(drop_failed, "drop_failed"), model
        )
    emit([*met, *diagnostics])
    return indices
