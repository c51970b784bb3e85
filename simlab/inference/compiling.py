"""Loads compiled code when it is first needed. Importing numba takes longer than most fits."""

import functools
import importlib
from types import ModuleType

from simlab.inference import parallel

COMPILING = "Loading the likelihood; the first time, it is compiled"


@functools.cache
def loaded(name: str) -> ModuleType:
    """Import the module of this name, call its ``ensure_compiled`` function, and return it.

    Users are told of the wait, and it counts against no timeout.
    """
    with parallel.progress_listener().untimed(COMPILING):
        module = importlib.import_module(name)
        module.ensure_compiled()
    return module
