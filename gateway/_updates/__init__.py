"""Signed models: receiving, checking, activating and falling back."""
