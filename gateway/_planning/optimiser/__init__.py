"""The `planned` strategy."""
