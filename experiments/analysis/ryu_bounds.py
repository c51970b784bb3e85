"""The information bound on each standard deviation of Ryu's Simulation I, beside the SDs.

The information is the mean outer product of the scores at the truth, over many independent firms.
Reads results/reference/ryu/verdicts.csv and writes bounds.csv next to it.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from dgp import cost_system
from dgp.copulas import theta_limit
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.families.cost_systems.equations import Labels, Rows
from simlab.families.cost_systems.roles import column_roles
from simlab.families.cost_systems.system import CostSystem
from simlab.study.loader import load_study

FIRMS = 200_000
FOLDER = Path("results/reference/ryu")


def own_point(model, truth):
    """The model's coordinates for the covariances of xi and nu and for theta."""
    parts, size = [], model.n_shares
    for block in (model.xi, model.nu):
        scales = np.array([truth[name] for name in block.names[:size]])
        correlations = np.where(np.eye(size), 1, truth[block.names[-1]])
        parts.append(block.point(np.outer(scales, scales) * correlations))
    theta = np.array([truth[f"theta_1{j + 2}"] for j in range(size)])
    return np.concatenate([*parts, theta / theta_limit("A", truth.get("rho_xi", 0.0))])


def bounds(settings):
    """For the study's N: the bound, and the bound were sigma_u known."""
    large = settings | {"n": FIRMS, "draws": "random"}
    sample = cost_system.simulate(np.random.default_rng(0), **large)
    roles = column_roles(sample.data, "cost", None, None, None)
    system = CostSystem(Rows(sample.data, roles, Labels()))
    model, truth = APSModel(system, "A"), sample.truth
    input_point = own_point(model, truth)
    coordinates = np.linalg.solve(system.to_coefficients, [truth[name] for name in system.names])
    sigmas = np.array([truth["sigma_v"], truth["sigma_u"]])
    scores = model.firm_scores(coordinates, sigmas, input_point)[1]
    values, jacobian = model.input_parameters(input_point)
    k = len(coordinates)
    scores[:, :k] = scores[:, :k] @ np.linalg.inv(system.to_coefficients)
    scores[:, k + 2 :] = scores[:, k + 2 :] @ np.linalg.inv(jacobian)
    names = [*system.names, "sigma_v", "sigma_u", *values]
    information = pd.DataFrame(scores.T @ scores * settings["n"] / len(scores), names, names)
    matrices = {
        "bound": information,
        "bound_if_sigma_u_known": information.drop(index="sigma_u", columns="sigma_u"),
    }
    return pd.DataFrame(
        {key: pd.Series(np.diag(np.linalg.inv(m)) ** 0.5, m.index) for key, m in matrices.items()}
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cells = load_study("ryu").cells
    by_cell = {cell.index: bounds(cell.settings) for cell in cells}
    cell_bounds = pd.concat(by_cell, names=["cell", "parameter"])
    sds = pd.read_csv(FOLDER / "verdicts.csv").query(
        "measure == 'sd' and estimator == 'aps-cost-system'"
    )
    table = sds[["table", "cell", "parameter", "published", "ours"]].join(
        cell_bounds, on=["cell", "parameter"]
    )
    table.round(5).to_csv(FOLDER / "bounds.csv", index=False)
