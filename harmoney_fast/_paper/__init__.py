"""King (2021), reproduced: its numbers, its figures and its conclusions."""

__all__ = ["page", "robustness"]
