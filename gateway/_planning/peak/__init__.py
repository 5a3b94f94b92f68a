"""Which import limit to hold against the demand charge, and how much energy to keep for it."""
