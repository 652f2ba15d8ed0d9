"""The `alda` command."""
