"""The daemon as a system service: its log, and what it tells systemd."""
