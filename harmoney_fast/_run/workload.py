"""How much solving a block is part of. That decides which programs solve it, and no number."""

import math
from typing import NamedTuple


class Workload(NamedTuple):
    members: int  # of the block's scenario, in the whole job
    will_repeat: bool = False  # many such jobs are to come, as in a fit or a search
    may_wait: bool = True  # for faster programs to compile; a slider may not

    def member_years(self, years: float) -> float:
        """What tailored programs would be used for, if each member runs this long."""
        return math.inf if self.will_repeat else self.members * years
