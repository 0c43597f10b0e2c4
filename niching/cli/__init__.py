"""The `niching` command."""
