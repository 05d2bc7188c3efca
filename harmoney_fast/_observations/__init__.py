"""Observed series: those that ship with the package, and the reader of downloads."""

__all__ = ["downloads", "shipped"]
