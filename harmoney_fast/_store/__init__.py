"""Results in memory and on disk: their schema, streaming, resuming and reading back."""
