"""Observed series: those that ship with the package, and the reader of downloads."""
