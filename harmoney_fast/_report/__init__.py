"""Self-contained HTML pages."""

__all__ = ["ensemble", "page"]
