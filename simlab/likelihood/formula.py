"""What the models of a formula share: least-squares coordinates, clusters and restrictions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space

from dgp.errors import InputError
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.errors import Role
from simlab.estimate.functions import Linear
from simlab.inference.covariance import Covariance, covariance_to_use
from simlab.inference.regression import Regression
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import Residuals
from simlab.likelihood.fitting import Restriction, fit_likelihood
from simlab.likelihood.inequalities import Inequalities
from simlab.likelihood.intervals import Inference
from simlab.numerics.least_squares import LeastSquares

# Inequalities that agree to this many decimals differ only by rounding, and are kept once.
_DISTINCT_DECIMALS = 10


class FormulaModel(LikelihoodModel):
    """The likelihood of a regression, whose least-squares fit is ``ols``.

    ``x`` has the regressors as uncorrelated columns with a mean square of 1, and ``slopes`` has the
    names of all their coefficients, the intercept's included.

    Without a ``panel`` each row is an independent observation, and with one each firm is. If
    ``within``, each firm's means are removed first, and the intercept with them.
    """

    cost = False

    def __init__(self, regression: Regression, panel: Panel | None, within: bool = False) -> None:
        self.regression = regression
        self.panel = panel
        self.within = within
        self.n_obs = regression.n
        self.cluster_name = regression.cluster_column
        self.n_firms = panel.n_firms if panel else regression.n
        self.n_effects = self.n_firms if within else 0

        if within:
            self.slopes = [name for name in regression.names if name != "Intercept"]
            x_with_means = regression.x[:, [name != "Intercept" for name in regression.names]]
            x = self.deviations(x_with_means)
            y = self.deviations(regression.y)
        else:
            self.slopes = regression.names
            x_with_means = None
            x = regression.x
            y = regression.y

        regression.require_rows(len(self.slopes) + self.n_effects + 1)
        self.ols = LeastSquares(y, x, self.slopes, x_with_means)
        self.ols.require_noise()
        self.x = self.ols.basis * math.sqrt(self.n_obs)

    def name_parameters(self, roles: Sequence[tuple[str, Role]]) -> None:
        """Set the names with their roles, and check that the rows are enough for them."""
        self.names = [name for name, _ in roles]
        self.roles = dict(roles)
        self.regression.require_rows(len(self.names) + self.n_effects)
        self.residual_df = max(self.n_obs - self.n_effects - len(self.names), 1)

    def slope_prefixes(self) -> list[str]:
        """For each set of slopes, what precedes a regressor's name in its coefficient's name."""
        return [""]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sums of some values over each observation's rows."""
        return self.panel.sums(values) if self.panel else values

    def deviations(self, values: np.ndarray) -> np.ndarray:
        """The deviations of some values from each firm's mean."""
        panel = self.regression.panel
        return values - panel.means(values)[panel.firm]

    def clusters(self) -> np.ndarray:
        return self.regression.clusters(by_firm=bool(self.panel))

    def residuals(self) -> Residuals | None:
        if self.cluster_name is None:
            return None
        has_effects = bool(self.panel)
        return Residuals(self.x, self.ols.residuals, self.regression.panel, has_effects)


def coefficient_roles(
    names: Sequence[str], others: Role, prefix: str = ""
) -> list[tuple[str, Role]]:
    """The names and roles of some terms' coefficients.

    The constant, which a formula calls Intercept, is a level. The rest have the role ``others``.
    """
    return [(prefix + name, "level" if name == "Intercept" else others) for name in names]


def fit_formula(
    regression: Regression,
    build: Callable[[Regression], FormulaModel],
    restricted: str | None,
    covariance: Covariance,
    cluster: str | None,
    inference: Inference,
    monotone: bool = False,
) -> Estimate:
    """Fit a formula's model by maximum likelihood.

    ``build`` makes the model of a regression. ``restricted`` is a formula with fewer terms, to be
    tested. If ``monotone``, no row may have a negative elasticity.
    """
    kind = covariance_to_use(covariance, cluster, "hessian")
    model = build(regression)

    restriction = None
    if restricted is not None:
        smaller = build(regression.restricted_to(restricted))
        restriction = Restriction("restriction", smaller, _restrictions(model, smaller))

    inequalities = _monotonicity(model) if monotone else None
    return fit_likelihood(model, kind, inference, restriction, inequalities)


def _monotonicity(model: FormulaModel) -> Inequalities:
    """The inequalities which say that no row has a negative elasticity."""
    surface = model.regression.surface(model.cost)
    elasticities = surface.nonnegative_elasticities().values()
    if not elasticities:
        raise InputError("the formula has no input or price. Leave this out.", "monotone")

    # An elasticity is matrix @ slopes + constant, so its inequality has the bound -constant.
    positions = [surface.names.index(name) for name in model.slopes]
    rows = np.vstack(
        [
            np.c_[elasticity.matrix[:, positions], -elasticity.constant]
            for elasticity in elasticities
        ]
    )
    distinct_rows = np.unique(rows.round(_DISTINCT_DECIMALS), axis=0)
    return Inequalities(
        model.slopes,
        matrix=distinct_rows[:, :-1],
        bounds=distinct_rows[:, -1],
        option="monotone",
        meaning="no row has a negative elasticity",
    )


def _restrictions(model: FormulaModel, smaller: FormulaModel) -> list[Linear]:
    """The combinations of coefficients that the smaller formula cannot give any value but 0."""
    if len(smaller.slopes) >= len(model.slopes):
        raise InputError("leave out a term that varies within firms.", "restricted")

    if set(smaller.slopes) < set(model.slopes):
        is_left_out = [name not in smaller.slopes for name in model.slopes]
        combinations = np.eye(len(model.slopes))[is_left_out]
    else:  # the smaller formula codes the same columns in another way
        spanned = model.ols.basis.T @ smaller.ols.basis
        combinations = null_space(spanned.T).T @ np.linalg.inv(model.ols.transform)

    functions = []
    for prefix in model.slope_prefixes():
        for weights in combinations:
            used = np.flatnonzero(weights)
            names = [prefix + model.slopes[position] for position in used]
            functions.append(Linear(names, weights[used].tolist()))
    return functions
