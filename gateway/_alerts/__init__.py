"""Alarms sent to people: by webhook, ntfy or mail. The gateway and the host both use it."""
