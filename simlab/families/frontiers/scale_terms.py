"""A frontier whose scales may have terms, and which contains the same model without each set."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from typing import Self

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.model import FrontierModel, ranks
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge
from simlab.likelihood.indices import Columns, is_constant
from simlab.numerics.optimizer import Maximum


class FrontierWithTerms(FrontierModel):
    """A subclass names its ``scales``. Each scale s reads any terms from the option s_terms."""

    scales: tuple[str, ...] = ("sigma_u", "sigma_v")

    def __init__(
        self, regression: Regression, panel: Panel | None, cost: bool, within: bool = False
    ) -> None:
        super().__init__(regression, panel, cost, within)
        self.weights = regression.weights()
        self.has_weights = self.weights is not None
        self.terms = {scale: self.terms_given(scale) for scale in self.scales}
        self._varying = {s for s, terms in self.terms.items() if terms and not is_constant(terms)}
        self.specify()

    @abstractmethod
    def specify(self) -> None:
        """Declare the indices, with the terms that are in use, and the parts that may vanish."""

    def terms_given(self, scale: str) -> Columns | None:
        """As the user gave them."""
        return self.regression.extra.get(f"{scale}_terms")

    def in_use(self, scale: str) -> Columns | None:
        """A constant alone only changes a parameter's name, so it is always kept."""
        terms = self.terms[scale]
        return terms if terms and (scale in self._varying or is_constant(terms)) else None

    def contained(self) -> Iterator[Self]:
        for scale in sorted(self._varying):
            other = self.copy()
            other._varying = self._varying - {scale}
            other.specify()
            yield other

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        return self.point_of(**self.levels_of(smaller, point, self.scales))

    def is_noiseless(self, point: np.ndarray) -> bool:
        """Whether the noise has vanished, in the typical row."""
        return bool(point[self.places["sigma_v"].start] < self.log_noiseless())

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        return [self.noise_edge()] if self.is_noiseless(point) else []

    def sampler_of_noise(self, null: Maximum) -> Callable[[np.random.Generator], Self]:
        """Gives this model of a response that is only normal noise, as large as the null's."""
        sizes = np.exp(self.at(null.point)["sigma_v"])
        return functools.partial(self.with_drawn_noise, sizes, ranks(self.y))
