"""Numbers that are too large for a result that is stored in single precision."""

from collections.abc import Mapping

import numpy as np

from .._arrays import Array
from .._diagnostics import Diagnostic
from .._errors import counted, listed


def on_overflow(summaries: Mapping[str, Array]) -> list[Diagnostic]:
    """`summaries` are of a run with dtype float32."""
    found = []
    for name, values in summaries.items():
        if count := int(np.isinf(values).sum()):
            found.append(f"{name} in {counted(count, 'run')}")
    if not found:
        return []
    text = (
        f'dtype="float32" holds numbers up to 3e38, and has inf for {listed(found, most=5)}. These '
        'cannot be ranked; run the study again with dtype="float64"'
    )
    return [Diagnostic("single-precision", text)]
