"""Watching over the fleet: how each site stands, the page that shows it, and the alerts."""
