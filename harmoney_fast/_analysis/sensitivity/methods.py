"""The table of methods, and the choice of one that suits a result's design."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, Labels, Mask
from ..._diagnostics import Diagnostic
from ..._errors import InputError, match_name
from ..._results.result import Result
from ..._study.study import EXPLICIT
from . import delta, morris, pawn, prcc, sobol
from .estimators import GroupedDesign, Method, is_constant

METHODS = {
    "sobol": sobol.METHOD,
    "morris": morris.METHOD,
    "prcc": prcc.METHOD,
    "pawn": pawn.METHOD,
    "delta": delta.METHOD,
}
GROUPED_DESIGNS = [name for name, method in METHODS.items() if method.recognise]
_DESIGN_NAMES = {
    "lhs": "a Latin hypercube (lhs)",
    EXPLICIT: "this table of members, whose rows are not those of such a design in its order",
}


@dataclass(frozen=True)
class Choice:
    """A method, as it applies to one result."""

    name: str
    blocks: dict[str, list[int]]  # the columns of each parameter, or group
    used: Mask  # which members it reads
    design: GroupedDesign | None = None  # the method's own
    second_order: bool = False
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    @property
    def group_size(self) -> int:
        """How many members stand or fall together."""
        return self.design.size if self.design else 1

    @property
    def variables(self) -> list[str]:
        method = self.method
        indices = (name for name in method.indices if name != "S2" or self.second_order)
        return [i + end for i in indices for end in (("",) if i in method.exact else ("", "_conf"))]


def _recognised(x: Array, names: list[str]) -> GroupedDesign | None:
    """The design of a table of members that was sampled elsewhere, as by SALib."""
    columns = np.flatnonzero(~is_constant(x))
    varied = x[:, columns]
    # Within the first group, each member shares a value with the first or with its neighbour.
    if (
        len(x) < 6
        or not len(columns)
        or not ((varied[1] == varied[0]) | (varied[1] == varied[2])).any()
    ):
        return None
    for recognise in filter(None, (method.recognise for method in METHODS.values())):
        for size in range(3, min(2 * len(names) + 2, len(x) // 2) + 1):
            if len(x) % size == 0 and (
                grouped := recognise(varied.reshape(-1, size, len(columns)), columns, names)
            ):
                return grouped
    return None


def grouped_design(result: Result) -> GroupedDesign | None:
    """The design that was run, which the Dataset may no longer hold whole."""
    design = result.design
    if design.kind in GROUPED_DESIGNS:
        return GroupedDesign(design.kind, design.blocks, design.group_size, design.second_order)
    return _recognised(result.sample, result.parameters) if design.kind == EXPLICIT else None


def places(result: Result) -> Labels:
    """Where each member stood in its design, however it was selected or sorted since."""
    labels = result.ds.member.values
    is_labelled = result.design.kind in GROUPED_DESIGNS and labels.dtype.kind in "iu"
    return labels.astype(np.intp) if is_labelled else np.arange(len(labels))


def _check_whole(result: Result, grouped: GroupedDesign) -> tuple[Diagnostic, ...]:
    """The first whole groups of a design are one too, and so are several designs in a row."""
    x, name, labels = result.sample, grouped.kind.capitalize(), places(result)
    is_part = len(x) < result.design.members
    if len(x) % grouped.size or (is_part and labels.max() != len(x) - 1):
        way_out = ', or use method="prcc"' if grouped.kind == "sobol" else ""
        raise InputError(
            f"{name} indices need the whole design or its first whole groups of {grouped.size}, "
            f"and this is a slice: {len(x):,} of {result.design.members:,} members. Pass "
            f"the whole result{way_out}"
        )
    is_intact = METHODS[grouped.kind].is_intact
    if result.design.kind == EXPLICIT or not is_intact:
        return ()
    is_in_order = ((np.diff(labels) == 1) | (labels[1:] == 0)).all()
    if not (is_in_order and is_intact(x[:, : len(result.design.factors)], result.design)):
        raise InputError(
            f"{name} indices need the members of one design in their first order, and these are "
            'reordered or mixed with others; restore the order with ds.sortby("member")'
        )
    if grouped.kind == "sobol" and is_part and (groups := len(x) // grouped.size).bit_count() > 1:
        text = f"{groups:,} groups are not a power of two, so the indices converge more slowly"
        return (Diagnostic("unbalanced-design", text),)
    return ()


def _on_any_sample(result: Result, name: str, grouped: GroupedDesign | None) -> Choice:
    used = np.ones(len(result.sample), bool)
    if grouped and grouped.kind == "sobol":  # only a group's first and last are independent draws
        used = np.isin(places(result) % grouped.size, (0, grouped.size - 1))
    blocks = {p: [i] for i, p in enumerate(result.parameters) if p not in result.draws}
    if not blocks:
        raise InputError(
            "only chance differs between these members, so there is no parameter to rank"
        )
    if not grouped or result.design.kind != EXPLICIT:
        return Choice(name, blocks, used)
    text = f"these members form a {grouped.kind.capitalize()} design"
    hint = Diagnostic("other-method", text, f'method="{grouped.kind}" gives its own indices')
    return Choice(name, blocks, used, diagnostics=(hint,))


def choose_method(result: Result, requested: object, second_order: bool | None) -> Choice:
    kind, grouped = result.design.kind, grouped_design(result)
    default = kind if kind in GROUPED_DESIGNS else "prcc"
    name = default if requested is None else match_name(requested, METHODS, "method")
    if second_order and not (name == "sobol" and grouped and grouped.second_order):
        raise InputError('second-order indices need a run with design="sobol", second_order=True')
    if grouped and name == grouped.kind:
        pairs = grouped.second_order if second_order is None else second_order
        everyone = np.ones(len(result.sample), bool)
        return Choice(name, grouped.blocks, everyone, grouped, pairs, _check_whole(result, grouped))
    if name in GROUPED_DESIGNS or kind == "morris":
        kind = grouped.kind if grouped else kind
        raise InputError(
            f"the {name} method cannot be used on {_DESIGN_NAMES.get(kind, f'a {kind} design')}; "
            f"use {grouped.kind if grouped else default}, or run the study with "
            f'design = "{name if name in GROUPED_DESIGNS else "lhs"}"'
        )
    return _on_any_sample(result, name, grouped)
