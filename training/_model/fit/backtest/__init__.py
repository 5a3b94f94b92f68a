"""Try import limits and margins on each week of a site's history, planning on held-out forecasts."""
