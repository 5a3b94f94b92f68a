"""The physics of the battery and the generators."""
