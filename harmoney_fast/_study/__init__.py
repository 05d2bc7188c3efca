"""From what users write to a checked Study, and its sample. Nothing here needs Numba."""
