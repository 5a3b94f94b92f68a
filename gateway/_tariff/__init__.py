"""What energy and peaks cost: prices, demand charges and the bill."""
