"""From raw samples to the measurement that the controller decides on."""
