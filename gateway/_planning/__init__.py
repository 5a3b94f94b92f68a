"""From a forecast and prices to a corridor."""
