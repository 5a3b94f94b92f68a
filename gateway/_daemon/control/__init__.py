"""The live side of control: threads, the device and the books, around the pure cycle of `_control`."""
