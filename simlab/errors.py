"""The error for a run that cannot go on. Bad input raises ``dgp.errors.InputError`` instead."""


class RunError(RuntimeError):
    """A run stopped for a known reason, which the message gives. Stored results are intact."""
