"""Text files and workbooks as cells, headers, dates and series. It knows no model."""
