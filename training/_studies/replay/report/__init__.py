"""A replay's report. Other studies draw on its parts."""
