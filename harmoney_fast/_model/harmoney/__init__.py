"""King's model alone: its equations, rules and tables."""
