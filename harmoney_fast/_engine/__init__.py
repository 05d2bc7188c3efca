"""How members are solved fast."""

__all__ = ["compiler", "solver"]
