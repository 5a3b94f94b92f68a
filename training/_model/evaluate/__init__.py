"""Scoring a model against what came, beside simpler forecasts."""
