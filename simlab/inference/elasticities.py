"""Elasticities, returns to scale and regularity, of any fit whose formula has translog(...)."""

import re

import numpy as np

from dgp.errors import listing
from simlab.data import formulas, translog
from simlab.data.columns import spread, with_columns
from simlab.estimate import Estimate
from simlab.inference.statistics import add_by_row
from simlab.inference.surface import Surface

# An elasticity or a curvature is on the wrong side of 0 if it is beyond this much rounding.
ROUNDING = 1e-7
# Homogeneity is in doubt if a free last price removes this share of the squared residuals.
SUSPICIOUS_GAIN = 0.5

_MARK_PRICES = (
    "For returns to scale, mark the prices, as in translog(y, prices(w1, w2, w3)). If they and the "
    "cost are already divided by a price, write prices(w1, w2, 1)."
)


def add_elasticities(estimate: Estimate, surface: Surface, formula: str) -> None:
    """A translog's elasticities are linear in the logs, so their mean is that at the mean logs."""
    coefficients, cost = surface.coefficients(estimate.params), surface.cost
    placed = np.array([[name == other for other in estimate.params] for name in surface.names])
    total = np.zeros(len(surface.data))
    total_slopes = np.zeros((len(surface.data), len(estimate.params)))
    for column, elasticity in surface.elasticities.items():
        values, slopes = elasticity.at(coefficients), elasticity.matrix @ placed
        add_by_row(estimate, f"elasticity[{column}]", values, slopes)
        if column in surface.quantities:
            total, total_slopes = total + values, total_slopes + slopes
    if not re.search(r"\b(log|ln)\(", left_side := formulas.cut(formula, "~")[0].strip()):
        estimate.notes = [
            f"The elasticities take {left_side} to be a log already. If it is not, they are wrong: "
            f"write log({left_side}).",
            *estimate.notes,
        ]
    if surface.prices and not cost:
        estimate.notes = [
            "The formula has prices, but inefficiency was taken to lower the response, as it does "
            "revenue. If the response is a cost, this fit is wrong: set cost (--cost).",
            *estimate.notes,
        ]
        return
    if cost and not surface.prices:
        estimate.notes = [*estimate.notes, _MARK_PRICES]
    elif total.any():
        add_by_row(estimate, "returns_to_scale", total, total_slopes, inverted=cost)
    if last_price := translog.numeraire(formula):
        _doubt_homogeneity(estimate, surface, last_price)
    if surface.columns and (cost or not surface.shares_response):  # else it is a distance function
        _add_regularity(estimate, surface, coefficients)


def _add_regularity(estimate: Estimate, surface: Surface, coefficients: np.ndarray) -> None:
    """Mark and count the rows at which the frontier is not as theory requires."""
    assert estimate._fitted and estimate.units is not None
    is_negative = {
        name: elasticity.at(coefficients) < -ROUNDING
        for name, elasticity in surface.signed().items()
    }
    broken = {"monotonicity": np.any(list(is_negative.values()), axis=0)}
    if surface.prices or not surface.cost:
        broken["curvature"] = _breaks_curvature(surface, coefficients)
    marks = {f"breaks_{name}": rows.astype(float) for name, rows in broken.items()}
    estimate.units = with_columns(
        estimate.units, spread(estimate._fitted.data.index, estimate._fitted.kept, marks)
    )
    counts = {name: int(np.sum(rows)) for name, rows in broken.items()}
    estimate.statistics = {
        **estimate.statistics,
        **{f"n_breaking_{name}": float(count) for name, count in counts.items()},
    }
    sentences, n_rows = [], len(surface.data)
    if counts["monotonicity"]:
        each = listing(f"{n} in {rows.sum():,}" for n, rows in is_negative.items() if rows.any())
        sentences.append(
            f"In {counts['monotonicity']:,} of {n_rows:,} rows an elasticity is negative, against "
            f"theory: that of {each}. To rule that out in a frontier, set monotone (--monotone)."
        )
    if counts.get("curvature"):
        shape = "concave in prices" if surface.cost else "quasi-concave in inputs"
        sentences.append(f"In {counts['curvature']:,} of {n_rows:,} rows the fit is not {shape}.")
    if sentences:
        estimate.notes = [*estimate.notes, " ".join(sentences)]


def _breaks_curvature(surface: Surface, coefficients: np.ndarray) -> np.ndarray:
    """In levels, the second derivatives have the signs of B + e e' - diag(e).

    Here e has the elasticities, and B their derivatives. Cost must be concave in every direction
    of the prices, and output only along an isoquant.
    """
    columns = surface.prices if surface.cost else surface.columns
    e = np.column_stack([surface.elasticities[name].at(coefficients) for name in columns])
    outer, identity = e[:, :, None] * e[:, None], np.eye(len(columns))
    bends = surface.second_derivatives(columns, coefficients) + outer - e[:, None] * identity
    if not surface.cost:
        along = identity - outer / np.maximum((e * e).sum(axis=1), ROUNDING**2)[:, None, None]
        bends = along @ bends @ along
    return np.asarray(np.linalg.eigvalsh(np.nan_to_num(bends))[:, -1] > ROUNDING)


def _doubt_homogeneity(estimate: Estimate, surface: Surface, last_price: str) -> None:
    """Prices that were already ratios have been divided again, which ruins the fit."""
    assert estimate._fitted
    terms = formulas.parse(f"log({last_price})", "formula", intercept=False)
    wider, squares = np.c_[surface.design, surface.table.matrix(terms, "formula")[0]], []
    for matrix in (surface.design, wider):
        basis = np.linalg.qr(matrix)[0]
        residuals = estimate._fitted.response - basis @ (estimate._fitted.response @ basis)
        squares.append(residuals @ residuals)
    if squares[1] < (1 - SUSPICIOUS_GAIN) * squares[0]:
        estimate.notes = [
            f"The data are far from homogeneous in these prices: a free effect of {last_price} "
            f"would remove {1 - squares[1] / squares[0]:.0%} of the squared residuals. If the cost "
            "and the prices are already divided by a price, end prices(...) with 1.",
            *estimate.notes,
        ]
