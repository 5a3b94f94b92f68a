"""Fitting a forecast model, and scoring it."""
