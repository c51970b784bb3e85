"""Data-generating processes. Each module with a ``simulate`` function is a built-in DGP."""

from dgp.errors import DataWarning, InputError
from dgp.sample import Sample

__all__ = ["DataWarning", "InputError", "Sample"]
