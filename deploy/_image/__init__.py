"""Changing a disk image as a plain file."""
