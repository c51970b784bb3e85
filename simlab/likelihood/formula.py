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
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.regression import Regression
from simlab.likelihood.base import LikelihoodModel
from simlab.likelihood.dependence import Residuals
from simlab.likelihood.fitting import Restriction, fit_likelihood
from simlab.likelihood.inequalities import Inequalities
from simlab.likelihood.intervals import Inference
from simlab.numerics.least_squares import LeastSquares


class FormulaModel(LikelihoodModel):
    """``x`` has the regressors as uncorrelated columns with a mean square of 1.

    Without a ``panel`` each row is an independent observation, and with one each firm is. If
    ``within``, each firm's means are removed first, and the intercept with them.
    """

    cost = False

    def __init__(self, regression: Regression, panel: Panel | None, within: bool = False) -> None:
        self.regression, self.panel, self.within = regression, panel, within
        self.n_obs, self.cluster_name = regression.n, regression.cluster_column
        self.n_firms = panel.n_firms if panel else regression.n
        self.n_effects = self.n_firms if within else 0
        x, y, self.slopes, before = regression.x, regression.y, regression.names, None
        if within:
            self.slopes = [name for name in regression.names if name != "Intercept"]
            before = x[:, [name != "Intercept" for name in regression.names]]
            x, y = self.deviations(before), self.deviations(y)
        regression.require_rows(len(self.slopes) + self.n_effects + 1)
        self.ols = LeastSquares(y, x, self.slopes, before)
        self.ols.require_noise()
        self.x = self.ols.basis * math.sqrt(self.n_obs)

    def name_parameters(self, roles: Sequence[tuple[str, Role]]) -> None:
        """Set the names with their roles, and check that the rows are enough for them."""
        self.names, self.roles = [name for name, _ in roles], dict(roles)
        self.regression.require_rows(len(self.names) + self.n_effects)
        self.residual_df = max(self.n_obs - self.n_effects - len(self.names), 1)

    def slope_prefixes(self) -> list[str]:
        """For each set of slopes, what precedes a regressor's name in its coefficient's name."""
        return [""]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each observation's rows."""
        return self.panel.sums(values) if self.panel else values

    def deviations(self, values: np.ndarray) -> np.ndarray:
        """From each firm's mean."""
        panel = self.regression.panel
        return values - panel.means(values)[panel.firm]

    def clusters(self) -> np.ndarray:
        return self.regression.clusters(by_firm=bool(self.panel))

    def residuals(self) -> Residuals | None:
        if self.cluster_name is None:
            return None
        return Residuals(self.x, self.ols.residuals, self.regression.panel, bool(self.panel))


def coefficient_roles(
    names: Sequence[str], others: Role, prefix: str = ""
) -> list[tuple[str, Role]]:
    """The names and roles of some terms' coefficients. A formula calls its constant Intercept."""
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
    """Maximum likelihood. ``build`` makes the model, of these regressors or of fewer."""
    kind, model, restriction = chosen(covariance, cluster, "hessian"), build(regression), None
    if restricted is not None:
        smaller = build(regression.restricted_to(restricted))
        restriction = Restriction("restriction", smaller, _restrictions(model, smaller))
    inequalities = _monotonicity(model) if monotone else None
    return fit_likelihood(model, kind, inference, restriction, inequalities)


def _monotonicity(model: FormulaModel) -> Inequalities:
    surface = model.regression.surface(model.cost)
    if not (elasticities := surface.signed().values()):
        raise InputError("the formula has no input or price. Leave this out.", "monotone")
    places = [surface.names.index(name) for name in model.slopes]
    rows = np.vstack([np.c_[each.matrix[:, places], -each.constant] for each in elasticities])
    rows = np.unique(rows.round(10), axis=0)
    meaning = "no row has a negative elasticity"
    return Inequalities(model.slopes, rows[:, :-1], rows[:, -1], "monotone", meaning)


def _restrictions(model: FormulaModel, smaller: FormulaModel) -> list[Linear]:
    """The combinations of coefficients that the smaller formula cannot give any value but 0."""
    if len(smaller.slopes) >= len(model.slopes):
        raise InputError("leave out a term that varies within firms.", "restricted")
    if set(smaller.slopes) < set(model.slopes):
        left_out = [name not in smaller.slopes for name in model.slopes]
        combinations = np.eye(len(model.slopes))[left_out]
    else:  # another coding of the same columns
        spanned = model.ols.basis.T @ smaller.ols.basis
        combinations = null_space(spanned.T).T @ np.linalg.inv(model.ols.transform)
    functions = []
    for prefix in model.slope_prefixes():
        for weights in combinations:
            names = [prefix + name for name, w in zip(model.slopes, weights, strict=True) if w]
            functions.append(Linear(names, weights[weights != 0].tolist()))
    return functions
