"""Answers from results: differences, discovery, accounts, exports and sensitivity."""

__all__ = ["difference", "discovery", "export", "fates", "runaways", "sensitivity"]
