"""The frontier e_it = v_it + g_it u_i, with any law of u and with terms in its parameters.

Its class is built up in five files. This one declares its indices. ``scaled_likelihood`` adds its
likelihood and predictions, ``scaled_starts`` its starts, ``scaled_search`` the rest of its search,
and ``scaled`` its tests, intervals and samples.

A *form* is one choice of law, terms, path and noise for the same rows.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers import heavy_noise, least_squares_fit
from simlab.families.frontiers.closed_forms import ClosedForm, Exponential, law_of
from simlab.families.frontiers.laws import Lognormal
from simlab.families.frontiers.model import FrontierModel
from simlab.families.frontiers.scaled_errors import Block
from simlab.families.frontiers.scaling_factors import Path
from simlab.inference.regression import Regression
from simlab.likelihood import indices as linear
from simlab.likelihood.base import Spelling
from simlab.likelihood.edges import Vanishing
from simlab.likelihood.formula import coefficient_roles
from simlab.likelihood.indices import Columns, Index

Noise = Literal["normal", "t"]

# The options that hold terms of a parameter.
TERM_OPTIONS = ("determinants", "sigma_u_terms", "sigma_v_terms")
# The options whose terms move u.
OPTIONS_BEHIND_U = ("determinants", "sigma_u_terms", "scaling")
# The index that each option's terms enter.
INDEX_OF_OPTION = {
    "determinants": "other",
    "sigma_u_terms": "sigma_u",
    "sigma_v_terms": "sigma_v",
    "scaling": "path",
}

# The two parts that may vanish: all of u, and its spread about a mean that differs between rows.
INEFFICIENCY = "sigma_u"
SPREAD = "spread"

# The ends of the truncated normal's log sigma_u. Beyond them, it is its limit to within rounding.
NO_SPREAD = math.log(2e-3)
EXPONENTIAL_LIMIT = 7.0
# Terms or a path lower the floor of log sigma_u. With a free mu they lower it only this far, since
# u has long been without spread by then.
LEAST_LOG_SIGMA_WITH_MU = math.log(linear.VANISHED) - 4
# The search's limit on the coordinates of mu, which run off toward the law's limits.
LARGEST_MU = 2e4
# Its limits on the lognormal's log sigma_u, between a u that is all but constant and one with an
# extreme tail.
LOGNORMAL_LIMITS = (-3.0, 1.0)

_NO_SPREAD_NOTE = (
    "The maximum is at sigma_u = 0, but there is inefficiency: it is a fixed function "
    "of its terms or of time. The data determine that function, and how rows differ by "
    "it. They do not tell apart rows that have the same terms."
)


@dataclass(frozen=True)
class Form:
    """What tells apart the models of the same rows. ``terms`` has the options that are in use."""

    distribution: str
    terms: frozenset[str]
    has_path: bool
    has_heavy_noise: bool = False

    def without_terms(self, option: str) -> Self:
        """The same form, less the terms of one option."""
        return replace(self, terms=self.terms - {option})


class ScaledForm(FrontierModel):
    """The model's indices. It reads their terms, and any weights, from ``regression.extra``."""

    null_tests = {"no_inefficiency": [INEFFICIENCY]}

    def __init__(
        self,
        regression: Regression,
        panel: Panel | None,
        distribution: str,
        cost: bool,
        path: Path | None = None,
        within: bool = False,
        noise: Noise = "normal",
    ) -> None:
        super().__init__(regression, panel, cost, within)
        self.path = path
        self.weights = regression.weights()
        self.has_weights = self.weights is not None
        self.allows_noise_terms = not within  # that needs a firm's rows to have one variance

        self.terms = {option: self._read_terms(option) for option in TERM_OPTIONS}
        varying = frozenset(
            option
            for option, terms in self.terms.items()
            if terms and not linear.is_constant(terms)
        )
        form = Form(distribution, varying, has_path=path is not None, has_heavy_noise=noise == "t")
        self.specify(form)
        if within and panel:  # the density of first differences
            self.constant -= np.log(panel.sizes).sum() / 2

    def with_regression(self, regression: Regression, path: Path | None) -> Self:
        noise: Noise = "t" if self.form.has_heavy_noise else "normal"
        distribution = self.form.distribution
        return type(self)(regression, self.panel, distribution, self.cost, path, self.within, noise)

    def with_form(self, form: Form) -> Self:
        """Another form of the same rows, which may use only terms and a path that this one has."""
        other = self.copy()
        other.specify(form)
        return other

    def specify(self, form: Form) -> None:
        """Take this form: declare its indices, and the parts that may vanish."""
        self.form = form
        self.law = law_of(form.distribution)
        is_closed = isinstance(self.law, ClosedForm)
        self.is_exact = is_closed and not form.has_heavy_noise
        self.has_mu = is_closed and self.law.distribution.second_parameter is not None
        self.is_exponential = isinstance(self.law, Exponential)
        if not form.has_path:
            self.path = None

        indices = {
            "frontier": self.frontier_index(),
            "sigma_u": self._sigma_u_index(),
            "sigma_v": self.noise_index(terms=self._terms_in_use("sigma_v_terms")),
        }
        if form.has_heavy_noise:
            indices[heavy_noise.DF_KEY] = heavy_noise.DF_INDEX
        if self.law.distribution.second_parameter:
            indices["other"] = self._other_index()
        if self.path:
            indices["path"] = self._path_index(self.path)
        self.declare(indices)
        self.blocks = {key: Block(self.places[key], index.matrix) for key, index in indices.items()}
        self.vanishing = self._vanishing_parts()

    @property
    def size_key(self) -> str:
        """The key of the index that is the log of u's size."""
        return "other" if isinstance(self.law, Lognormal) else "sigma_u"

    def _sigma_u_index(self) -> Index:
        terms = self._terms_in_use("sigma_u_terms")
        if isinstance(self.law, Lognormal):  # sigma_u is a shape, and has no units
            return linear.log_scale("sigma_u", 1.0, terms, LOGNORMAL_LIMITS, of_firms=True)

        low, high = linear.SCALE_LIMITS
        low += self.smallest_log_scale()
        if "sigma_u_terms" in self.form.terms or self.form.has_path:
            low, _ = linear.SCALE_LIMITS_WITH_TERMS
        if self.has_mu:
            low = max(low, LEAST_LOG_SIGMA_WITH_MU + self.smallest_log_scale())
        if self.has_mu or self.within:
            high = EXPONENTIAL_LIMIT
        return linear.log_scale("sigma_u", self.unit, terms, (low, high), of_firms=True)

    def _other_index(self) -> Index:
        """The index of the law's second parameter."""
        distribution = self.law.distribution
        if distribution.second_parameter == "shape":
            low, high = np.log(distribution.shape_limits)
            return linear.linked(
                "shape", "shape", linear.LOG, 0.0, None, (low, high), of_firms=True
            )
        if isinstance(self.law, Lognormal):  # mu is the log of a scale, and is reported as such
            log_size = self.scale_index("mu", of_firms=True)
            return replace(log_size, roles=[("mu", "level")], link=linear.IDENTITY)
        return self._mu_index()

    def _mu_index(self) -> Index:
        """The index of the truncated normal's mu: a constant, or linear in the determinants."""
        limits = -LARGEST_MU, LARGEST_MU
        mu = Index(
            [("mu", "level")], None, self.unit * np.eye(1), first_limits=limits, of_firms=True
        )
        terms = self._terms_in_use("determinants")
        if terms is None:
            return mu
        if linear.is_constant(terms):
            return replace(mu, spelling=Spelling("delta_Intercept", in_logs=False))

        _, names = terms
        matrix, transform = linear.standardised(terms)
        roles = coefficient_roles(names, "effect", "delta_")
        return replace(
            mu, roles=roles, matrix=matrix, transform=self.unit * transform, steepest=LARGEST_MU
        )

    def _path_index(self, path: Path) -> Index:
        if self.has_mu:  # the path's coordinates grow with mu
            return replace(path.index, first_limits=(-LARGEST_MU, LARGEST_MU), steepest=LARGEST_MU)
        return path.index

    def _vanishing_parts(self) -> dict[str, Vanishing]:
        keys_of_u = dict.fromkeys([self.size_key, "sigma_u", "other", "path"])  # its size first
        present = [key for key in keys_of_u if key in self.indices]
        parts = {INEFFICIENCY: self.part("sigma_u", least_squares_fit.NO_TRACE, present)}

        if self.has_mu and (self.path or "determinants" in self.form.terms):
            spread = self.part("sigma_u", "")
            fixed_values = {
                **spread.fixed_values,
                spread.size_coordinate: NO_SPREAD + self.smallest_log_scale(),
            }
            parts[SPREAD] = replace(
                spread, label="u without spread", note=_NO_SPREAD_NOTE, fixed_values=fixed_values
            )
        return parts

    def _terms_in_use(self, option: str) -> Columns | None:
        """An option's terms if this form has them, or if they only change a parameter's name."""
        terms = self.terms[option]
        if terms and (option in self.form.terms or linear.is_constant(terms)):
            return terms
        return None

    def _read_terms(self, option: str) -> Columns | None:
        """An option's terms: for each row if they are the noise's, and else for each firm."""
        if option == "sigma_v_terms":
            return self.regression.option_terms.get(option)
        return self.terms_of_firms(option, "each firm has one draw of inefficiency")
