"""Ties NumPy's and Python's global generators to the replication that is running.

Users' code should draw from the ``rng`` that it is given. This makes code that draws from the
global generators reproducible too. A *step* is the drawing of one sample, or one fit.
"""

import contextlib
import functools
import random
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgp.errors import DataWarning
from simlab.study.seeds import entropy

# The real functions, which ``GlobalRandom.installed`` replaces in their modules.
_NUMPY_SEED = np.random.seed
_PYTHON_SEED = random.seed

# These flip different bits of a seed, so that numba's two generators repeat neither each other's
# draws nor NumPy's.
_NUMBA_NUMPY_MASK = 0x55555555
_NUMBA_PYTHON_MASK = 0xAAAAAAAA


@functools.lru_cache(maxsize=1024)
def _base_seed(series: str) -> int:
    """A large integer from which the seeds of all of a series' replications are derived."""
    return int.from_bytes(entropy(f"global/{series}")[:4].tobytes())


class GlobalRandom:
    """Reseeds the global generators before each step.

    If users' code sets a seed during a step, that seed is mixed with the step's, since otherwise
    every replication would draw the same numbers.
    """

    def __init__(self) -> None:
        self._step: str | None = None

    def enter(self, series: str, rep: int) -> None:
        """Start a step. ``series`` names the same step in replication 0."""
        self._step = f"{series}/{rep}"
        base = _base_seed(series)
        rep = int(rep)

        # NumPy is quick only with a 32-bit seed. An odd stride keeps a series' seeds distinct.
        odd_stride = (base >> 32) | 1
        seed = (base + rep * odd_stride) % 2**32
        _NUMPY_SEED(seed)

        # Compiled code has generators of its own, and numba no public way to seed them from here.
        numba = sys.modules.get("numba._helperlib")
        if numba:
            numba.rnd_seed(numba.rnd_get_np_state_ptr(), seed ^ _NUMBA_NUMPY_MASK)
            numba.rnd_seed(numba.rnd_get_py_state_ptr(), seed ^ _NUMBA_PYTHON_MASK)

        _PYTHON_SEED(base + rep)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Intercept seeding. Enter this before importing user code, which may import the names."""
        numpy_state = np.random.get_state()
        python_state = random.getstate()
        vars(np.random)["seed"] = self._seed_numpy
        vars(random)["seed"] = self._seed_python

        # Values drawn while a module is imported must be the same in every process.
        _NUMPY_SEED(0)
        _PYTHON_SEED(0)
        try:
            yield
        finally:
            vars(np.random)["seed"] = _NUMPY_SEED
            vars(random)["seed"] = _PYTHON_SEED
            np.random.set_state(numpy_state)
            random.setstate(python_state)

    def _seed_numpy(self, seed: Any = None) -> None:
        """Stands in for ``np.random.seed``."""
        if self._step is None:
            _NUMPY_SEED(seed)
        else:
            _NUMPY_SEED(self._mixed_with_step(seed))

    def _seed_python(self, a: Any = None, version: int = 2) -> None:
        """Stands in for ``random.seed``, and so has the names of its arguments."""
        if self._step is None:
            _PYTHON_SEED(a, version)
        else:
            _PYTHON_SEED(self._mixed_with_step(a).tobytes(), version)

    def _mixed_with_step(self, seed: Any) -> np.ndarray:
        """Warn, and return a seed that depends on both the user's and the current step."""
        warnings.warn(
            "The code seeds a global generator, so its seed was mixed with the replication's. "
            "Draw from rng instead, or from design_rng for values that should not vary.",
            DataWarning,
            stacklevel=3,
        )
        return entropy(f"seeded/{np.asarray(seed).tolist()!r}/{self._step}")
