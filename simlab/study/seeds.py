"""The seed rule: a stream depends on the seed, the cell's grid values and the replication.

A *stream* of random numbers is known by a name, whose hash seeds its generator.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simlab.study.identity import canonical


@dataclass(frozen=True)
class Streams:
    """Names the random streams of one cell. Stored results depend on these: never change them."""

    prefix: str

    @classmethod
    def of(cls, seed: int, grid_values: Mapping[str, Any]) -> Self:
        """The streams of the cell with these grid values.

        >>> Streams.of(7, {"n": 20}).sample(3)
        '7/{"n":20}/sample/3'
        """
        return cls(f"{seed}/{canonical(dict(grid_values))}")

    def sample(self, rep: int) -> str:
        """The name of the DGP's stream in one replication."""
        return f"{self.prefix}/sample/{rep}"

    def design(self) -> str:
        """The name of the stream that is the same in every replication."""
        return f"{self.prefix}/design"

    def estimator(self, rep: int, label: str) -> str:
        """The name of one estimator's stream in one replication."""
        return f"{self.prefix}/estimator/{rep}/{label}"


def entropy(stream: str) -> np.ndarray:
    """The SHA-256 of a stream's name, as eight 32-bit words."""
    return np.frombuffer(hashlib.sha256(stream.encode()).digest(), dtype="<u4")


def generator(stream: str) -> np.random.Generator:
    """The generator of a stream. It names PCG64, since NumPy's default may change."""
    return np.random.Generator(np.random.PCG64(entropy(stream)))
