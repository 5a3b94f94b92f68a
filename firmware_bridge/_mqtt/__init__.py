"""MQTT: the client that the whole project shares, and points on topics."""
