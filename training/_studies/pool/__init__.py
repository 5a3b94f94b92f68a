"""Whether a household gains by lending its battery to a frequency reserve pool."""
