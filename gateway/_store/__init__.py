"""The SQLite store: one schema for the gateway, a replay and the host."""
