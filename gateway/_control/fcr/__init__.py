"""Frequency containment reserve (FCR) inside the control step, and its accounts."""
