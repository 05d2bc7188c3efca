"""The table that turns a shortage of inventory into planned capacity utilization."""

import numpy as np

from ..._jit import inlined
from .records import Value

SHORTAGE = (0.0, 0.25, 0.50, 0.75, 1.00, 1.25, 1.50, 1.75, 2.00, 2.25)
UTILIZATION = (0.0, 0.30, 0.55, 0.75, 0.85, 0.90, 0.94, 0.98, 0.99, 1.00)

# The curve is a sum of ramps, bend * min(x, knot): lanes need no search and no gather.
_SLOPES = np.diff(UTILIZATION) / np.diff(SHORTAGE)
_BENDS = -np.diff(_SLOPES, append=0.0)
_HAS_BEND = np.abs(_BENDS) > 1e-12
_RAMP_KNOTS = np.array(SHORTAGE[1:])[_HAS_BEND]
_RAMP_SLOPES = _BENDS[_HAS_BEND]


@inlined
def utilization_table(shortage: Value) -> Value:
    """Interpolate the table linearly. It is flat outside its range."""
    x = max(shortage, 0.0)
    total = _RAMP_SLOPES[0] * min(x, _RAMP_KNOTS[0])
    for ramp in range(1, len(_RAMP_KNOTS)):
        total = total + _RAMP_SLOPES[ramp] * min(x, _RAMP_KNOTS[ramp])
    return total
