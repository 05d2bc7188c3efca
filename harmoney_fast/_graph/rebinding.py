"""Copies of functions that accept terms.

NumPy asks a term how to handle it. `math.exp`, `min` and `max` do not, so a copy of the function
sees stand-ins under those names, as do the helpers that it calls. The originals are not touched.
"""

import builtins
import math
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from .terms import extreme, extreme_of_list, math_function

_LIBRARIES = {"numpy", "scipy", "pandas", *sys.stdlib_module_names} - {"math"}
_CACHED = type(cache(abs))
_EXTREMES = {
    min: extreme("min", min),
    max: extreme("max", max),
    np.min: extreme_of_list("min", np.min),
    np.max: extreme_of_list("max", np.max),
}


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Module:
    def __init__(self, module: types.ModuleType, rebind: "Rebinder") -> None:
        self._module, self._rebind = module, rebind

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self._module, name))


class Rebinder:
    """Call it with a function to get its copy. `stand_ins` swaps some objects for others."""

    def __init__(self, stand_ins: Mapping[Any, Callable[..., Any]] | None = None) -> None:
        swaps = {**_EXTREMES, **(stand_ins or {})}
        self._copies = {id(original): (original, copy) for original, copy in swaps.items()}
        self._builtins = vars(builtins) | {
            "min": swaps[min],
            "max": swaps[max],
            "__import__": lambda *args, **options: self(__import__(*args, **options)),
        }

    def __call__(self, value: Any) -> Any:
        if id(value) in self._copies:
            return self._copies[id(value)][1]
        if isinstance(value, types.ModuleType):
            is_library = value.__name__.partition(".")[0] in _LIBRARIES
            return value if is_library and value is not np else _Module(value, self)
        if isinstance(value, types.BuiltinFunctionType):
            return math_function(value) if value.__self__ is math else value
        if isinstance(value, types.FunctionType):
            return self._copy(value) if self._is_equation(value) else value
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), value.__self__)
        if isinstance(value, partial):
            return partial(self(value.func), *map(self, value.args), **value.keywords)
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self(value.py_func)
        if isinstance(value, _CACHED):
            return self(value.__wrapped__)
        return self._holder(value) if type(value) in (dict, list, tuple) else value

    def _holder(self, holder: Any) -> Any:
        """Such as a dict of damage functions to choose from."""
        items = holder.values() if isinstance(holder, dict) else holder
        if not any(map(callable, items)):
            return holder
        self._copies[id(holder)] = holder, holder  # for a function in it that reads it
        copies = [self(item) for item in items]
        copy = zip(holder, copies, strict=True) if isinstance(holder, dict) else copies
        self._copies[id(holder)] = holder, type(holder)(copy)
        return self(holder)

    @staticmethod
    def _is_equation(function: types.FunctionType) -> bool:
        home = str(function.__globals__.get("__name__"))
        return home.partition(".")[0] not in _LIBRARIES and not home.startswith(f"{__package__}.")

    def _copy(self, function: types.FunctionType) -> Callable[..., Any]:
        namespace = {"__builtins__": self._builtins, "__name__": function.__module__}
        cells = [(cell, types.CellType()) for cell in function.__closure__ or ()]
        code = function.__code__
        copy = types.FunctionType(code, namespace, None, None, tuple(new for _, new in cells))
        self._copies[id(function)] = function, copy  # first, since helpers may call each other
        known = function.__globals__
        namespace.update({name: self(known[name]) for name in _names(code) if name in known})
        copy.__defaults__ = tuple(map(self, function.__defaults__ or ()))
        copy.__kwdefaults__ = {k: self(v) for k, v in (function.__kwdefaults__ or {}).items()}
        for old, new in cells:
            if old != types.CellType():  # a cell is empty until its variable is assigned
                new.cell_contents = self(old.cell_contents)
        return copy
