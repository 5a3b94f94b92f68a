"""Which battery to buy: each candidate is replayed, and its saving is set against its cost."""
