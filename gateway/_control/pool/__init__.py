"""Several batteries as one: pooled before the controller, and their power shared out after it."""
