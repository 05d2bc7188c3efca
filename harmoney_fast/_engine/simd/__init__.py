"""Vectors with a lane for each member, as types and maths for Numba."""
