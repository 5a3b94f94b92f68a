"""Plan a run-of-river cascade: water is the battery."""
