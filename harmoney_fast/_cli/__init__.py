"""The `harmoney` command."""
