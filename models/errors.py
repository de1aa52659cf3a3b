"""The one error type for bad input."""


class InputError(ValueError):
    """A file, setting or order cannot be used. The message says what is wrong, where, and what to do."""
