"""`system`: the equations as a plain function, for other solvers and for stability analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._errors import InputError, show
from .._model.definition import Definition
from .._model.quantities import INITIAL, Form
from .._model.schedule import JUMPS, PATH
from .._study.check import ONE_MEMBER, check_study
from .._study.options import DEFAULTS


class System:
    """A model's differential equations, in nominal money.

    Attributes
    ----------
    names : tuple of str
        The states, in the order of `start` and of `rates`.
    start : numpy.ndarray
        Their values at t = 0.
    """

    def __init__(self, model: Definition, inputs: Mapping[str, Any]) -> None:
        from .._engine.solver.derivative import Derivative

        self._given = model, inputs
        self.names = tuple(model.states)
        self.start = np.array([inputs[INITIAL + name] for name in self.names], float)
        self._schedules = {k: inputs[k + PATH] for k in model.parameters if k + PATH in inputs}
        self._derivative = Derivative(model, inputs, bool(self._schedules))
        rows, solved = list(model.states.values()), self._derivative.states
        self._from_solver = np.array([solved.index(row.solver_name) for row in rows])
        self._to_solver = np.argsort(self._from_solver)
        self._money, self._logs = (
            np.flatnonzero([row.form is form for row in rows])
            for form in (Form.IN_GOODS, Form.AS_LOG)
        )
        self._price = self.names.index("price_g")

    def __reduce__(self) -> tuple[Any, ...]:
        """For a pool of processes, each of which loads the compiled equations itself."""
        return System, self._given

    def __repr__(self) -> str:
        return f"<System of {len(self.names)} states>"

    def rates(self, t: float, y: ArrayLike) -> Array:
        """The change per year of each state. `y` is (states,), or (states, any) for many."""
        nominal = np.asarray(y, float)
        if nominal.shape[:1] != self.start.shape or nominal.ndim > 2:
            raise InputError(f"y needs {len(self.names)} rows, and has the shape {nominal.shape}")
        if nominal.ndim == 2:
            return np.stack([self.rates(t, column) for column in nominal.T], axis=1)
        solved, money, logs, price = nominal.copy(), self._money, self._logs, nominal[self._price]
        moved = {
            name: path.value_at(np.array([[t]])).item() for name, path in self._schedules.items()
        }
        with np.errstate(all="ignore"):  # a solver's trial step may leave the valid range
            solved[money] /= price
            solved[logs] = np.log(solved[logs])
            rates = self._derivative(t, solved[self._to_solver], moved)[self._from_solver]
            rates[money] = price * rates[money] + rates[self._price] * nominal[money]
            rates[logs] *= nominal[logs]
        return rates


def system(
    scenario: str = DEFAULTS["scenario"],
    params: Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    changes: Mapping[str, Mapping[str, object]] | None = None,
    model: object = None,
    year_zero: float | None = None,
) -> System:
    """Give the differential equations as a function, ready for SciPy's `solve_ivp`.

    Parameters
    ----------
    scenario : str
        One of `scenarios()`.
    params, initial : mapping, optional
        Values that replace the scenario's parameters and start states, by name.
    changes : mapping, optional
        As in `simulate`. Another solver does not know their times, and may step over a shock.
    model : Model or path, optional
        Your own equations.
    year_zero : float, optional
        As in `simulate`. The `t` of `rates` stays the model's.

    Returns
    -------
    System
        With `names`, `start` and ``rates(t, y)``, in nominal money.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> equations = hf.system("MC-100", {"kappa_1": 1.3})
    >>> solve_ivp(equations.rates, (0, 10), equations.start, rtol=1e-6).success
    True
    """
    if not isinstance(scenario, str):
        raise InputError(f"a system is that of one scenario, not of {show(scenario)}")
    study = check_study(
        ONE_MEMBER,
        scenario=scenario,
        params=params,
        initial=initial,
        changes=changes,
        model=model,
        year_zero=year_zero,
    )
    if study.noises:
        raise InputError("a system takes no noise; give one member's <parameter>_path as a path")
    inputs = study.inputs(study.scenarios[0])
    if JUMPS in inputs:
        raise InputError(
            "rates cannot make a state jump: leave that change out, solve to its year, and start "
            "again from the new state"
        )
    return System(study.solving.model, inputs)
