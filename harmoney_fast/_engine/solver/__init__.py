"""The kernel that steps members through time, and records their outputs."""
