"""`system`: the equations as a plain function, for other solvers and for stability analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._diagnostics import warn
from .._errors import InputError
from .._model.definition import Definition
from .._model.inputs import Inputs
from .._model.linear import linearise
from .._model.quantities import INITIAL, Form
from .._study.members import ONE_MEMBER
from .._study.options import DEFAULTS
from .._study.values import flag
from .resolve import resolve_one_run


class System:
    """A model's differential equations, in nominal money or in units of goods.

    Attributes
    ----------
    names : tuple of str
        The states, in the order of `start` and of `rates`. In units of goods `price_g` is 1, and
        not among them.
    start : numpy.ndarray
        Their values at t = 0.
    """

    def __init__(self, model: Definition, inputs: Inputs, nominal: bool = True) -> None:
        from .._engine.solver.derivative import Derivative

        self._model, self._inputs, self._is_nominal = model, inputs, nominal
        self._derivative = Derivative(model, inputs.values, bool(inputs.stacks))
        rows, solved = list(model.states.values()), self._derivative.states
        self._from_solver = np.array([solved.index(row.solver_name) for row in rows])
        self._to_solver = np.argsort(self._from_solver)
        self._money, self._logs = (
            np.flatnonzero([row.form is form for row in rows])
            for form in (Form.IN_GOODS, Form.AS_LOG)
        )
        self._price = list(model.states).index("price_g")
        self._kept = [i for i in range(len(rows)) if nominal or i != self._price]
        self.names = tuple(rows[i].name for i in self._kept)
        start = np.array([inputs.values[INITIAL + name] for name in model.states], float)
        start[[*self._money, *self._logs]] /= 1.0 if nominal else start[self._price]
        self.start = start[self._kept]

    def __reduce__(self) -> tuple[Any, ...]:
        """For a pool of processes, each of which loads the compiled equations itself."""
        return System, (self._model, self._inputs, self._is_nominal)

    def __repr__(self) -> str:
        return f"<System of {len(self.names)} states>"

    def _states(self, y: ArrayLike) -> tuple[Array, Array]:
        """All of them, as given and as the solver holds them."""
        if np.shape(y) != self.start.shape:
            raise InputError(f"y needs {len(self.names)} rows, and has the shape {np.shape(y)}")
        given = np.ones(len(self._from_solver))
        given[self._kept] = y
        solved = given.copy()
        solved[self._money] /= given[self._price]
        solved[self._logs] = np.log(given[self._logs])
        return given, solved

    def _moved(self, t: float) -> dict[str, float]:
        now = np.array([[t]])
        return {name: stack.value_at(now).item() for name, stack in self._inputs.stacks.items()}

    def _as_given(self, rates: Array, given: Array) -> Array:
        """From the solver's rates, which may have more axes. It is linear in them."""
        rates, money, logs = rates.T.copy(), self._money, self._logs
        inflation = rates[..., [self._price]]
        if self._is_nominal:
            rates[..., money] = given[self._price] * rates[..., money] + inflation * given[money]
        else:
            rates[..., logs] -= inflation
        rates[..., logs] *= given[logs]
        return rates.T

    def rates(self, t: float, y: ArrayLike) -> Array:
        """The change per year of each state. `y` is (states,), or (states, any) for many."""
        if np.ndim(y) == 2:
            return np.stack([self.rates(t, column) for column in np.transpose(y)], axis=1)
        with np.errstate(all="ignore"):  # a solver's trial step may leave the valid range
            given, solved = self._states(y)
            rates = self._derivative(t, solved[self._to_solver], self._moved(t))
            return self._as_given(rates[self._from_solver], given)[self._kept]

    def jacobian(self, t: float, y: ArrayLike) -> Array:
        """The exact derivative of each rate (row) by each state (column). At a kink, one side's."""
        from .._engine.solver.batch import start_clock

        equations, money, logs, price = self._model.equations, self._money, self._logs, self._price
        names = [row.solver_name for row in self._model.states.values()]
        with np.errstate(all="ignore"):
            given, solved = self._states(y)
            inner = np.eye(len(names))  # of the solver's states, by the given ones
            inner[money, money], inner[money, price] = (
                1 / given[price],
                -solved[money] / given[price],
            )
            inner[logs, logs] = 1 / given[logs]
            known: dict[str, Mapping[Any, Any]] = {
                "time": {None: t},
                "state": dict(zip(names, solved[:, None], strict=True)),
                "parameter": {**self._inputs.values, **self._moved(t)},
                "clock": start_clock(self._inputs.values) | {"running": 1.0},
            }
            seeds = dict(zip(names, inner[:, :, None], strict=True))
            (rates,), (slopes,), _ = linearise(
                equations, [equations.rates[n] for n in names], known, seeds
            )
            matrix = self._as_given(slopes, given)
        matrix[logs, logs] += rates[logs] - (0.0 if self._is_nominal else rates[price])
        if self._is_nominal:
            matrix[money, money] += rates[price]
            matrix[money, price] += rates[money]
        return matrix[np.ix_(self._kept, self._kept)]


def system(
    scenario: Any = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    changes: Mapping[str, Mapping[str, object]] | None = None,
    model: object = None,
    year_zero: float | None = None,
    nominal: bool = True,
) -> System:
    """Give the differential equations as a function, ready for SciPy's `solve_ivp`.

    Parameters
    ----------
    scenario : str, mapping, Dataset or path
        As in `simulate`, for one scenario.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    changes : mapping, optional
        As in `simulate`. Another solver does not know their times, and may step over a shock.
    model : Model or path, optional
        Your own equations.
    year_zero : float, optional
        As in `simulate`. The `t` of `rates` stays the model's.
    nominal : bool
        False gives money in units of goods. Use that for stability: in nominal money, prices that
        rise for ever make a settled economy look unstable.

    Returns
    -------
    System
        With `names`, `start`, ``rates(t, y)`` and ``jacobian(t, y)``.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> equations = hf.system("MC-100", {"kappa_1": 1.3})
    >>> solve_ivp(equations.rates, (0, 10), equations.start, rtol=1e-6).success
    True
    """
    given = {"params": params, "initial": initial, "changes": changes, "model": model}
    resolved = resolve_one_run(scenario, given | {"year_zero": year_zero}, "system")
    study = resolved.amended(vary=ONE_MEMBER).study()
    if study.solving.spin_up:
        warn("no-effect", "this member had a spin-up, and `start` is its state before that")
    if study.noises:
        raise InputError("a system takes no noise; give one member's <parameter>_path as a path")
    inputs = study.inputs(study.scenarios[0])
    if inputs.jumps is not None:
        raise InputError(
            "rates cannot make a state jump: leave that change out, solve to its year, and start "
            "again from the new state"
        )
    return System(study.solving.model, inputs, flag(nominal, "nominal"))
