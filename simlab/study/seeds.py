"""The seed rule: a stream depends on the seed, the cell's grid values and the replication."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simlab.study.identity import digest

_SAMPLE, _DESIGN, _ESTIMATOR = range(3)


@dataclass(frozen=True)
class Streams:
    """The random streams of one cell. Stored results depend on this rule: never change it."""

    seed: int
    cell: tuple[int, ...]

    @classmethod
    def of(cls, seed: int, grid_values: Mapping[str, Any]) -> Self:
        """The streams of the cell with these grid values."""
        return cls(seed, _words(dict(grid_values)))

    def sample(self, rep: int) -> np.random.SeedSequence:
        """The DGP's stream in one replication."""
        return np.random.SeedSequence(self.seed, spawn_key=(*self.cell, _SAMPLE, rep))

    def design(self) -> np.random.SeedSequence:
        """The stream that is the same in every replication."""
        return np.random.SeedSequence(self.seed, spawn_key=(*self.cell, _DESIGN))

    def estimator(self, rep: int, label: str) -> np.random.SeedSequence:
        """One estimator's stream in one replication."""
        key = (*self.cell, _ESTIMATOR, rep, *_label_words(label))
        return np.random.SeedSequence(self.seed, spawn_key=key)


def generator(sequence: np.random.SeedSequence) -> np.random.Generator:
    """PCG64 by name, since NumPy's default may change."""
    return np.random.Generator(np.random.PCG64(sequence))


def _words(value: Any) -> tuple[int, ...]:
    text = digest(value)
    return tuple(int(text[i : i + 8], 16) for i in range(0, 32, 8))


_label_words = functools.cache(_words)
