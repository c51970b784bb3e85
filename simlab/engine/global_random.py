"""Ties NumPy's and Python's global generators to the replication that is running."""

import contextlib
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgp.errors import DataWarning
from simlab.study.identity import digest

_NUMPY_SEED, _PYTHON_SEED = np.random.seed, random.seed


class GlobalRandom:
    """Reseeds both before each step, and mixes any seed that user code sets with the step's."""

    def __init__(self) -> None:
        self._words: np.ndarray | None = None

    def enter(self, stream: np.random.SeedSequence) -> None:
        """Start a step. PCG64 takes the first eight words of the stream, and these the next."""
        self._words = stream.generate_state(12)[8:]
        _NUMPY_SEED(self._words)
        _PYTHON_SEED(self._words.tobytes())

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
        _NUMPY_SEED(seed if self._words is None else self._mixed(seed, self._words))

    def _seed_python(self, a: Any = None, version: int = 2) -> None:
        _PYTHON_SEED(a if self._words is None else self._mixed(a, self._words).tobytes(), version)

    def _mixed(self, seed: Any, words: np.ndarray) -> np.ndarray:
        warnings.warn(
            "The code seeds a global generator, so its seed was mixed with the replication's. "
            "Draw from rng instead, or from design_rng for values that should not vary.",
            DataWarning,
            stacklevel=3,
        )
        text = digest([words.tolist(), repr(np.asarray(seed).tolist())])
        return np.frombuffer(bytes.fromhex(text), dtype="<u4")
