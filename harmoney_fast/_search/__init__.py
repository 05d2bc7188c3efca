"""Search for policies: goals, futures and judging, round pymoo's NSGA-II."""

__all__ = ["findings", "searching"]
