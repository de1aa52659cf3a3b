"""The one error type for bad input, and the one for a solver that reaches its limits without a plan."""


class InputError(ValueError):
    """A file, setting or order cannot be used. The message says what is wrong, where, and what to do."""


class NoPlanError(RuntimeError):
    """A limit on time or work has passed, and no plan was found. There may be one all the same."""
