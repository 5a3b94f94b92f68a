"""The gateway's one MQTT connection to the host, and what travels on it."""
