"""Numba's options, the same for the equations and the engine."""

from collections.abc import Callable
from typing import Any

from numba import njit

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # x/0 is inf or NaN for one member, not an exception for all
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts, and an allocation is a compile error
}


def inlined(function: Callable[..., Any]) -> Any:
    """`@njit` for a function that only compiled code calls, and that merges into its caller."""
    return njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """`@njit` for a function that only compiled code calls."""
    return njit(no_cpython_wrapper=True, **OPTIONS)(function)
