"""Frequency containment reserve (FCR) outside the control step: offers, commitments, prices and reports."""
