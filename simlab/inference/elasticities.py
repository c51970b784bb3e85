"""Elasticities, returns to scale and regularity, of any fit whose formula has translog(...).

A frontier is *regular* where it has the monotonicity and curvature that theory requires.
"""

import re

import numpy as np

from dgp.errors import listing
from simlab.data import formulas, translog
from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.inference.statistics import add_by_row
from simlab.inference.surface import Surface

# An elasticity or a curvature comes from differences, so it counts as being on the wrong side of 0
# only if it is beyond this much rounding.
ROUNDING = 1e-7
# Homogeneity is in doubt if a free last price removes this share of the squared residuals. The
# share is large because the note is meant for a mistake in the formula, not for a mild misfit.
SUSPICIOUS_GAIN = 0.5

_MARK_PRICES = (
    "For returns to scale, mark the prices, as in translog(y, prices(w1, w2, w3)). If they and the "
    "cost are already divided by a price, write prices(w1, w2, 1)."
)
_SET_COST = (
    "The formula has prices, but inefficiency was taken to lower the response, as it does "
    "revenue. If the response is a cost, this fit is wrong: set cost (--cost)."
)


def add_elasticities(estimate: Estimate, surface: Surface, formula: str) -> None:
    """Add each row's elasticities and returns to scale, their means, and notes on regularity.

    A translog's elasticities are linear in the logs, so their mean is their value at the mean logs.
    """
    coefficients = surface.coefficients(estimate.params)
    total, total_gradients = _add_each_elasticity(estimate, surface, coefficients)

    _note_unlogged_response(estimate, formula)
    if surface.prices and not surface.cost:
        estimate.notes = [_SET_COST, *estimate.notes]
        return

    if surface.cost and not surface.prices:
        estimate.notes = [*estimate.notes, _MARK_PRICES]
    elif total.any():
        add_by_row(estimate, "returns_to_scale", total, total_gradients, inverted=surface.cost)

    if last_price := translog.numeraire(formula):
        _note_lack_of_homogeneity(estimate, surface, last_price)

    is_distance_function = surface.shares_response and not surface.cost
    if surface.columns and not is_distance_function:
        _add_regularity(estimate, surface, coefficients)


def _add_each_elasticity(
    estimate: Estimate, surface: Surface, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add them all, and return each row's sum over the quantities, with that sum's gradient."""
    term_is_parameter = np.array(
        [[term == parameter for parameter in estimate.params] for term in surface.names]
    )
    total = np.zeros(len(surface.data))
    total_gradients = np.zeros((len(surface.data), len(estimate.params)))
    for column, elasticity in surface.elasticities.items():
        values = elasticity.values(coefficients)
        gradients = elasticity.matrix @ term_is_parameter
        add_by_row(estimate, f"elasticity[{column}]", values, gradients)
        if column in surface.quantities:
            total = total + values
            total_gradients = total_gradients + gradients
    return total, total_gradients


def _note_unlogged_response(estimate: Estimate, formula: str) -> None:
    left_side = formulas.cut(formula, "~")[0].strip()
    if not re.search(r"\b(log|ln)\(", left_side):
        note = (
            f"The elasticities take {left_side} to be a log already. If it is not, they are wrong: "
            f"write log({left_side})."
        )
        estimate.notes = [note, *estimate.notes]


def _add_regularity(estimate: Estimate, surface: Surface, coefficients: np.ndarray) -> None:
    """Mark and count the rows at which the frontier is not as theory requires."""
    fitted = estimate._fitted
    assert fitted and estimate.units is not None
    is_negative = {
        name: elasticity.values(coefficients) < -ROUNDING
        for name, elasticity in surface.nonnegative_elasticities().items()
    }
    breaks = {"monotonicity": np.any(list(is_negative.values()), axis=0)}
    if surface.prices or not surface.cost:
        breaks["curvature"] = _breaks_curvature(surface, coefficients)

    marks = {f"breaks_{condition}": rows.astype(float) for condition, rows in breaks.items()}
    estimate.units = with_columns(estimate.units, spread(fitted.data.index, fitted.kept, marks))

    counts = {condition: int(np.sum(rows)) for condition, rows in breaks.items()}
    statistics = {f"n_breaking_{condition}": float(count) for condition, count in counts.items()}
    estimate.statistics = {**estimate.statistics, **statistics}

    if note := _regularity_note(surface, counts, is_negative):
        estimate.notes = [*estimate.notes, note]


def _regularity_note(
    surface: Surface, counts: dict[str, int], is_negative: dict[str, np.ndarray]
) -> str:
    """Say how many rows break each condition. The note is empty if none does."""
    n_rows = len(surface.data)
    sentences = []
    if counts["monotonicity"]:
        by_column = listing(
            f"{name} in {rows.sum():,}" for name, rows in is_negative.items() if rows.any()
        )
        sentences.append(
            f"In {counts['monotonicity']:,} of {n_rows:,} rows an elasticity is negative, against "
            f"theory: that of {by_column}. To rule that out in a frontier, set monotone "
            "(--monotone)."
        )
    if counts.get("curvature"):
        shape = "concave in prices" if surface.cost else "quasi-concave in inputs"
        sentences.append(f"In {counts['curvature']:,} of {n_rows:,} rows the fit is not {shape}.")
    return " ".join(sentences)


def _breaks_curvature(surface: Surface, coefficients: np.ndarray) -> np.ndarray:
    """Mark the rows at which cost is not concave in prices, or output not quasi-concave in inputs.

    In levels, the second derivatives have the signs of B + e e' - diag(e), where e has the
    elasticities and B their derivatives. Cost must be concave in every direction of the prices, and
    output only along an isoquant.
    """
    columns = surface.prices if surface.cost else surface.columns
    e = np.column_stack([surface.elasticities[name].values(coefficients) for name in columns])
    identity = np.eye(len(columns))
    outer = e[:, :, None] * e[:, None]
    hessians = surface.second_derivatives(columns, coefficients) + outer - e[:, None] * identity

    if not surface.cost:
        squared_lengths = np.maximum((e * e).sum(axis=1), ROUNDING**2)
        onto_isoquant = identity - outer / squared_lengths[:, None, None]
        hessians = onto_isoquant @ hessians @ onto_isoquant

    largest_eigenvalues = np.linalg.eigvalsh(np.nan_to_num(hessians))[:, -1]
    return np.asarray(largest_eigenvalues > ROUNDING)


def _note_lack_of_homogeneity(estimate: Estimate, surface: Surface, last_price: str) -> None:
    """Warn if the data are far from homogeneous in the prices.

    The likely cause is that prices which were already ratios have been divided again, which ruins
    the fit.
    """
    assert estimate._fitted
    response = estimate._fitted.response
    terms = formulas.parse(f"log({last_price})", "formula", intercept=False)
    log_price, _ = surface.table.matrix(terms, "formula")

    homogeneous_ssr = _sum_of_squared_residuals(response, surface.design)
    free_ssr = _sum_of_squared_residuals(response, np.c_[surface.design, log_price])
    if free_ssr < (1 - SUSPICIOUS_GAIN) * homogeneous_ssr:
        note = (
            f"The data are far from homogeneous in these prices: a free effect of {last_price} "
            f"would remove {1 - free_ssr / homogeneous_ssr:.0%} of the squared residuals. If the "
            "cost and the prices are already divided by a price, end prices(...) with 1."
        )
        estimate.notes = [note, *estimate.notes]


def _sum_of_squared_residuals(response: np.ndarray, regressors: np.ndarray) -> float:
    basis = np.linalg.qr(regressors).Q
    residuals = response - basis @ (response @ basis)
    return float(residuals @ residuals)
