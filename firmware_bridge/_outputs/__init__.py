"""Driving one output: control sequences, pace, and what must be put back."""
