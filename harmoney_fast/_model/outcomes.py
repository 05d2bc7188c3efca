"""How a member can end. The numbers are part of the file format."""

STATUSES = ("ok", "collapsed", "diverged", "step_limit")
OK, COLLAPSED, DIVERGED, STEP_LIMIT = range(len(STATUSES))

# What can happen to an economy that still runs to its end.
FLAGS = ("runaway", "die_off")
RUNAWAY_DEBT_RATIO = 100.0  # years of GDP, of either sign
DIE_OFF_FRACTION = 0.5  # of the population's earlier peak
