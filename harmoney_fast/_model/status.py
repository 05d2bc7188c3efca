"""How a member can end. The numbers are part of the file format."""

STATUSES = ("ok", "collapsed", "diverged", "step_limit")
OK, COLLAPSED, DIVERGED, STEP_LIMIT = range(len(STATUSES))
