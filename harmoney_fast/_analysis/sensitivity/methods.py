"""The methods of sensitivity analysis: which designs each accepts, and how it is applied."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, match_name
from ..._results.result import Result
from ..._study.study import EXPLICIT
from . import checks, estimators, pawn
from .designs import GROUPED_DESIGNS, GroupedDesign, check_whole, grouped_design, places
from .estimators import Array, Indices

# The index that ranks the parameters in each method.
LEADING_INDEX = {
    "sobol": "share",
    "morris": "mu_star",
    "prcc": "share",
    "pawn": "pawn",
    "delta": "delta",
}
# What `share` is, of the values or of their ranks.
SHARE_INDEX = {"sobol": "ST", "prcc": "S1"}
_LEAST_TO_SHARPEN = 10  # members for each parameter
_MOST_TO_SHARPEN = 20_000  # members: among more, chance is too small to matter
_DESIGN_NAMES = {
    "lhs": "a Latin hypercube (lhs)",
    EXPLICIT: "this table of members, whose rows are not those of such a design in its order",
}


@dataclass(frozen=True)
class Method:
    name: str
    indices: tuple[str, ...]
    blocks: dict[str, list[int]]  # the columns of each parameter, or group
    group_size: int  # members that stand or fall together
    used: NDArray[np.bool_]  # which members it reads
    least: int  # groups
    prepare: Callable[[Array], Callable[[Array], Indices]]  # x -> (y -> indices)
    advice: str = ""


def _morris(design: GroupedDesign, x: Array) -> Callable[[Array], Indices]:
    moves = design.moves(x)
    grouped = np.array([len(columns) > 1 for columns in design.blocks.values()])

    def estimate(y: Array) -> Indices:
        indices = estimators.morris(y, moves, design.levels)
        indices["mu"][grouped] = indices["sigma"][grouped] = np.nan  # a group has no direction
        return indices

    return estimate


def _as_share(found: Indices, index: str) -> Indices:
    return {f"share{end}": found[index + end].copy() for end in ("", "_conf")}


def _given_data(x: Array, *, is_fit: bool) -> Callable[[Array], Indices]:
    ranks, bins = estimators.standard_ranks(x), estimators.bin_numbers(x)
    n, k = x.shape
    sharpens = _LEAST_TO_SHARPEN * k <= n <= _MOST_TO_SHARPEN and not is_fit
    sharpens = sharpens and not checks.dependent_pairs(x, [""] * k)
    terms = estimators.smooth_terms(x, ranks) if sharpens else None
    levels = estimators.levels_of_grid(x)

    def estimate(y: Array) -> Indices:
        found = estimators.prcc(ranks, y) | estimators.given_data_first_order(bins, y)
        if levels is not None:
            return found | estimators.first_order_on_grid(levels, y)
        if terms is None:
            return found | _as_share(found, "S1")
        return found | estimators.sharpened_first_order(bins, terms, y)

    return estimate


def _with_intervals(*names: str) -> tuple[str, ...]:
    return tuple(name + suffix for name in names for suffix in ("", "_conf"))


def _of_design(result: Result, design: GroupedDesign, second_order: bool | None) -> Method:
    check_whole(result, design)
    everyone, blocks, size = np.ones(len(result.sample), bool), design.blocks, design.size
    if design.kind == "morris":
        indices = (*_with_intervals("mu_star"), "mu", "sigma")
        return Method("morris", indices, blocks, size, everyone, 2, partial(_morris, design))
    pairs = design.second_order if second_order is None else second_order

    def estimate(y: Array) -> Indices:
        found = estimators.sobol(y, len(blocks), size, pairs)
        return found | _as_share(found, "ST")

    indices = _with_intervals("share", "S1", "ST", *["S2"] * pairs)
    return Method("sobol", indices, blocks, size, everyone, 2, lambda x: estimate)


def _of_any_sample(result: Result, name: str, design: GroupedDesign | None) -> Method:
    used = np.ones(len(result.sample), bool)
    if design and design.kind == "sobol":  # only a group's first and last are independent draws
        used = np.isin(places(result) % design.size, (0, design.size - 1))
    advice = ""
    if design and result.design.kind == EXPLICIT:
        advice = (
            f"these members form a {design.kind.capitalize()} design; "
            f'method="{design.kind}" gives its own indices'
        )
    blocks = {parameter: [column] for column, parameter in enumerate(result.parameters)}
    if name == "prcc":
        indices = _with_intervals("share", "prcc", "S1")
        given_data = partial(_given_data, is_fit=result.is_fit)
        return Method(name, indices, blocks, 1, used, len(blocks) + 4, given_data, advice)
    prepare = pawn.pawn if name == "pawn" else pawn.delta
    return Method(name, _with_intervals(name), blocks, 1, used, 30, prepare, advice)


def choose_method(result: Result, requested: object, second_order: bool | None) -> Method:
    kind, design = result.design.kind, grouped_design(result)
    default = kind if kind in GROUPED_DESIGNS else "prcc"
    name = default if requested is None else match_name(requested, LEADING_INDEX, "method")
    if second_order and not (name == "sobol" and design and design.second_order):
        raise InputError('second-order indices need a run with design="sobol", second_order=True')
    if design and name == design.kind:
        return _of_design(result, design, second_order)
    if name in GROUPED_DESIGNS or kind == "morris":
        kind = design.kind if design else kind
        raise InputError(
            f"the {name} method cannot be used on {_DESIGN_NAMES.get(kind, f'a {kind} design')}; "
            f"use {design.kind if design else default}, or run the study with "
            f'design = "{name if name in GROUPED_DESIGNS else "lhs"}"'
        )
    return _of_any_sample(result, name, design)
