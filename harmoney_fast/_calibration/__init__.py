"""Fit the model to observed series, and say how far the fit can be trusted."""

__all__ = ["diagnostics", "fit", "fitting"]
