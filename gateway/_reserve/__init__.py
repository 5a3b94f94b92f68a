"""Frequency reserve outside the control step: commitments, prices, books and reports."""
