"""Ties NumPy's and Python's global generators to the replication that is running."""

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

_NUMPY_SEED, _PYTHON_SEED = np.random.seed, random.seed


@functools.lru_cache(maxsize=1024)
def _base(series: str) -> int:
    return int.from_bytes(entropy(f"global/{series}")[:4].tobytes())


class GlobalRandom:
    """Reseeds both before each step, and mixes any seed that user code sets with the step's."""

    def __init__(self) -> None:
        self._stream: str | None = None

    def enter(self, series: str, rep: int) -> None:
        """Start a step. ``series`` names the same step in replication 0."""
        self._stream = f"{series}/{rep}"
        # NumPy is quick only with a 32-bit seed. An odd stride keeps a series' seeds distinct.
        base, rep = _base(series), int(rep)
        seed = (base + rep * (base >> 32 | 1)) % 2**32
        _NUMPY_SEED(seed)
        # Compiled code has generators of its own, and numba no public way to seed them from here.
        if numba := sys.modules.get("numba._helperlib"):
            numba.rnd_seed(numba.rnd_get_np_state_ptr(), seed ^ 0x55555555)
            numba.rnd_seed(numba.rnd_get_py_state_ptr(), seed ^ 0xAAAAAAAA)
        _PYTHON_SEED(base + rep)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Intercept seeding. Enter this before importing user code, which may import the names."""
        saved = np.random.get_state(), random.getstate()
        vars(np.random)["seed"], vars(random)["seed"] = self._seed_numpy, self._seed_python
        # Values drawn while a module is imported must be the same in every process.
        _NUMPY_SEED(0)
        _PYTHON_SEED(0)
        try:
            yield
        finally:
            vars(np.random)["seed"], vars(random)["seed"] = _NUMPY_SEED, _PYTHON_SEED
            np.random.set_state(saved[0])
            random.setstate(saved[1])

    def _seed_numpy(self, seed: Any = None) -> None:
        _NUMPY_SEED(seed if self._stream is None else self._mixed(seed))

    def _seed_python(self, a: Any = None, version: int = 2) -> None:
        _PYTHON_SEED(a if self._stream is None else self._mixed(a).tobytes(), version)

    def _mixed(self, seed: Any) -> np.ndarray:
        warnings.warn(
            "The code seeds a global generator, so its seed was mixed with the replication's. "
            "Draw from rng instead, or from design_rng for values that should not vary.",
            DataWarning,
            stacklevel=3,
        )
        return entropy(f"seeded/{np.asarray(seed).tolist()!r}/{self._stream}")
