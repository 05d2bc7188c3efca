"""Pictures of runs, ensembles and analyses.

Each function returns a Matplotlib figure. Where it draws one panel it takes ``ax=``.
"""

from ._analyses import boxes, indices, indices_over_time, morris, scatter
from ._runs import compare, fan, phase

__all__ = ["boxes", "compare", "fan", "indices", "indices_over_time", "morris", "phase", "scatter"]
