"""What can happen to a member, in numbers and in words, and the names that every result has."""

from typing import NamedTuple

# How it ends. The numbers are part of the file format.
STATUSES = ("ok", "collapsed", "diverged", "step_limit")
OK, COLLAPSED, DIVERGED, STEP_LIMIT = range(len(STATUSES))

# What can happen to an economy that still runs to its end.
FLAGS = ("runaway", "die_off")
RUNAWAY_DEBT_RATIO = 100.0  # years of GDP, of either sign
DIE_OFF_FRACTION = 0.5  # of the population's earlier peak

# What a result holds of each member beside its outputs, and as which type.
END_TYPES = {"status": "int8", "t_stop": "float64", "feasible": "bool", "steps": "int32"}
END_TYPES |= dict.fromkeys(FLAGS, "bool")
ORIGIN = "origin"  # tells apart the members of different runs, once they are joined
IN_DOUBLE = "solved_in_double"  # in a run in single precision: the members that it could not hold
AS_STIFF = "solved_as_stiff"  # the members that were handed over to the Rosenbrock stepper

# No parameter, state, output or formula may have one of these names. Any other name of ours, such
# as `failed`, gives way to the user's.
RESERVED_NAMES = (
    *END_TYPES,
    *(ORIGIN, "member", "scenario", "time", "collapsed", "year_zero", "log_likelihood", "all"),
)


class Outcome(NamedTuple):
    heading: str
    verb: str  # after a count of members
    meaning: str


OUTCOMES = {
    "runaway": Outcome(
        "Runaway debt", "ran away", f"debt passed {RUNAWAY_DEBT_RATIO:g} years of GDP"
    ),
    "die_off": Outcome("Die-off", "died off", "the population fell under half of its peak"),
    "failed": Outcome("Ended early", "ended early", "the run stopped before t_end"),
    "collapsed": Outcome(
        "Collapse", "collapsed", "the economy dwindled away or no longer yields a surplus"
    ),
    "diverged": Outcome("Divergence", "diverged", "the equations met a singularity"),
    "step_limit": Outcome("Step limit", "hit the step limit", "the equations became too stiff"),
    "infeasible": Outcome("Not feasible", "not feasible", "consumption fell below zero"),
}
# A member with none of these is sound.
ADVERSE = (*FLAGS, "failed", "infeasible")
