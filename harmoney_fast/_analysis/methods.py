"""The methods of sensitivity analysis: which designs each accepts, and how it is applied."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, match_name
from .._store.results import stored_study
from .._study.sampling import MORRIS_LEVELS, takes_second_point
from .._study.study import Design
from . import estimators
from .estimators import Array, Indices

# The index that ranks the parameters in each method.
LEADING_INDEX = {
    "sobol": "ST",
    "morris": "mu_star",
    "prcc": "prcc",
    "pawn": "pawn",
    "delta": "delta",
}
_SALIB_RESAMPLES = 20  # these two take seconds for each


@dataclass(frozen=True)
class Method:
    name: str
    indices: tuple[str, ...]
    parameters: list[str]
    group_size: int  # members that stand or fall together
    used: Any  # which members it reads
    least: int  # groups
    prepare: Callable[[Array], Callable[[Array], Indices]]  # x -> (y -> indices)


def stored_design(ds: xr.Dataset) -> Design:
    """The shape of the design. Its distributions are not needed: the sample is in the result."""
    study = stored_study(ds)
    factors = dict.fromkeys(study["vary"])
    return Design(
        study["design"], study["n"], factors, None, study["second_order"], study["groups"]
    )


def _moves(design: Design, x: Array) -> Array:
    """Which way each step of each Morris trajectory moved each parameter, or group."""
    signs = np.sign(np.diff(x.reshape(-1, design.group_size, x.shape[1]), axis=1))
    blocks = [
        signs[:, :, c[0]] if len(c) == 1 else signs[:, :, c].any(axis=2)
        for c in design.blocks.values()
    ]
    return np.stack(blocks, axis=1).astype(float)


def _check_whole(ds: xr.Dataset, design: Design, x: Array) -> None:
    name = design.kind.capitalize()
    if len(x) != design.members:
        raise InputError(
            f"{name} indices need the whole design, and this is a slice: {len(x):,} of "
            f"{design.members:,} members. Pass the whole result"
        )
    if design.kind == "sobol":
        groups = x.reshape(design.n, design.group_size, -1)
        crossed = np.where(takes_second_point(design), groups[:, -1:], groups[:, :1])
        is_intact = np.array_equal(groups, crossed)
    else:
        is_intact = bool(np.abs(_moves(design, x)).sum(axis=1).max() <= 1)
    if not is_intact or not np.array_equal(ds.member.values, np.arange(len(x))):
        raise InputError(
            f"{name} indices need the members in their first order, and these are reordered; "
            'restore it with ds.sortby("member")'
        )


def _morris(design: Design, x: Array) -> Callable[[Array], Indices]:
    moves = _moves(design, x)
    grouped = np.array([len(columns) > 1 for columns in design.blocks.values()])

    def estimate(y: Array) -> Indices:
        indices = estimators.morris(y, moves, MORRIS_LEVELS)
        indices["mu"][grouped] = indices["sigma"][grouped] = np.nan  # a group has no direction
        return indices

    return estimate


def _given_data(x: Array) -> Callable[[Array], Indices]:
    ranks, bins = estimators.standard_ranks(x), estimators.bin_numbers(x)
    return lambda y: estimators.prcc(ranks, y) | estimators.given_data_first_order(bins, y)


def _pawn(problem: dict[str, Any], x: Array, y: Array) -> tuple[Any, Any]:
    from SALib.analyze import pawn

    rng = np.random.default_rng(0)
    draws: list[Any] = [
        slice(None),
        *(rng.integers(len(y), size=len(y)) for _ in range(_SALIB_RESAMPLES)),
    ]
    medians = np.array([pawn.analyze(problem, x[rows], y[rows])["median"] for rows in draws])
    return medians[0], estimators.Z_95 * medians[1:].std(axis=0, ddof=1)


def _delta(problem: dict[str, Any], x: Array, y: Array) -> tuple[Any, Any]:
    from SALib.analyze import delta

    result = delta.analyze(problem, x, y, _SALIB_RESAMPLES, seed=1)
    key = "delta" if "delta" in result else "delta_raw"  # SALib 1.6 renamed it
    return result[key], result[f"{key}_conf"]


@contextmanager
def _salib_contained() -> Iterator[None]:
    """SALib reseeds NumPy's global generator and restyles warnings: the user's script keeps its."""
    state, style = np.random.get_state(), warnings.formatwarning  # noqa: NPY002
    try:
        with warnings.catch_warnings(action="ignore"):  # we judge the sample's size ourselves
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        warnings.formatwarning = style


def _through_salib(name: str, names: list[str], x: Array) -> Callable[[Array], Indices]:
    bounds = np.column_stack([x.min(axis=0), x.max(axis=0)]).tolist()
    problem = {"num_vars": len(names), "names": names, "bounds": bounds}
    analyse = _pawn if name == "pawn" else _delta

    def estimate(y: Array) -> Indices:
        with _salib_contained():
            try:
                index, interval = np.stack([analyse(problem, x, column) for column in y.T], axis=-1)
            except (ValueError, np.linalg.LinAlgError) as error:
                raise InputError(
                    f"SALib's {name} fails on this sample ({error}); try prcc"
                ) from None
        return {name: index, f"{name}_conf": interval}

    return estimate


def _with_intervals(*names: str) -> tuple[str, ...]:
    return tuple(name + suffix for name in names for suffix in ("", "_conf"))


def choose_method(ds: xr.Dataset, x: Array, requested: Any, second_order: bool | None) -> Method:
    design = stored_design(ds)
    default = design.kind if design.kind in ("sobol", "morris") else "prcc"
    name = default if requested is None else match_name(requested, LEADING_INDEX, "method")
    if second_order and not (name == "sobol" and design.second_order):
        raise InputError('second-order indices need a run with design="sobol", second_order=True')
    if name != design.kind and (name in ("sobol", "morris") or design.kind == "morris"):
        kind = "a Latin hypercube (lhs)" if design.kind == "lhs" else f"a {design.kind} design"
        needed = name if name in ("sobol", "morris") else "lhs"
        raise InputError(
            f"the {name} method cannot be used on {kind}; use {default}, "
            f'or run the study with design = "{needed}"'
        )
    if design.kind in ("sobol", "morris"):
        _check_whole(ds, design, x)
    everyone, blocks, size = np.ones(len(x), bool), list(design.blocks), design.group_size
    if name == "morris":
        indices = (*_with_intervals("mu_star"), "mu", "sigma")
        return Method(name, indices, blocks, size, everyone, 2, partial(_morris, design))
    if name == "sobol":
        pairs = design.second_order if second_order is None else second_order
        estimate = partial(estimators.sobol, k=len(blocks), group_size=size, second_order=pairs)
        indices = _with_intervals("S1", "ST", *["S2"] * pairs)
        return Method(name, indices, blocks, size, everyone, 2, lambda x: estimate)
    # Of a Sobol design only the first and last member of each group are independent draws.
    independent, names = np.isin(np.arange(len(x)) % size, (0, size - 1)), list(design.factors)
    if name == "prcc":
        indices = _with_intervals("prcc", "S1")
        return Method(name, indices, names, 1, independent, len(names) + 4, _given_data)
    prepare = partial(_through_salib, name, names)
    return Method(name, _with_intervals(name), names, 1, independent, 30, prepare)
