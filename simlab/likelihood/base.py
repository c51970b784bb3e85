"""What a model tells ``fit_likelihood``, beyond its likelihood. Most methods have a default.

Wherever a method takes ``absent``, that has the keys in ``vanishing`` of the parts left out.
"""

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

# A simulated test repeats its search for every sample, so that search may leave this many times
# more unclimbed than a rough one.
_SIMULATED_TEST_ROUGHNESS = 10
# A seed is the statistic times this, rounded. Different samples then seldom share a seed, while a
# rounding error in the statistic seldom changes it.
_SEEDS_PER_UNIT = 5e3


@dataclass(frozen=True)
class Slices:
    """A family of models, one for each fixed place in (0, 1) of an irregular coordinate.

    ``model_at`` gives the model at a place, and ``near`` is the place of the maximum. ``Average``
    averages the models under a prior that is the place raised to ``power``.
    """

    model_at: Callable[[float], Likelihood]
    near: float
    power: int


@dataclass(frozen=True)
class Spelling:
    """The name under which a parameter is reported, and whether its log is reported."""

    name: str
    in_logs: bool


class LikelihoodModel(Likelihood):
    """A likelihood of ``n_obs`` rows for ``fit_likelihood``. ``roles`` has each parameter's role.

    Adding ``constant`` takes a log-likelihood from the search's coordinates to the data's units.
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
    rough_tolerance = 2e-3
    # A part that adds less than this to the log-likelihood is absent.
    negligible_gain = 1e-4
    # Whether a search only crawls as a part vanishes, so that it must be tried without that part.
    crawls_to_zero = True

    @property
    def n_coefficients(self) -> int:
        """The number of slopes and levels. Each costs the scales a degree of freedom."""
        return sum(self.roles[name] in ("slope", "level") for name in self.names)

    # ---- The search

    def starts(self) -> list[np.ndarray]:
        """The points at which searches begin."""
        return [self.start()]

    def climbs(self, starts: Sequence[np.ndarray]) -> list[Maximum]:
        """Search from each start. If there are several starts, each search is only rough."""
        enough = self.rough_tolerance if len(starts) > 1 else None
        return [self.search(start, enough) for start in starts]

    def completed(self, climb: Maximum) -> Maximum:
        """Continue a rough climb to its maximum."""
        return self.search(climb.point)

    def refined(self, solution: Solution) -> Maximum:
        """The maximum that will be reported, to full accuracy."""
        return solution.maximum

    def shortcut(self) -> Maximum | None:
        """The maximum by a quicker method, or None unless that method is sure to find it."""
        return None

    def contained(self) -> Iterable[Self]:
        """The models that are this one with one feature less."""
        return ()

    def identity(self) -> Hashable:
        """A key that tells this model from those that it contains, so that each is solved once."""
        return tuple(self.names)

    def embedded(self, smaller: Self, point: np.ndarray) -> np.ndarray:
        """The point of this model that stands for a ``point`` of a ``smaller`` one.

        The smaller model is one that this model contains, or one with fewer regressors.
        """
        raise NotImplementedError

    def further_climbs(self, best: Maximum, gains: Mapping[Hashable, float]) -> Iterable[Maximum]:
        """Search for maxima that no ordinary climb reaches, if one could be higher than ``best``.

        ``gains`` says how far ``best`` is above each contained model, by that model's identity.
        """
        return ()

    def climbs_to_edges(self, best: Maximum) -> Iterable[Maximum]:
        """Search for edges that may be higher than ``best``, which is a sound maximum."""
        return ()

    def edges(self, maximum: Maximum, absent: Collection[str]) -> list[Edge]:
        """The edges that a maximum is on. By default there is one for each absent part."""
        return [part.edge() for key, part in self.vanishing.items() if key in absent]

    def without(self, absent: Collection[str], point: np.ndarray) -> Maximum:
        """The maximum when these parts are absent, searched for from near a point."""
        return self.search_with_fixed(point, self.fixed_values_without(absent))

    def fixed_values_without(self, absent: Collection[str]) -> dict[int, float]:
        """The coordinates that are fixed when these parts are absent, with their values."""
        fixed_values: dict[int, float] = {}
        for key, part in self.vanishing.items():
            if key in absent:
                fixed_values.update(part.fixed_values)
        return fixed_values

    def search_with_fixed(
        self, start: np.ndarray, fixed_values: Mapping[int, float], enough: float | None = None
    ) -> Maximum:
        """Search from ``start`` while some coordinates keep their ``fixed_values``.

        The search ends once its next step promises to gain less than ``enough``.
        """
        fixed_coordinates = list(fixed_values)
        start = start.copy()
        start[fixed_coordinates] = list(fixed_values.values())
        is_fixed = np.zeros(len(start), bool)
        is_fixed[fixed_coordinates] = True

        # Newton's steps are stopped by a box of no width, and steps from the scores by scores of 0.
        box = self.box
        if box is not None:
            low = np.where(is_fixed, start, box.low)
            high = np.where(is_fixed, start, box.high)
            box = box._replace(low=low, high=high)

        def objective(point: np.ndarray) -> Height:
            height = self.height(point)
            if height.has_hessian or not height.is_finite:
                return height
            return Height(height.loglik, np.where(is_fixed, 0.0, height.scores))

        with np.errstate(all="ignore"):
            return maximize(
                objective, start, self.region, enough=enough, by_scores=self.steps, box=box
            )

    # ---- The report

    def values_at(self, solution: Solution) -> dict[str, float]:
        """The parameters to report at a solution. Its edges may replace some of the values."""
        values = self.parameters(solution.maximum.point)[0].tolist()
        params = dict(zip(self.names, values, strict=True))
        for edge in solution.edges:
            params |= edge.values
        return params

    def errors_at(self, solution: Solution, kind: Kind) -> Errors:
        """The errors at a solution, with the coordinates that its edges fix taken as known."""
        axes = np.eye(len(solution.maximum.point))
        fixed_directions = axes[solution.fixed_coordinates]
        return self.errors(solution.maximum, kind, fixed_directions, self.clusters_for(kind))

    def is_flat(self, solution: Solution) -> bool:
        """Whether a maximum counts as on a boundary because its likelihood is all but flat."""
        return False

    def add_details(self, estimate: Estimate, solution: Solution) -> None:
        """Add the rows' predictions, and the model's own statistics and notes."""

    def add_statistics(self, estimate: Estimate, solution: Solution, kind: Kind) -> None:
        """Add the statistics that need the fit's final errors, which are of this kind."""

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
        """The residuals that would show dependence within firms, or None if no firms are named."""
        return None

    def predicted_noise(self, solution: Solution) -> np.ndarray | None:
        """Each row's predicted noise, if the model allows a firm's rows to share only an effect."""
        return None

    def slices(self, solution: Solution) -> Slices | None:
        """The models to average over the one irregular coordinate, or None if there are none."""
        return None

    def names_to_profile(self, without_errors: Collection[str]) -> list[str]:
        """The parameters to profile, since standard errors are no guide to their intervals."""
        return [
            name for name in self.names if self.roles[name] != "slope" or name in without_errors
        ]

    def summit(self, solution: Solution) -> Summit | None:
        """Where profiles begin, or None if the model has no profiles.

        No search leaves an edge, so from a maximum on one they also start at an inner point.
        """
        inner = self.start() if solution.edges else None
        return Summit(self, solution.maximum.point, solution.loglik, inner)

    def add_row_intervals(self, estimate: Estimate, plausible: Average | list[np.ndarray]) -> None:
        """Let the rows' intervals allow for the uncertainty in the parameters.

        ``plausible`` is the averaged likelihood, or else the points at the ends of the profiles.
        """

    def null_sampler(
        self, absent: Collection[str], null: Maximum
    ) -> Callable[[np.random.Generator], Self] | None:
        """A function that draws a response without these parts, and returns this model of it.

        It is None where the large-sample test is good enough, or the model cannot draw.
        """
        return None

    def rough_ratio(
        self, absent: Collection[str], needs_points: bool
    ) -> tuple[float, Sequence[np.ndarray]]:
        """The likelihood-ratio statistic by a cheap search, and the full and the null's points.

        The search may fall short. A simulated test stays exact, as the data get the same search.
        Unless the caller ``needs_points``, a model may leave them out.
        """
        enough = _SIMULATED_TEST_ROUGHNESS * self.rough_tolerance
        climbs = (self.search(start, enough) for start in self.starts())
        full = max(climbs, key=lambda climb: climb.loglik)
        null = self.without(absent, full.point)
        return 2 * (full.loglik - null.loglik), (full.point, null.point)

    def seed(self, statistic: float) -> int:
        """The seed of a simulated test, which is taken from the observed statistic.

        A fit must be repeatable, but no two samples may share their draws.
        """
        return round(statistic * _SEEDS_PER_UNIT)
