"""Sequential Monte Carlo on the unit cube. It knows nothing of what it fits."""
