"""The right-hand side for one member, called from Python: the kernel's programs without it."""

import ctypes
import threading
from collections.abc import Mapping

import numpy as np

from ..._arrays import Array
from ..._model.definition import Definition
from ..compiler.builds import general_build
from ..workspace import WORKSPACE
from .batch import aligned_zeros, start_clock

# Numba's convention: places for a result and an exception come before the arguments.
_PROGRAM = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 6)


class Derivative:
    """States and rates are as the solver holds them, in the order of `states`."""

    def __init__(self, model: Definition, inputs: Mapping[str, float], moves: bool) -> None:
        build = general_build(model, "double", moves)
        parts, width = build.staged, build.lanes.width
        self.states, self._moving_rows = parts.states, parts.moving_rows
        sizes = parts.work_rows, len(parts.states), len(parts.states), parts.moment_rows
        arrays = [aligned_zeros(rows * width, np.float64).reshape(rows, width) for rows in sizes]
        self._work, self._y, self._slope, self._moment = arrays
        self._unused, self._lock = aligned_zeros(4, np.int64), threading.Lock()
        self._arguments = [array.ctypes.data for array in (self._unused, self._unused, *arrays)]
        self._code = code = build.code  # the addresses hold only while it is kept
        self._forcing, self._rates = (_PROGRAM(code[k].address) for k in ("forcing", "rates"))
        for name, row in parts.parameter_rows.items():
            self._work[row] = inputs[name]
        for name, row in parts.moving_rows.items():
            self._moment[row] = inputs[name]
        for name, value in (start_clock(inputs) | {"running": 1.0}).items():
            self._work[WORKSPACE.row("clock", name)] = value
        _PROGRAM(code["prepare"].address)(*self._arguments)

    def __call__(self, t: float, y: Array, moved: Mapping[str, float]) -> Array:
        with self._lock:
            self._moment[0], self._y[:, 0] = t, y
            for name, value in moved.items():
                self._moment[self._moving_rows[name]] = value
            self._forcing(*self._arguments)
            self._rates(*self._arguments)
            return self._slope[:, 0].copy()
