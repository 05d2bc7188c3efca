"""The `harmoney` command."""

__all__ = ["main"]
