"""The rule strategies, which need no forecast."""
