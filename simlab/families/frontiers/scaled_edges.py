"""The edges that are special to the frontier e = v + g u; see ``scaled_form``.

Each function returns the edges of one kind that a point is on: none, or one.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dgp.errors import listing
from simlab.families.frontiers import heavy_noise
from simlab.families.frontiers.model import spans_constant
from simlab.families.frontiers.no_noise import noise_edge
from simlab.families.frontiers.scaled_errors import LEAST_LOG_SIGMA
from simlab.families.frontiers.scaled_form import EXPONENTIAL_LIMIT, INEFFICIENCY, SPREAD
from simlab.families.frontiers.scaled_starts import ScaledStarts
from simlab.inference.likelihood import ON_LIMIT
from simlab.likelihood.edges import Edge, Standing

# Past these values of mu / sigma_u, the truncated normal is an exponential, or a normal.
EXPONENTIAL_RATIO = -300.0
NORMAL_RATIO = 5.0
# With a mean of u that is this many times the residuals' spread, its path is all but straight.
STRAIGHT_PATH = 20.0

# A row is on the frontier if its error is less than this many times the noise that counts as none.
ON_FRONTIER = 10
# A row whose log density is this high without noise is fitted exactly, which proves nothing.
SPIKE_LOG_DENSITY = math.log(300)

# Inefficiency is confined to a few rows if it rests on fewer than this many, or than this share.
FEW_ROWS = 6.0
FEW_ROWS_SHARE = 0.015
# In a small sample even that many are not few, so they must also be less than this share of it.
MOST_FEW_ROWS_SHARE = 1 / 8


def edges_at(model: ScaledStarts, point: np.ndarray, absent: Collection[str]) -> list[Edge]:
    """All the special edges that a point is on, when the parts in ``absent`` have vanished."""
    edges = _no_noise(model, point) + _limits_of_tails(model, point)
    if INEFFICIENCY in absent:
        return edges

    if (model.form.terms or model.path) and not model.is_plain:
        edges += _confinement(model, point)
    edges += _step_in_time(model, point)
    if model.has_mu:
        has_spread = SPREAD not in absent
        exponential = _exponential_limit(model, point) if has_spread else []
        edges += exponential or _normal_limit(model, point, has_spread)
    elif model.is_plain and not absent and not edges and model.at_edge(point):
        note = "With so large a rate of decay, inefficiency is confined to the first period."
        edges.append(replace(model.part("sigma_u", note).edge(), withheld=["sigma_u"]))
    return edges


def _no_noise(model: ScaledStarts, point: np.ndarray) -> list[Edge]:
    log_noise = model.indices["sigma_v"].at(point[model.places["sigma_v"]])
    is_noiseless = log_noise < model.noiseless_log_scale()
    if not is_noiseless.any():
        return []

    indices = model.indices_at(point)
    if np.ndim(log_noise) and not model.panel:  # rows far inside the frontier need no noise
        errors = model.y - indices["frontier"]
        is_on_frontier = errors < ON_FRONTIER * math.exp(model.noiseless_log_scale())
        if not (is_noiseless & is_on_frontier).any():
            return []

    logliks, _ = model.evaluate(indices)
    rows_per_firm = model.panel.sizes if model.panel else 1.0
    highest_log_density = (logliks / rows_per_firm).max() + model.smallest_log_scale()
    mean_other = float(np.mean(indices.get("other", 0.0)))
    if highest_log_density > SPIKE_LOG_DENSITY or model.law.has_pole(mean_other):
        return [noise_edge(model, standing=Standing.SPURIOUS)]

    # Each row's u is then known, so what explains it is estimated as in any regular model.
    regular = _effects_on_u(model) if model.is_exact and not model.is_plain else []
    return [noise_edge(model, regular=regular)]


def _effects_on_u(model: ScaledStarts) -> list[str]:
    """The names of the coefficients by which terms or time move u."""
    names = []
    for key in ("sigma_u", "other", "path"):
        if key in model.indices:
            names += [name for name, role in model.indices[key].roles if role == "effect"]
    return names


def _limits_of_tails(model: ScaledStarts, point: np.ndarray) -> list[Edge]:
    """The two limits of Student's t noise. Its coordinate is 1 / df."""
    if not model.form.has_heavy_noise:
        return []
    place = model.places[heavy_noise.DF_KEY].start
    if point[place] < model.box.low[place] + ON_LIMIT:
        label = "normal noise"
        note = "The noise has no heavier tails than the normal, so noise_df is as large as can be."
    elif point[place] > model.box.high[place] - ON_LIMIT:
        label = "the heaviest tails"
        note = (
            f"The noise has such heavy tails that noise_df is at its limit of "
            f"{heavy_noise.FEWEST_DF}, and sigma_v says little. Look for errors in the data."
        )
    else:
        return []
    return [Edge(label, note, withheld=[heavy_noise.DF_KEY], fixed_coordinates=[place])]


def _confinement(model: ScaledStarts, point: np.ndarray) -> list[Edge]:
    """Steep effects can give a few extreme rows their own inefficiency, and the rest none."""
    indices = model.indices_at(point)
    log_sigma = np.maximum(indices["sigma_u"], LEAST_LOG_SIGMA)
    firm_means, _ = model.law.moments(log_sigma, indices.get("other", 0.0))
    means = np.broadcast_to(model.per_row(firm_means) * model.weight_of_u(indices), model.n_obs)

    effective_rows = means.sum() ** 2 / (means @ means)
    few_rows = min(max(FEW_ROWS, FEW_ROWS_SHARE * model.n_obs), MOST_FEW_ROWS_SHARE * model.n_obs)
    if not effective_rows < few_rows:
        return []
    note = (
        f"Nearly all of the inefficiency is in about {effective_rows:.0f} row(s), whose terms are "
        "extreme. The effects of those terms say no more than that these rows are outliers."
    )
    return [Edge("inefficiency in a few rows", note, standing=Standing.FRAGILE)]


def _step_in_time(model: ScaledStarts, point: np.ndarray) -> list[Edge]:
    if not (model.path and model.path.is_step(model.indices_at(point)["path"])):
        return []
    note = (
        "The path of inefficiency is all but a step in time. The data determine when it "
        "jumps, but not eta1 and eta2. Prefer the exponential decay, or period dummies."
    )
    withheld = model.path.index.names
    return [Edge("a step in time", note, withheld=withheld, standing=Standing.FRAGILE)]


def _mu_over_sigma(model: ScaledStarts, point: np.ndarray) -> np.ndarray:
    indices = model.indices_at(point)
    return indices["other"] * np.exp(-indices["sigma_u"])


def _exponential_limit(model: ScaledStarts, point: np.ndarray) -> list[Edge]:
    """The truncated normal has become an exponential, as mu has fallen and sigma_u grown."""
    ratios = _mu_over_sigma(model, point)
    sigma_level = model.places["sigma_u"].start
    is_at_limit = point[sigma_level] > EXPONENTIAL_LIMIT - ON_LIMIT and np.mean(ratios) < 0
    if not (is_at_limit or np.max(ratios) < EXPONENTIAL_RATIO):
        return []
    withheld = [model.indices["sigma_u"].names[0], *model.indices["other"].names]
    note = (
        "The likelihood keeps rising as the mean of u before truncation falls, toward an "
        f"exponential distribution. The data determine the frontier, the efficiencies and "
        f"the sign of each effect, but not the sizes of {listing(withheld)}."
    )
    return [
        Edge("the exponential limit of u", note, withheld=withheld, fixed_coordinates=[sigma_level])
    ]


def _normal_limit(model: ScaledStarts, point: np.ndarray, has_spread: bool) -> list[Edge]:
    """The truncated normal has become a normal, whose mean is confounded with the intercept."""
    if np.min(_mu_over_sigma(model, point)) < NORMAL_RATIO:
        return []
    # The curvature of a path tells the level of u from the intercept, until that path is straight.
    first_of_mu = model.places["other"].start
    is_straight = not model.path or point[first_of_mu] > STRAIGHT_PATH
    has_intercept = model.within or spans_constant(model.x_means)
    if not (has_intercept and is_straight):
        return []

    mu = model.indices["other"]
    constant_term = 0 if mu.matrix is None else int(np.abs(mu.matrix.mean(axis=0)).argmax())
    withheld = [name for name, role in model.indices["frontier"].roles if role == "level"]
    withheld.append(mu.names[constant_term])
    fixed_places = [first_of_mu + constant_term]
    if model.path:
        withheld += model.path.index.names

    has_scale_terms = bool(model.form.terms - {"determinants"})
    if has_spread and not (model.panel or has_scale_terms):  # two normals cannot be told apart
        withheld += [model.indices[key].names[0] for key in ("sigma_u", "sigma_v")]
        fixed_places.append(model.places["sigma_u"].start)
    note = (
        "The truncation of u no longer binds, so the level of inefficiency cannot be told "
        "from the intercept. Use the efficiencies only to rank firms."
    )
    return [Edge("the normal limit of u", note, withheld=withheld, fixed_coordinates=fixed_places)]
