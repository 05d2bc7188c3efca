"""Which parameters matter. Each method has a file, and a row in methods.py."""
