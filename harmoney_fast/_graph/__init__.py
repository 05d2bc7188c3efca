"""Arithmetic as data: operations, terms and formulas. It knows no economics."""

__all__ = ["derivatives", "expressions", "graph", "operations", "rebinding", "terms"]
