"""From value cells to numbers in our units."""
