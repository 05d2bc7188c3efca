"""Where the economy settles and where it tips, and how a run responds to a small push."""

__all__ = ["continuation", "elasticities", "steady"]
