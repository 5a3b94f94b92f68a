"""The host's commands: one thin module each."""
