"""From time cells to UTC."""
