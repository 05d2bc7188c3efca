"""Reading results: what a Dataset holds, and the values of its variables."""

__all__ = """arrays calendar front interpolation masks observed outcomes outputs overflow result
    stored timings variables""".split()
