"""Commissioning: read a site's points and judge them, or play a power file behind them."""
