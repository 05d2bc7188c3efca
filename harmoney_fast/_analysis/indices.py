"""`sensitivity`: from a result to indices, with guards against indices that would mislead."""

import json
import warnings

import pandas as pd
import xarray as xr

from .._errors import InputError
from .._store.holdings import Holdings, holding
from . import cautions
from .estimation import Part, analyse_part
from .measures import Output, Result, parts_of, scenario_of, values_of
from .methods import LEADING_INDEX, Method, choose_method
from .noise import measure_noise, recipe_of
from .rankings import count_members
from .settings import changes_of

_MEANINGS = {
    "share": "share of the variance, or of that of the ranks where of_ranks is true",
    "S1": "first-order index",
    "ST": "total-order index",
    "S2": "second-order index",
    "mu": "mean elementary effect",
    "mu_star": "mean absolute elementary effect",
    "sigma": "standard deviation of elementary effects",
    "prcc": "partial rank correlation",
    "pawn": "PAWN index (median Kolmogorov-Smirnov distance)",
    "delta": "Borgonovo's delta",
    "no_variance": "no variance beyond rounding or solver error",
    "of_ranks": "a few members hold most of the variance, so share is of the ranks",
    "members_used": "members that the indices rest on",
}


def _label(result: xr.Dataset, method: Method, values: xr.DataArray) -> xr.Dataset:
    result = result.assign_coords(
        {dim: list(method.blocks) for dim in ("parameter", "other") if dim in result.dims}
    )
    for name in map(str, result.data_vars):
        interval = ": half-width of the 95% interval" * name.endswith("_conf")
        has_unit = method.name == "morris" and name in method.indices
        result[name].attrs = {
            "long_name": _MEANINGS[name.removesuffix("_conf")] + interval,
            "units": values.attrs.get("units", "1") if has_unit else "1",
        }
    return result


def analyse(
    held: Holdings,
    output: object,
    method: object = None,
    second_order: bool | None = None,
    drop_failed: bool = False,
    model: object = None,
) -> tuple[xr.Dataset, list[str]]:
    """The indices, and what the reader must be told about them."""
    held.require_ensemble("sensitivity analysis")
    if not held.parameters:
        raise InputError("nothing was varied in this result")
    values = values_of(held, output)
    held.require_plain("sensitivity analysis", values)
    parts = {
        name: Part(holder, part, choose_method(holder, method, second_order))
        for name, holder, part in parts_of(held, values)
    }
    recipe = recipe_of(held, output, values)
    noise = measure_noise(held, recipe, values, model)
    found = [analyse_part(part, drop_failed, noise, recipe) for part in parts.values()]
    chosen = next(iter(parts.values())).method
    result = (
        found[0] if None in parts else xr.concat(found, pd.Index(parts, object, name="scenario"))
    )
    result = _label(result, chosen, values)

    notes = [note for part in parts.values() for note in part.notes]
    # An effect that rises and falls has no rank correlation at any n, but its share can rank it.
    ranking = (LEADING_INDEX[chosen.name], *["prcc"] * (chosen.name == "prcc"))
    if all(cautions.is_too_small(result, index) for index in ranking):
        notes.append(
            f"n is too small to rank the parameters for {values.name}: the intervals are wide "
            "beside the largest index. Four times the members halve them"
        )
    holders = [part.held for part in parts.values()]
    result.attrs = {
        "output": str(values.name),
        "method": chosen.name,
        "parameters": len(chosen.blocks),
    }
    result.attrs |= count_members(list(dict.fromkeys(holders)))
    if None not in parts:  # so that a selection of scenarios still has its own counts
        counts = {name: count_members([part.held]) for name, part in parts.items()}
        result.attrs["members_by_scenario"] = json.dumps(counts)
    elif scenario := scenario_of(values):
        result.attrs["in_scenario"] = scenario
    meanings = {name: str(held.ds[name].attrs.get("long_name", "")) for name in held.parameters}
    result.parameter.attrs["meanings"] = json.dumps(meanings)
    if "time" in values.dims and (changes := changes_of(held)):
        result.attrs["changes"] = json.dumps(changes)
    return result, list(dict.fromkeys(notes))


def sensitivity(
    ds: Result,
    output: Output,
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
        indices are NaN.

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
    with holding(ds) as held:
        result, notes = analyse(held, output, method, second_order, drop_failed, model)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return result
