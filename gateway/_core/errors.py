"""The one error that means the user's input is at fault."""


class InputError(ValueError):
    """Bad input. The message names the file, the row or key, and the remedy; a command exits 2 with it."""
