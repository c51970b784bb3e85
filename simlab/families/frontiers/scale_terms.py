"""A frontier whose scales may have terms, and which contains the same model without each set."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from typing import Self

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.no_noise import noise_edge
from simlab.inference.regression import Regression
from simlab.likelihood.edges import Edge
from simlab.likelihood.indices import Columns, is_constant


class FrontierWithTerms(FrontierModel):
    """A frontier with the ``scales`` that a subclass names. Scale s reads the option s_terms."""

    scales: tuple[str, ...] = ("sigma_u", "sigma_v")

    def __init__(
        self, regression: Regression, panel: Panel | None, cost: bool, within: bool = False
    ) -> None:
        super().__init__(regression, panel, cost, within)
        self.weights = regression.weights()
        self.has_weights = self.weights is not None
        self.terms = {scale: self.read_terms(scale) for scale in self.scales}
        self._varying_scales = {
            scale for scale, terms in self.terms.items() if terms and not is_constant(terms)
        }
        self.specify()

    @abstractmethod
    def specify(self) -> None:
        """Declare the indices, with the terms that are in use, and the parts that may vanish."""

    def read_terms(self, scale: str) -> Columns | None:
        """The terms that the user gave for a scale, if any."""
        return self.regression.option_terms.get(f"{scale}_terms")

    def terms_in_use(self, scale: str) -> Columns | None:
        """A scale's terms, unless this is a contained model that leaves them out.

        A constant alone only changes a parameter's name, so it is always kept.
        """
        terms = self.terms[scale]
        if terms and (scale in self._varying_scales or is_constant(terms)):
            return terms
        return None

    def contained(self) -> Iterator[Self]:
        for scale in sorted(self._varying_scales):
            smaller = self.copy()
            smaller._varying_scales = self._varying_scales - {scale}
            smaller.specify()
            yield smaller

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        return self.point_of(**self.converted_indices(smaller, point, self.scales))

    def special_edges(self, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
        return [noise_edge(self)] if self.is_noiseless(point) else []
