"""The gateway's commands: one thin module each."""
