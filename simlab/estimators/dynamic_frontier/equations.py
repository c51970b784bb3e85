"""The quasi-differenced equation of each period (Bhattacharyya, eq. 3.2), with its instruments.

Each period has a free intercept, so everything is centred within the period.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import orth

from dgp.errors import InputError, listing

Instruments = Literal["exogenous", "minimal", "predetermined", "lagged"]

# The lags of y and of x in each set. Those past DEPTH are used where a firm has them.
LAGS: dict[str, tuple[tuple[int, ...], tuple[int, ...]]] = {
    "minimal": ((2, 3), (0, 1)),
    "exogenous": ((2, 3), (0, 1, 2)),
    "predetermined": ((2, 3, 4), (1, 2, 3)),
    "lagged": ((2, 3, 4, 5), (2, 3, 4, 5)),
}
DEPTH = 3


@dataclass(frozen=True)
class Equation:
    """One period, on the firms that are seen in it and in the three before."""

    period: int
    firms: np.ndarray
    y: np.ndarray
    regressors: np.ndarray  # y_{t-1}, y_{t-2}, x_t, x_{t-1}
    instruments: np.ndarray  # orthonormal

    def residuals(self, slopes: np.ndarray) -> np.ndarray:
        """tau_t - r_t tau_{t-1}, if the slopes are right."""
        return self.y - self.regressors @ slopes


def reduced_form(local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of eq. 3.2 at (beta, lambda_{t-1}, lambda_t, r_t), and their derivatives.

    The paper's B_t omits the minus on the terms in x_{t-1}.
    """
    beta, (before, now, ratio), m = local[:-3], local[-3:], len(local) - 3
    slopes = np.concatenate(
        [[1 + ratio - now, -ratio * (1 - before)], now * beta, -ratio * before * beta]
    )
    jacobian = np.zeros((len(slopes), len(local)))
    jacobian[:2, m:] = [[0, -1, 1], [ratio, 0, before - 1]]
    jacobian[2:, :m] = np.vstack([now * np.eye(m), -ratio * before * np.eye(m)])
    jacobian[2 : 2 + m, m + 1] = beta
    jacobian[2 + m :, m], jacobian[2 + m :, m + 2] = -ratio * beta, -before * beta
    return slopes, jacobian


def build(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, labels: list[str], choice: Instruments
) -> tuple[list[Equation], list[str]]:
    """The equations, and notes on what is left out. Arrays are (firm, calendar period, ...)."""
    y_lags, x_lags = LAGS[choice]
    equations, thin, needed = [], {}, 0
    for t in range(DEPTH, seen.shape[1]):
        firms = np.flatnonzero(seen[:, t - DEPTH : t + 1].all(axis=1))
        sources = [(y[:, :, None], lag) for lag in y_lags] + [(x, lag) for lag in x_lags]
        sources = [(values, t - lag) for values, lag in sources if lag <= t]
        count = sum(values.shape[2] for values, _ in sources) + 1
        if len(firms) <= count + 1:
            thin[t], needed = len(firms), max(needed, count)
            continue
        blocks = [_centred(values[firms, s], seen[firms, s]) for values, s in sources]
        scaled = np.hstack(blocks)
        scaled /= np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
        columns = np.column_stack(
            [y[firms, t], y[firms, t - 1], y[firms, t - 2], x[firms, t], x[firms, t - 1]]
        )
        columns -= columns.mean(axis=0)
        equations.append(Equation(t, firms, columns[:, 0], columns[:, 1:], orth(scaled, 1e-10)))
    if not any(thin.values()) and not equations:
        raise InputError(
            f"no firm is seen in {DEPTH + 1} periods in a row, which the lags need. Add periods, "
            "or use the static lee-schmidt.",
            "time",
        )
    if not equations:
        raise InputError(
            f"a period has up to {needed} moments but at most {max(thin.values())} firms. Use "
            "fewer inputs, or the set 'minimal'.",
            "instruments",
        )
    if inside := [labels[t] for t in thin if equations[0].period < t < equations[-1].period]:
        raise InputError(
            f"too few firms are seen in each of {listing(inside)} and the {DEPTH} periods before, "
            "and a gap is never bridged. Fit the periods before and after the gap separately.",
            "time",
        )
    left_out = listing(labels[t] for t in thin)
    return equations, [f"Too few firms have the lags for {left_out}; left out."] if thin else []


def _centred(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    return (values - values[present].sum(axis=0) / max(present.sum(), 1)) * present[:, None]
