"""The explorer: a page of sliders, and charts that follow them."""

__all__ = ["api"]
