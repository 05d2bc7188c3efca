"""What a growth rate is: the central difference of a level's logarithm on the output times."""

from .._jit import inlined, where
from .harmoney.records import Value


@inlined
def growth_rate(before: Value, after: Value, share: Value, first: bool) -> Value:
    """From the slopes on either side, and the share of the two gaps that lies before.

    It is one-sided at the first time, and at the last, where `after` is NaN.
    """
    central = where(after == after, before + (after - before) * share, before)
    return where(first, after, central)
