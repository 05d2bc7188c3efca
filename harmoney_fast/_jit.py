"""Numba's options, the same for the equations and the engine."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, njit, types
from numba.extending import overload

from ._errors import InputError

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "the environment variable NUMBA_DISABLE_JIT is set, and the solver exists only as "
        "compiled code; unset it"
    )

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # x/0 is inf or NaN for one member, not an exception for all
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts, and an allocation is a compile error
}

Function = TypeVar("Function", bound=Callable[..., Any])
Chosen = TypeVar("Chosen")


def inlined(function: Function) -> Function:
    """`@njit` for a function that only compiled code calls, and that merges into its caller."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function))


def compiled(function: Function) -> Function:
    """`@njit` for a function that only compiled code calls."""
    return cast(Function, njit(no_cpython_wrapper=True, **OPTIONS)(function))


def where(condition: Any, yes: Chosen, no: Chosen) -> Chosen:
    """A choice with no branch, so that each of several members can make its own."""
    return yes if condition else no


@overload(where)
def _where_for_one_member(condition, yes, no):  # type: ignore[no-untyped-def]
    if isinstance(condition, types.Boolean):
        return lambda condition, yes, no: yes if condition else no
    return None
