"""What DEA says of its own limits. The figures are from experiments/coverage/hulls.toml."""

import numpy as np

from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.estimators.dea.second_stage import SCALE, SecondStage
from simlab.families.hulls.quantities import Quantities

COVERAGE_OF_ROWS = (
    "In simulations of 100 firms without noise, the rows' 95% intervals held the truth for 91% to "
    "94% of firms. With a little noise that fell to 57%."
)
_COVERAGE_OF_STAGE = (
    "A positive delta means less efficiency. In simulations of 100 firms, the second stage's 95% "
    "bootstrap intervals held a true slope in 90% to 97% of samples, but in 85% for the double "
    f"algorithm with five inputs and outputs. Those of its intercept and of {SCALE} held the truth "
    "in only 64% to 95%."
)
_EXPONENTIAL_LIMIT = (
    "The distances from the hull fall off like an exponential, or more slowly, so the second "
    f"stage's likelihood keeps rising with {SCALE}. Use only its coefficients' signs, and the "
    "ratios between them."
)


def on_scores(quantities: Quantities, by_row: dict[str, np.ndarray]) -> list[str]:
    """The notes on a fit's scores. ``by_row`` has the columns of its ``units``."""
    notes = [
        "A hull lies inside the true frontier, so without noise it overstates efficiency. It "
        "also counts all noise as inefficiency. The standard error allows for neither."
    ]
    if quantities.panel and quantities.panel.n_firms < len(quantities.index):
        notes.append(
            "All periods form one hull, and the intervals take a firm's rows as independent, so "
            "they may be too short."
        )
    if "super_efficiency" in by_row:
        is_infeasible = np.isnan(by_row["super_efficiency"])
        if is_infeasible.any():
            rows = name_rows(quantities.index, is_infeasible)
            notes.append(
                f"The program for super-efficiency is infeasible in {rows}: no mix of the other "
                "firms matches the quantities that are held. That score is left empty."
            )
    return notes


def describe_second_stage(estimate: Estimate, stage: SecondStage) -> None:
    """Give a fit the second stage's notes, its status, and the roles of its parameters."""
    intercept, *effects, _sigma = stage.params
    estimate._roles = {intercept: "level", **dict.fromkeys(effects, "effect")}
    estimate.notes = [*estimate.notes, _COVERAGE_OF_STAGE]
    if not stage.maximum.converged:
        estimate.status = "not_converged"
    elif stage.is_on_limit:
        estimate.status = "boundary"
        estimate.boundary = ["an exponential second stage"]
        estimate.notes = [*estimate.notes, _EXPONENTIAL_LIMIT]
