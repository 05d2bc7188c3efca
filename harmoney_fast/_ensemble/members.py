"""Solve some members and derive the outputs that were asked for. This is a worker's whole job."""

import threading
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.batch import is_observable, solve_batch
from .._model.outputs import OUTPUTS
from .._model.states import Held
from .._model.summaries import REQUESTS, SUMMARIES
from .._store.schema import END_TYPES
from .._study.study import Solving


class _Quantities:
    """The `v` of the formulas: each quantity is computed when first read, and then kept."""

    def __init__(self, source: Callable[[str], Any]) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        formula = OUTPUTS[name].formula if name in OUTPUTS else None
        value = formula(self) if formula else self._source(name)
        setattr(self, name, value)
        return value

    def as_users_see(self, name: str) -> Any:
        held = OUTPUTS[name].held
        if held is Held.AS_LOG:
            return np.exp(getattr(self, f"log_{name}"))
        value = getattr(self, name)
        if held is Held.AS_IS:
            return value
        return np.where(value == 0, 0.0, value * np.exp(self.log_price_g))  # prices may be inf


@lru_cache(maxsize=64)
def needs(outputs: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
    """What the kernel must record for these outputs, and whether the last time alone will do."""
    read: list[str] = []

    def note(name: str) -> Any:
        read.append(name)
        return np.arange(3.0) if name == "time" else np.ones((1, 3))

    trial = _Quantities(note)
    with np.errstate(all="ignore"):
        for name in outputs:
            trial.as_users_see(REQUESTS[name][0])
    only_final = all(REQUESTS[name][1] == "final" for name in outputs) and "time" not in read
    return tuple(filter(is_observable, read)), only_final


def solve_members(
    solving: Solving,
    inputs: Mapping[str, Any],
    count: int,
    cancel: threading.Event | None = None,
    times: NDArray[np.float64] | None = None,
) -> dict[str, NDArray[Any]]:
    """Each output over (member, time) or (member,), and how each member ended.

    `times` replaces the study's output times; it must end at the same time.
    """
    recorded, only_final = needs(solving.outputs)
    if times is None:
        times = solving.times[-1:] if only_final else solving.times
    batch = solve_batch(
        inputs,
        count,
        recorded,
        times,
        spin_up=solving.spin_up,
        rtol=solving.rtol,
        precision=solving.precision,
        cancel=cancel,
    )
    known = batch.quantities | {"time": times}
    v = _Quantities(
        lambda name: known[name] if name in known else np.reshape(inputs[name], (-1, 1))
    )
    results = {}
    with np.errstate(all="ignore"):  # members that ended are NaN, and nominal money may overflow
        for name in solving.outputs:
            series, summary = REQUESTS[name]
            values = v.as_users_see(series)
            values = SUMMARIES[summary].reduce(values, times) if summary else values
            results[name] = values.astype(solving.dtype, copy=False)
    return results | {name: batch.ends[name].astype(kind) for name, kind in END_TYPES.items()}
