"""Writing results, in memory and on disk, and resuming."""

__all__ = ["capacity", "files", "hdf5", "memory", "opening", "schema", "stream"]
