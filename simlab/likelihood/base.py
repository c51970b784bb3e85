"""What a model tells the kernel, beyond its likelihood. Nearly every method has a default."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simlab.estimate import Estimate
from simlab.estimate.errors import Errors, Role
from simlab.estimate.plans import Plan
from simlab.inference.covariance import CLUSTERED, Kind
from simlab.inference.likelihood import Likelihood
from simlab.inference.profile import Summit
from simlab.likelihood.averaging import Average
from simlab.likelihood.dependence import Residuals
from simlab.likelihood.edges import Edge, Solution, Vanishing
from simlab.numerics.optimizer import Maximum, maximize
from simlab.numerics.steps import Height


@dataclass(frozen=True)
class Slices:
    """A model at each fixed place of its one irregular coordinate; see ``Average``."""

    model_at: Callable[[float], Likelihood]
    near: float
    power: int


@dataclass(frozen=True)
class Spelling:
    """The name that a parameter is reported under, and whether as its log."""

    name: str
    in_logs: bool


class LikelihoodModel(Likelihood):
    """A likelihood of ``n_obs`` rows that the kernel can fit. Each parameter has one of ``roles``.

    ``constant`` takes a log-likelihood from the coordinates of the search to the data's units.
    ``vanishing`` has the parts that may be absent. ``null_tests`` has, for each test that a fit
    reports, the parts that its null leaves out. ``spellings`` renames parameters in the result.
    """

    n_obs: int
    roles: Mapping[str, Role]
    constant = 0.0
    vanishing: Mapping[str, Vanishing] = {}
    null_tests: Mapping[str, Sequence[str]] = {}
    spellings: Mapping[str, Spelling] = {}
    cluster_name: str | None = None
    residual_df = math.inf
    has_weights = False
    # Searches from several starts leave this much unclimbed, and only the best go on.
    rough = 2e-3
    # A part that adds less than this to the log-likelihood is absent.
    negligible = 1e-4
    # Whether a search only crawls as a part vanishes, so that it must be tried without that part.
    crawls_to_zero = True

    @property
    def n_coefficients(self) -> int:
        """The slopes and levels, each of which costs the scales a degree of freedom."""
        return sum(self.roles[name] in ("slope", "level") for name in self.names)

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        """Where searches begin."""
        return [self.start()]

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """A search from each start. Of several, each is rough."""
        enough = self.rough if len(starts) > 1 else None
        return [self.search(start, enough) for start in starts]

    def completed(self, climb: Maximum) -> Maximum:
        """The top of one of several climbs."""
        return self.search(climb.point)

    def refined(self, solution: Solution) -> Maximum:
        """The maximum that will be reported, to full accuracy."""
        return solution.maximum

    def shortcut(self) -> Maximum | None:
        """The maximum by a quicker way, where that is sure to find it."""
        return None

    def contained(self) -> Iterable[Self]:
        """The models that are this one with one feature less."""
        return ()

    def identity(self) -> Hashable:
        """What tells this model from those that it contains, so that each is solved once."""
        return tuple(self.names)

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        """This model's point for one of a model that it contains, or that has fewer regressors."""
        raise NotImplementedError

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterable[Maximum]:
        """Searches for maxima that no ordinary climb comes to, where the best so far leaves room.

        ``gains`` says how far that is above each contained model, by its identity.
        """
        return ()

    def climbs_to_edges(self, best: Maximum) -> Iterable[Maximum]:
        """Searches for edges that may be higher than a sound maximum."""
        return ()

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        """Those that a maximum is on."""
        return [part.edge() for key, part in self.vanishing.items() if key in absent]

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The maximum when these parts are absent, searched for from near a point."""
        return self.climb_holding(point, self.held_without(absent))

    def held_without(self, absent: Collection[str]) -> dict[int, float]:
        """The coordinates that are fixed when these parts are absent, with their values."""
        parts = (part for key, part in self.vanishing.items() if key in absent)
        return {place: value for part in parts for place, value in part.held.items()}

    def climb_holding(
        self, start: np.ndarray, held: Mapping[int, float], enough: float | None = None
    ) -> Maximum:
        """A search in which some coordinates keep the given values."""
        places, start, box = list(held), start.copy(), self.box
        start[places] = list(held.values())
        is_held = np.zeros(len(start), bool)
        is_held[places] = True
        if box is not None:
            low, high = np.where(is_held, start, box.low), np.where(is_held, start, box.high)
            box = box._replace(low=low, high=high)

        def objective(point: np.ndarray) -> Height:
            height = self.height(point)
            if height.has_hessian or not height.is_finite:
                return height
            return Height(height.loglik, np.where(is_held, 0.0, height.scores))

        with np.errstate(all="ignore"):
            return maximize(
                objective, start, self.region, enough=enough, by_scores=self.steps, box=box
            )

    # ---- The report

    def values_at(self, solution: Solution) -> dict[str, float]:
        """The parameters to report."""
        values = self.parameters(solution.maximum.point)[0].tolist()
        params = dict(zip(self.names, values, strict=True))
        for edge in solution.edges:
            params |= edge.values
        return params

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """With the coordinates that its edges hold taken as known."""
        point = solution.maximum.point
        held = sorted({place for edge in solution.edges for place in edge.held})
        return self.errors(
            solution.maximum, kind, np.eye(len(point))[held], self.clusters_for(kind)
        )

    def is_flat(self, solution: Solution) -> bool:
        """Whether a maximum counts as on a boundary because its likelihood is all but flat."""
        return False

    def describe(self, estimate: Estimate, solution: Solution) -> None:
        """Add the rows' predictions, and the model's own statistics and notes."""

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        """Add what needs the fit's final errors, which are of this kind."""

    def plan(
        self, absent: Collection[str], estimate: Estimate, options: dict[str, Any]
    ) -> Plan | None:
        """How to draw samples from a fit with these options, if the model says how."""
        return None

    # ---- Intervals and tests

    def clusters(self) -> np.ndarray:
        """The cluster of each independent observation, numbered from 0."""
        raise NotImplementedError

    def clusters_for(self, kind: Kind) -> np.ndarray | None:
        """The clusters, if this kind of covariance needs them."""
        return self.clusters() if kind in CLUSTERED else None

    def residuals(self) -> Residuals | None:
        """What would show dependence within firms, if firms are named."""
        return None

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        """Each row's predicted noise, if the model allows a firm's rows to share only an effect."""
        return None

    def slices(self, solution: Solution) -> Slices | None:
        """None, unless the likelihood can be averaged over its one irregular coordinate."""
        return None

    def irregular(self, without_errors: Collection[str]) -> list[str]:
        """The parameters to profile, since standard errors are no guide to their intervals."""
        return [n for n in self.names if self.roles[n] != "slope" or n in without_errors]

    def summit(self, solution: Solution) -> Summit | None:
        """Where profiles begin, if any do. No search leaves an edge, so they also start inside."""
        inner = self.start() if solution.edges else None
        return Summit(self, solution.maximum.point, solution.loglik, inner)

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        """Let the rows' intervals allow for an average's parameters, or for the profiles' ends."""

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """Gives this model of a response that is drawn without these parts.

        It is None where the large-sample test is good enough, or the model cannot draw.
        """
        return None

    def rough_ratio(
        self, absent: Collection[str], needs_points: bool
    ) -> tuple[float, Sequence[np.ndarray]]:
        """The likelihood-ratio statistic by a search that is cheap to repeat, and both points.

        It may fall short. A simulated test stays exact, as the data get the same search.
        """
        climbs = (self.search(start, 10 * self.rough) for start in self.starts())
        top = max(climbs, key=lambda climb: climb.loglik)
        null = self.without(absent, top.point)
        return 2 * (top.loglik - null.loglik), (top.point, null.point)

    def seed(self, statistic: float) -> int:
        """Of a simulated test: a fit must repeat, but no two samples may share their draws."""
        return round(statistic * 5e3)
