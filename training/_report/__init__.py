"""The reports of the host's studies, and the pool calculator's page."""
