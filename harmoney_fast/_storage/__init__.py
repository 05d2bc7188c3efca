"""Writing results, in memory and on disk, and resuming."""

__all__ = ["capacity", "files", "memory", "opening", "schema", "stream"]
