"""The gateway's page, its JSON and metrics, and Home Assistant discovery. All of it only reads."""
