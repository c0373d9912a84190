"""The errors and warnings that users meet."""


class InputError(ValueError):
    """A user's mistake. The message names the file, the cause and the remedy."""


class DataWarning(UserWarning):
    """The input can be analysed, but something about it needs the user's attention."""


class FitWarning(UserWarning):
    """A fit finished, but its estimate may not be trustworthy."""
