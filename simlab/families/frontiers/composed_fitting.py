"""Fits a model, and reports it with an honest status and with its intervals."""

import math
from collections.abc import Callable

import numpy as np

from dgp.errors import listing
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import Uncertainty
from simlab.families.frontiers.composed_model import Composed
from simlab.families.frontiers.composed_search import Solution, noiseless, solve
from simlab.families.frontiers.dependence import why_to_cluster
from simlab.families.regression import Regression, fit_and_test
from simlab.inference import parallel
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.likelihood_ratio import no_inefficiency_p_value
from simlab.inference.profile import ByProfile, Profile, profiled

# The likelihood is flat along a coordinate whose error is this many times its natural size.
FLAT = 40.0


def fit_composed(
    regression: Regression,
    build: Callable[[Regression], Composed],
    restricted: str | None,
    covariance: Covariance,
    cluster: str | None,
    inference: ByProfile,
) -> Estimate:
    """Maximum likelihood. ``build`` makes the model, of these regressors or of fewer."""
    kind = chosen(covariance, cluster, "hessian")

    def fit(rows: Regression) -> Estimate:
        fitted = Fit(build(rows))
        estimate = fitted.estimate(kind)
        if inference != "wald" and rows is regression:
            fitted.add_intervals(estimate, kind, inference)
        return estimate

    with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
        return fit_and_test(regression, restricted, fit)


class Fit:
    """A model at its maximum."""

    def __init__(self, model: Composed) -> None:
        self.model, self.solution = model, solve(model)
        self.point = self.solution.maximum.point
        self._noiseless = noiseless(model, self.point)

    def root(self, kind: Covariance) -> tuple[np.ndarray, float]:
        """Of the coordinates' covariance, with its degrees of freedom."""
        model, solution = self.model, self.solution
        if self._noiseless:
            return np.full((1, len(self.point)), math.nan), math.inf
        held = np.eye(len(self.point))[solution.held]
        return model.root(solution.maximum, kind, held, model.clusters(kind))

    def errors(self, kind: Covariance) -> Errors:
        """Those of parameters on a boundary are withheld."""
        model, (root, df) = self.model, self.root(kind)
        errors = Errors(model.names, root @ model.parameters(self.point)[1].T, model.limits, df=df)
        return errors.without(self._names_at(self.solution.held))

    def estimate(self, kind: Covariance) -> Estimate:
        """With Wald's intervals."""
        model, solution = self.model, self.solution
        params = dict(zip(model.names, model.parameters(self.point)[0].tolist(), strict=True))
        for name in solution.gone:
            for lost in (n for key in model.vanishing[name] for n in model.indices[key].names):
                params[lost] = 0.0 if lost == name else math.nan
        columns = model.predictions(model.at(self.point), solution.gone)
        boundaries = self._boundaries()
        estimate = Estimate(
            params=params,
            covariance=self.errors(kind),
            loglik=solution.maximum.loglik + model.constant,
            notes=[*boundaries.values(), *self._higher_edge()],
            status="boundary" if boundaries else "ok",
            boundary=list(boundaries),
            n_obs=model.n,
        )
        if not (solution.maximum.converged or self._noiseless):
            estimate.status, estimate.boundary = "not_converged", []
            estimate.notes = ["The search did not reach a maximum. Do not rely on it."]
        add_units(estimate, model, columns)
        _add_test(estimate, model, solution)
        return estimate

    def add_intervals(self, estimate: Estimate, kind: Covariance, inference: ByProfile) -> None:
        """Profiles for all but the slopes, whose errors are reliable."""
        parallel.onlooker().fitted(estimate)
        if inference == "auto" and kind in ("hessian", "bhhh"):
            kind = self._safer(estimate, kind)
        estimate._set_uncertainty(found := self.uncertainty(estimate, self.errors(kind), inference))
        self.widen_units(estimate, found)

    def widen_units(self, estimate: Estimate, uncertainty: Uncertainty) -> None:
        """Add to each row's interval, in squares, how far its u moves along the profiles."""
        model, units = self.model, estimate.units
        assert units is not None
        profiles = [curve for curve in uncertainty.curves.values() if isinstance(curve, Profile)]
        points = (point for profile in profiles for point in profile.farthest_points())
        moved = [model.predictions(model.at(point), ()) for point in points]
        own, ends = units[model.regression.table.kept], dict[str, np.ndarray]()
        for name in ("u", "u_persistent", "u_transient") if moved else ():
            if f"{name}_lower" in own:
                u, lower, upper = (own[name + end].to_numpy() for end in ("", "_lower", "_upper"))
                shifts = np.nan_to_num([0 * u, *(columns[name] - u for columns in moved)])
                lower = np.maximum(u - np.hypot(u - lower, shifts.min(axis=0)), 0)
                upper = u + np.hypot(upper - u, shifts.max(axis=0))
                stem = name.replace("u", "efficiency", 1)
                ends |= {f"{name}_lower": lower, f"{stem}_upper": np.exp(-lower)}
                ends |= {f"{name}_upper": upper, f"{stem}_lower": np.exp(-upper)}
        if ends:
            rows = model.regression.units(ends)
            estimate.units = units.assign(**{name: rows[name].to_numpy() for name in ends})

    def uncertainty(self, estimate: Estimate, errors: Errors, inference: ByProfile) -> Uncertainty:
        """The profiles are stretched where ``errors`` exceed those that the likelihood implies."""
        model, maximum = self.model, self.solution.maximum
        df = min(errors.df, max(model.n_free - len(model.names), 1))
        slopes = {n for k, i in model.indices.items() if k.endswith("frontier") for n in i.names}
        regular = inference == "auto" and not np.isnan(errors.root).any()
        names = [
            name
            for name in model.names
            if not math.isnan(estimate.params[name]) and estimate.status != "not_converged"
            if not (regular and name in slopes) or name.endswith("Intercept")
        ]
        # No search moves away from a scale of 0, so each also starts from inside.
        inner = self._inner() if estimate.status == "boundary" else None
        lost = [name for name in model.names if math.isnan(estimate.params[name])]
        root = np.where(np.isin(model.names, lost), math.nan, errors.root)
        errors = Errors(model.names, root, errors.limits, errors.withheld, df)
        usual = self.errors("hessian")
        return profiled(model, self.point, maximum.loglik, names, errors, usual, inner)

    def _inner(self) -> np.ndarray:
        model, inner = self.model, self.point.copy()
        if len(model.inefficiencies):
            return model.start()
        for name in (*self.solution.gone, *self._noiseless):  # a start may have other labels
            inner[model.places[name]] = -1.0
        return inner

    def _safer(self, estimate: Estimate, kind: Covariance) -> Covariance:
        model = self.model
        if why := why_to_cluster(
            model.regression, model.x, model.y, bool(model.panel), self.errors
        ):
            estimate.notes = [*estimate.notes, why]
            return "cluster"
        return kind if model.weights is None else "sandwich"

    def _names_at(self, marked: np.ndarray) -> list[str]:
        model = self.model
        keys = (key for key, place in model.places.items() if marked[place].any())
        return [name for key in keys for name in model.indices[key].names]

    def _boundaries(self) -> dict[str, str]:
        """The name of each that the fit is on, and a note on it."""
        model, solution, found = self.model, self.solution, {}
        for name in sorted(solution.gone):
            found[f"{name} = 0"] = f"The maximum is at {name} = 0. {_MEANINGS[name[-7:]]}"
        for name in self._noiseless:
            found[f"{name} = 0"] = (
                f"The likelihood keeps rising as {name} falls toward 0, a frontier without noise. "
                "The search stops just short of that, and the usual standard errors do not hold."
            )
        lost = [key for name in solution.gone for key in model.vanishing[name]] + self._noiseless
        explained = {name for key in lost for name in model.indices[key].names}
        if limited := [name for name in self._names_at(solution.held) if name not in explained]:
            found["a limit of the search"] = (
                f"The likelihood keeps rising up to the search's limit on {listing(limited)}, so "
                "the data do not determine that. Prefer a simpler model."
            )
        elif not self._noiseless and self._is_flat():
            found["a flat likelihood"] = (
                "The likelihood is flat here: some parameters are not identified."
            )
        return found

    def _is_flat(self) -> bool:
        """Newton's method settles at once, unless it is on a long curved ridge."""
        root, gradient = self.root("hessian")[0], self.solution.maximum.height.derivatives()[0]
        step = np.linalg.norm(root @ gradient)  # Newton's next, in standard errors
        return not (step < 1e-3 and np.linalg.norm(root, axis=0).max() < FLAT)

    def _higher_edge(self) -> list[str]:
        highest = self.solution.highest
        note = (
            f"The log-likelihood is higher on an edge of the model: it reaches "
            f"{highest + self.model.constant:.2f} or more at sigma_v = 0. This fit is the highest "
            "maximum away from that edge, where a few extreme rows decide the estimates."
        )
        return [note] * (highest > self.solution.maximum.loglik + 0.01)


def add_units(estimate: Estimate, model: Composed, columns: dict[str, np.ndarray]) -> None:
    """Add the rows' predictions, and the mean over firms of each kind of efficiency."""
    regression, panel = model.regression, model.panel
    if model.within and panel:
        slopes = np.array([estimate.params.get(name, 0.0) for name in regression.names])
        columns["effect"] += panel.means(regression.y - regression.x @ slopes)[panel.firm]
    means = {
        f"mean_{name}": float((panel.means(values) if panel else values).mean())
        for name, values in columns.items()
        if name.startswith("efficiency") and not name.endswith(("lower", "upper"))
    }
    estimate.statistics = {**means, **estimate.statistics}
    estimate.units, estimate._fitted = (
        regression.units(columns),
        model.fitted(estimate.params, columns),
    )
    estimate._is_of_deviations = model.within and not model.has_dummies
    estimate._n_parameters = len(model.names) + model.has_dummies * model.n_firms


def _add_test(estimate: Estimate, model: Composed, solution: Solution) -> None:
    if not model.inefficiencies:
        return
    ratio = max(2 * (solution.maximum.loglik - solution.efficient), 0.0)
    ratio *= not solution.gone.issuperset(model.inefficiencies)
    keys = (key for name in model.inefficiencies for key in model.vanishing[name])
    df = sum(len(model.indices[key].names) for key in keys)
    estimate.statistics = {**estimate.statistics, "lr_no_inefficiency": ratio}
    estimate.p_values = {"no_inefficiency": no_inefficiency_p_value(ratio, df)}


_MEANINGS = {
    "sigma_u": "The residuals show no trace of this inefficiency. That is common in small samples "
    "even when firms are inefficient, so it does not show that they are efficient. Check that the "
    "frontier is of the right kind (cost).",
    "sigma_w": "Firms differ in nothing that lasts, except any persistent inefficiency.",
    "sigma_h": "The firms' lasting differences are not skewed as inefficiency would make them. "
    "With few firms that is common even when some are persistently inefficient.",
}
