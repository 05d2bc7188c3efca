"""Writing results, in memory and on disk, and resuming."""

__all__ = ["capacity", "files", "hdf5", "kinds", "memory", "opening", "schema", "stream"]
