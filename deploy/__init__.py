"""From a blank card to a running gateway."""
