"""Text files and workbooks as cells, headers, dates and series. It knows no model."""

__all__ = ["cells", "dates", "header", "read", "series", "text"]
