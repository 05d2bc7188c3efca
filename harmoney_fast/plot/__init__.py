"""Pictures of runs, ensembles and analyses.

Each function returns a Matplotlib figure. Where it draws one panel it takes ``ax=``.
"""

from ._branches import continuation
from ._convergence import convergence
from ._fans import fan
from ._fits import fit, pairs
from ._heatmaps import heatmap
from ._indices import indices, indices_over_time, morris
from ._members import boxes, scatter
from ._runs import compare, phase
from ._tradeoffs import tradeoffs

__all__ = [
    "boxes",
    "compare",
    "continuation",
    "convergence",
    "fan",
    "fit",
    "heatmap",
    "indices",
    "indices_over_time",
    "morris",
    "pairs",
    "phase",
    "scatter",
    "tradeoffs",
]
