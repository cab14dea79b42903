"""The one error that bad input raises, whichever folder finds it."""


class InputError(ValueError):
    """Bad input. Each line of the message names a place, a cause and a fix."""
