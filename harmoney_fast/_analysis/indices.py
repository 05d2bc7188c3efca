"""`sensitivity`: from a result to indices, with guards against indices that would mislead."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from .._store.results import reading, stored_sample, stored_study
from .estimators import Array
from .methods import LEADING_INDEX, Method, choose_method
from .values import by_scenario, ended_early, require_members, time_slabs, values_of

_ROUNDING_OF_ZERO = 1e-14
_RUNAWAY = 300  # times the range of the middle 90% of the members
_WIDEST_USEFUL_INTERVAL = 0.3  # half-width, as a share of the largest index
_MEANINGS = {
    "S1": "first-order index",
    "ST": "total-order index",
    "S2": "second-order index",
    "mu": "mean elementary effect",
    "mu_star": "mean absolute elementary effect",
    "sigma": "standard deviation of elementary effects",
    "prcc": "partial rank correlation",
    "pawn": "PAWN index (median Kolmogorov-Smirnov distance)",
    "delta": "Borgonovo's delta",
}


def _usable_members(
    values: xr.DataArray, method: Method, drop_failed: bool, notes: list[str]
) -> Any:
    """The same members at every time, so that indices can be compared over time."""
    finite = np.ones(values.sizes["member"], bool)
    for slab in time_slabs(values):
        finite &= np.isfinite(slab).all(axis=1)
    whole = finite.reshape(-1, method.group_size).all(axis=1)
    usable = np.repeat(whole, method.group_size) & method.used
    where = f" in {values.scenario.item()}" if "scenario" in values.coords else ""
    problem = f"{np.sum(~finite):,} of {len(finite):,} members{where} have no finite {values.name}"
    if method.group_size > 1 and not finite.all():
        dropped = f"{np.sum(~whole):,} of {whole.size:,} whole groups of {method.group_size}"
        if not drop_failed:
            raise InputError(
                f"{problem}. Drop {dropped} with drop_failed=True (--drop-failed), analyse a "
                "summary that survives an early end (_last, _max), or narrow the ranges"
            )
        notes.append(f"{problem}, so {dropped} were dropped; the rest are a biased sample")
    elif not finite.all():
        notes.append(f"{problem} and were left out; the rest are a biased sample")
    if usable.sum() < method.least * method.group_size:
        cause = f"{problem}, which leaves" if not finite.all() else "this result has"
        raise InputError(
            f"{cause} {usable.sum():,} usable members, and {method.name} needs at least "
            f"{method.least * method.group_size}; raise n, or analyse t_stop or collapsed"
        )
    return usable


def _is_lopsided(y: Array) -> bool:
    """Whether at some time a few members lie hundreds of times as far out as the rest."""
    some = y[:, :: max(1, y.shape[1] // 4)]
    low, high = np.quantile(some, (0.05, 0.95), axis=0)
    return bool(np.any((np.ptp(some, axis=0) > _RUNAWAY * (high - low)) & (high - low > 0)))


def _estimate(
    values: xr.DataArray, x: Array, usable: Any, method: Method, noise: float, notes: list[str]
) -> xr.Dataset:
    estimate, k = method.prepare(x[usable]), len(method.parameters)
    constant, lopsided, pieces = [], False, []
    for slab in time_slabs(values):
        y = slab if usable.all() else slab[usable]
        with np.errstate(all="ignore"):
            # In units of its largest value, or the squares of nominal money would overflow.
            scale = np.maximum(np.abs(y).max(axis=0), _ROUNDING_OF_ZERO)
            y = y / scale
            flat = y.std(axis=0) <= np.maximum(noise, _ROUNDING_OF_ZERO / scale)
            found = estimate(y[:, ~flat] if flat.any() else y) if not flat.all() else {}
            lopsided = lopsided or _is_lopsided(y[:, ~flat])
        factor = scale[~flat] if method.name == "morris" else 1.0
        pieces.append({name: index * factor for name, index in found.items()})
        constant.append(flat)
    if lopsided and method.name in ("sobol", "morris", "prcc"):
        notes.append(
            f"a few runaway members hold nearly all the variance of {values.name}, so indices of "
            f"variance describe only them; narrow the ranges, or rely on ranks (prcc, pawn)"
        )
    varies = ~np.concatenate(constant)
    result = xr.Dataset({"no_variance": ("time", ~varies)})
    for name in method.indices:
        dims = ("parameter", "other") if name.startswith("S2") else ("parameter",)
        index = np.full((*[k] * len(dims), len(varies)), np.nan)
        if varies.any():
            index[..., varies] = np.concatenate([p[name] for p in pieces if p], axis=-1)
        result[name] = ((*dims, "time"), index)
    result["members_used"] = int(usable.sum())
    if "time" not in values.dims:
        return result.isel(time=0)
    return result.assign_coords(time=values.time.variable)


def _label(result: xr.Dataset, method: Method, values: xr.DataArray) -> xr.Dataset:
    result = result.assign_coords(
        {d: method.parameters for d in ("parameter", "other") if d in result.dims}
    )
    unit = values.attrs.get("units", "1") if method.name == "morris" else "1"
    for name in method.indices:
        interval = ": half-width of the 95% interval" * name.endswith("_conf")
        meaning = _MEANINGS[name.removesuffix("_conf")] + interval
        result[name].attrs = {"long_name": meaning, "units": unit}
    result.no_variance.attrs = {
        "long_name": "no variance beyond rounding or solver error",
        "units": "1",
    }
    result.members_used.attrs = {"long_name": "members that the indices rest on", "units": "1"}
    return result


def _is_too_small(result: xr.Dataset, leading: str) -> bool:
    largest = abs(result[leading]).max("parameter")
    widest = result[f"{leading}_conf"].fillna(np.inf).where(result[leading].notnull())
    ratio = (widest.max("parameter") / largest).values
    ratio = ratio[~np.isnan(ratio)]
    return len(ratio) > 0 and bool(np.median(ratio) > _WIDEST_USEFUL_INTERVAL)


def analyse(
    ds: xr.Dataset, output: Any, method: Any, second_order: bool | None, drop_failed: bool
) -> tuple[xr.Dataset, list[str]]:
    """The indices, and what the reader must be told about them."""
    require_members(ds, "sensitivity analysis")
    x = stored_sample(ds)
    if not x.size:
        raise InputError("nothing was varied in this result")
    chosen, values = choose_method(ds, x, method, second_order), values_of(ds, output)
    noise = stored_study(ds)["rtol"]
    if values.dtype.kind == "f":
        noise = max(noise, 2 * float(np.finfo(values.dtype).eps))
    notes: list[str] = []
    parts = {
        scenario: _estimate(
            part, x, _usable_members(part, chosen, drop_failed, notes), chosen, noise, notes
        )
        for scenario, part in by_scenario(values)
    }
    result = (
        parts[None]
        if None in parts
        else xr.concat(parts.values(), pd.Index(parts, object, name="scenario"))
    )
    result = _label(result, chosen, values)

    early = ended_early(ds)
    if (
        early
        and result.members_used.min() == chosen.used.sum()
        and values.name not in ("collapsed", "t_stop", "status", "steps")
    ):
        notes.append(
            f"{early:,} of {ds.status.size:,} members ended early; their {values.name} covers "
            "only the part that ran"
        )
    if result.no_variance.all():
        notes.append(f"{values.name} has no variance, so its indices are NaN")
    # An effect that rises and falls has no rank correlation at any n, but S1 can rank it.
    ranking = ("prcc", "S1") if chosen.name == "prcc" else (LEADING_INDEX[chosen.name],)
    if all(_is_too_small(result, index) for index in ranking):
        notes.append(
            f"n is too small to rank the parameters for {values.name}: the intervals are wide "
            "beside the largest index. Four times the members halve them"
        )
    result.attrs = {
        "output": str(values.name),
        "method": chosen.name,
        "members": ds.status.size,
        "members_ended_early": early,
    }
    return result, list(dict.fromkeys(notes))


def sensitivity(
    ds: Any,
    output: str,
    method: str | None = None,
    *,
    second_order: bool | None = None,
    drop_failed: bool = False,
) -> xr.Dataset:
    """Find which parameters matter for an output.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble.
    output : str
        A series, which gives indices at every time; a summary such as ``"debt_ratio_max"``,
        stored or derivable; or ``"collapsed"`` or ``"t_stop"``.
    method : {"sobol", "morris", "prcc", "pawn", "delta"}, optional
        Default: the method of a Sobol or Morris design, else ``"prcc"``.
    second_order : bool, optional
        Give Sobol's `S2` too. Default: where the design was run with ``second_order=True``.
    drop_failed : bool
        In a Sobol or Morris design, drop each group in which a member has no value, instead of
        refusing. Other designs always leave such members out. Both warn.

    Returns
    -------
    xarray.Dataset
        Over `parameter`, and `scenario` and `time` where the output has them. Sobol gives `S1`
        and `ST`; Morris `mu_star`, `mu` and `sigma`; prcc gives `prcc` and `S1`; the others
        `pawn` and `delta`. ``<index>_conf`` is half the width of a 95% interval. Where
        `no_variance` is true, the indices are NaN.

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
    with reading(ds) as opened:
        result, notes = analyse(opened, output, method, second_order, drop_failed)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return result


def ranked_table(result: xr.Dataset) -> pd.DataFrame:
    """The indices with the leading parameter first, for each scenario and time."""
    names = [
        name
        for name, v in result.data_vars.items()
        if "parameter" in v.dims and "other" not in v.dims
    ]
    outer = [dim for dim in ("scenario", "time") if dim in result.dims]
    table = result[names].to_dataframe([*outer, "parameter"]).reset_index()
    size = -table[LEADING_INDEX[result.attrs["method"]]].abs().fillna(0)
    return table.iloc[np.lexsort((size, np.arange(len(table)) // result.sizes["parameter"]))]


def strongest_pairs(result: xr.Dataset, count: int = 10) -> pd.DataFrame:
    table = result[["S2", "S2_conf"]].to_dataframe().reset_index()
    return table[table.parameter < table.other].nlargest(count, "S2")
