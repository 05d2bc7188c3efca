"""Arithmetic as data: operations, terms and formulas. It knows no economics."""

__all__ = ["expressions", "graph", "operations", "rebinding", "terms"]
