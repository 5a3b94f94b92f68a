"""Talks to devices. It knows no prices or plans, and has no public Python API."""
