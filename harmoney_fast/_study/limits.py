"""The stated limits of the input. docs/limits.md lists them."""

MEMBERS = 100_000_000  # times the number of scenarios
OUTPUT_TIMES = 1_000_001
YEARS = 100_000  # of t_end, and of spin_up
LAST_CHANGE = 1_000_000  # the year, where a steady state is sought
SEED_BITS = 256
STREAMS = 10_000
RTOL = {"double": (1e-13, 1e-2), "single": (1e-6, 1e-2)}
TITLE_CHARACTERS = 1_000
STUDY_FILE_BYTES = 100_000
SCENARIOS = 1_000
NAME_CHARACTERS = 100  # of a scenario or a formula
FORMULAS = 200
FORMULA_CHAIN = 50  # formulas that each read the one before
OUTPUTS = 10_000
PATH_POINTS = 10_000
LEVERS, GOALS, SEARCH_LIMITS = 30, 6, 20
FUTURES, POLICIES = 10_000, 1_000_000  # of a search; their product is held to MEMBERS
CHANGES = 200  # in one mapping
CALENDAR_YEARS = 1e6  # either side of 0
SHORTEST_RAMP = 1e-9  # years; a shorter one is a step
