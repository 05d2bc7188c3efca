"""What any model is: its definition, its graph, its summaries and its outcomes."""

__all__ = """custom definition fingerprint growth harmoney inputs linear listings noise outcomes
    payments quantities schedule sizes summaries traced""".split()
