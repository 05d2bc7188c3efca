"""`lookup`: a user's table as a function."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .terms import Untraceable, checked_points


def lookup(xs: Iterable[float], ys: Iterable[float]) -> Callable[[Any], Any]:
    """Make a piecewise-linear function, for use in equations and on plain numbers or arrays.

    Parameters
    ----------
    xs, ys : list of float
        Up to 500 points, with `xs` increasing. Outside them the function is level.

    Examples
    --------
    >>> damage = hf.lookup([0, 2, 4], [0, 0.1, 0.5])
    >>> float(damage(1)), float(damage(9))
    (0.05, 0.5)
    """
    try:
        return partial(_through, *checked_points(xs, ys))
    except Untraceable as error:
        raise InputError(str(error)) from None


def _through(xs: list[float], ys: list[float], x: Any) -> Any:
    return np.interp(x, xs, ys)
