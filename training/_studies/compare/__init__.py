"""Strategies and battery sizes side by side, on one site or the sum of several."""
