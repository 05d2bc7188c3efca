"""Show a figure once in a notebook.

A notebook shows the value that ends a cell. Its inline backend then shows every figure that pyplot
still has, and closes it. So a figure that has been shown as a value is closed at once.
"""

from functools import partial
from typing import Any

import matplotlib
from matplotlib.figure import Figure


def _close(figure: Figure, **formats: Any) -> None:
    """IPython asks this for formats. With no answer, it draws the figure as usual."""
    from matplotlib import pyplot

    pyplot.close(figure)


def shown_once(figure: Figure) -> Figure:
    is_in_pyplot = figure.canvas.manager is not None
    if is_in_pyplot and matplotlib.get_backend().endswith("inline"):
        figure._repr_mimebundle_ = partial(_close, figure)  # type: ignore[attr-defined]
    return figure
