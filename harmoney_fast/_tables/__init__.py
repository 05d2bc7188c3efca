"""From text and workbooks to cells, headers and series. It knows no model."""

__all__ = ["cells", "dates", "header", "read", "series", "text"]
