"""Reading results: what a Dataset holds, and the values of its variables."""

__all__ = ["arrays", "masks", "outcomes", "outputs", "result", "stored", "variables"]
