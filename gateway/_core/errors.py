"""The errors that mean that the user's input is at fault."""


class InputError(ValueError):
    """Bad input. The message names the file, the row or key, and the remedy; a command exits 2 with it."""


class SiteKeyError(InputError):
    """A bad key, found where the site file's path is not known. The command adds the path."""
