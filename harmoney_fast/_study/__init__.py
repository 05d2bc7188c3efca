"""From what users write to a checked Study, and its sample. Nothing here needs Numba."""

__all__ = """changes check correlations defaults distributions draft evaluation factors layer limits
    members options outputs overrides policy sampling scenarios study study_file time_axis
    timing values""".split()
