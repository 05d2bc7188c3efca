"""`convergence`: whether n is enough."""

import numpy as np
import xarray as xr

from ..._arrays import Array
from ..._diagnostics import collecting, emit
from ..._errors import InputError
from ..._results.arrays import quantiles
from ..._results.outputs import OutputLike, ResultLike, parts_of, summary_of
from ..._results.result import Result, reading
from ..._storage.kinds import Kind, identity
from .estimators import Z_95, bin_numbers
from .indices import analyse
from .methods import choose_method
from .prcc import given_data_first_order
from .rankings import growth_to_settle, verdict_in_words

QUANTILES = {"median": 0.5, "q05": 0.05, "q95": 0.95}
_FEWEST, _MOST_SIZES = 100, 8  # with fewer members, a tail's interval is too narrow
_MOST_STRATIFIED = 0.9


def _sizes(groups: int, least: int, is_sobol: bool) -> list[int]:
    top = 2 ** (groups - 1).bit_length() if is_sobol else groups
    halves = (top >> step for step in range(1, _MOST_SIZES))
    return sorted({groups, *(size for size in halves if size >= least)})


def _stratified(result: Result, values: Array) -> Array:
    """For each quantile, the share of its variance that a whole Latin hypercube takes away.

    That is what the parameters explain one by one (Stein 1987), here of lying under the quantile.
    """
    design, known = result.design, ~np.isnan(values)
    if (
        design.kind != "lhs"
        or design.correlations
        or not result.has_all_members
        or known.sum() < _FEWEST
    ):
        return np.zeros(len(QUANTILES))
    x = result.sample[known][:, ~np.isin(result.parameters, result.draws)]
    under = values[known, None] <= quantiles(values, list(QUANTILES.values()))
    with np.errstate(all="ignore"):
        shares = given_data_first_order(bin_numbers(x), under.astype(float))["S1"].sum(axis=0)
    return np.clip(np.nan_to_num(shares), 0, _MOST_STRATIFIED)


def _quantiles(values: Array, gain: Array) -> Array:
    """(quantile, value or half-width), from the order statistics on either side."""
    shares, count = np.array(list(QUANTILES.values())), np.count_nonzero(~np.isnan(values))
    margin = Z_95 * np.sqrt(shares * (1 - shares) * (1 - gain) / max(count, 1))
    low, middle, high = (
        quantiles(values, list(np.clip(shares + s * margin, 0, 1))) for s in (-1, 0, 1)
    )
    return np.column_stack([middle, (high - low) / 2])


def _rate(values: Array) -> Array:
    """The share of members with a flag, and the half-width of Agresti and Coull's interval."""
    count, hits = np.count_nonzero(~np.isnan(values)), np.count_nonzero(values == 1)
    middle = (hits + 2) / (count + 4)
    return np.array(
        [hits / count if count else np.nan, Z_95 * np.sqrt(middle * (1 - middle) / (count + 4))]
    )


def _spread(result: Result, values: xr.DataArray, sizes: list[int], group: int) -> xr.Dataset:
    tables, is_flag = [], bool(np.isin(values.fillna(0), (0, 1)).all())
    for _, subset, part in parts_of(result, values):
        own, is_ranked = part.values.astype(float), subset.parameters != subset.draws
        used = choose_method(subset, "prcc", None).used if is_ranked else np.ones(len(own), bool)
        gain = _stratified(subset, own) if is_ranked else np.zeros(len(QUANTILES))
        firsts = {n: own[: n * group][used[: n * group]] for n in sizes}
        tables.append([[*_quantiles(v, gain * n / sizes[-1]), _rate(v)] for n, v in firsts.items()])
    dims = ("scenario", "n") if "scenario" in values.dims else ("n",)
    table, spread = np.array(tables if "scenario" in values.dims else tables[0]), xr.Dataset()
    for place, name in enumerate([*QUANTILES, *["rate"] * is_flag]):
        for column, (end, more) in enumerate(
            {"": "", "_conf": ": half-width of the 95% interval"}.items()
        ):
            said = {
                "long_name": f"{name} of {values.name}{more}",
                "units": values.attrs.get("units", ""),
            }
            spread[name + end] = dims, table[..., place, column], said
    return spread


def convergence(ds: ResultLike, output: OutputLike) -> xr.Dataset:
    """See how the spread of an output, and the ranking of the parameters, settle as n grows.

    Parameters
    ----------
    ds : xarray.Dataset or path
        The result of an ensemble, but not of a grid or a Morris design.
    output : str or xarray.DataArray
        A summary, a flag, a formula of these, or an array over `member`.

    Returns
    -------
    xarray.Dataset
        Over `n`, for the first so many members, or base points of a Sobol design: `median`, `q05`,
        `q95` and each parameter's `share`, each with ``_conf``, half the width of a 95% interval.
        A flag also has its `rate` among the members.
        The attribute `verdict` says whether the order of the first three parameters has settled,
        or about what n would do; `settled` and `n_needed` hold the same as numbers.

    Examples
    --------
    >>> ds = hf.run_ensemble({"kappa_1": "10%", "r_m": (0, 0.02)}, n=400, seed=1)
    >>> hf.convergence(ds, "debt_ratio_max").verdict
    'the ranking has settled at n = 400'
    """
    with reading(ds) as result:
        result.require_ensemble("convergence")
        if result.design.kind in ("grid", "morris"):
            raise InputError(
                f'a {result.design.kind} design has no shares that settle; use "lhs" or "sobol"'
            )
        values = summary_of(result, output, "convergence")
        # The order of a Dataset that was sorted by a value is no order of drawing.
        order = np.argsort(result.ds.member.values, kind="stable")
        if result.ds.get_index("member").is_unique:
            result, values = result.select(member=order), values.isel(member=order)
        is_sobol, group = result.design.kind == "sobol", result.design.group_size
        least = 16 if is_sobol else max(_FEWEST, 10 * len(result.parameters))
        sizes = _sizes(values.sizes["member"] // group, least, is_sobol)
        found, diagnostics, ranked = _spread(result, values, sizes, group), [], []
        for n in reversed(sizes) if result.parameters != result.draws else ():
            first, is_whole = slice(n * group), n == sizes[-1]
            own = values.isel(member=first).rename(f"{values.name} ")  # so nothing is solved again
            try:
                with collecting():
                    indices, notes = analyse(
                        result.select(member=first), output if is_whole else own, None, False, True
                    )
            except InputError:
                if is_whole:
                    raise
                continue  # too few of the first members have a value
            ranked.append(indices[["share", "share_conf"]].expand_dims(n=[n]))
            diagnostics += [one for one in notes if is_whole and one.code != "small-sample"]
    growth, verdict = 0.0, "only chance varies, so nothing is ranked"
    found = found.assign_coords(
        n=("n", sizes, {"long_name": "base points" if is_sobol else "members"})
    )
    if ranked:
        growth = growth_to_settle(ranked[0].isel(n=0))
        verdict = (
            verdict_in_words(growth, sizes[-1])
            if ranked[0].share.notnull().any()
            else "there is no variance to rank"
        )
        shares = xr.concat(ranked, "n").reindex(n=sizes).transpose(..., "n", "parameter")
        found = found.assign({name: shares[name].drop_vars("n") for name in shares.data_vars})
    elif "scenario" in values.dims:
        found = found.assign_coords(scenario=values.scenario.values)
    emit(diagnostics)
    needed = sizes[-1] if growth <= 1 else round(1.2 * growth * sizes[-1])
    found.attrs = identity(Kind.CONVERGENCE)
    found.attrs |= {"verdict": verdict, "settled": np.int32(growth <= 1), "n_needed": needed}
    return found.assign_attrs(
        output=str(values.name), output_meaning=str(values.attrs.get("long_name", ""))
    )
