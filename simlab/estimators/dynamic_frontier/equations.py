"""The quasi-differenced equation of each period (Bhattacharyya, eq. 3.2), with its instruments.

Subtracting r_t = theta_t / theta_{t-1} times the period before removes the firm's effect:

    y_t = (1 + r_t - lambda_t) y_{t-1} - r_t (1 - lambda_{t-1}) y_{t-2}
          + lambda_t x_t'beta - r_t lambda_{t-1} x_{t-1}'beta + tau_t - r_t tau_{t-1}

Each period has a free intercept, so everything is centred within the period.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import orth

from dgp.errors import InputError, listing

Instruments = Literal["exogenous", "minimal", "predetermined", "lagged"]


class Lags(NamedTuple):
    """The lags of the output and of the inputs that serve as instruments."""

    of_y: tuple[int, ...]
    of_x: tuple[int, ...]


LAGS: dict[str, Lags] = {
    "minimal": Lags(of_y=(2, 3), of_x=(0, 1)),
    "exogenous": Lags(of_y=(2, 3), of_x=(0, 1, 2)),
    "predetermined": Lags(of_y=(2, 3, 4), of_x=(1, 2, 3)),
    "lagged": Lags(of_y=(2, 3, 4, 5), of_x=(2, 3, 4, 5)),
}
# A firm enters an equation if it has this many lags, which every set of instruments uses. Longer
# lags are used where the firm has them.
REQUIRED_LAGS = 3
# Among instruments of length 1, a singular value below this share of the largest is collinearity.
_RANK_TOLERANCE = 1e-10
# Stands in for the length of an instrument that is all zeros, so that it can divide.
_TINY = 1e-300


@dataclass(frozen=True)
class Equation:
    """One period's equation, on the firms that are seen in it and in the three before."""

    period: int
    firms: np.ndarray
    y: np.ndarray
    regressors: np.ndarray  # y_{t-1}, y_{t-2}, x_t, x_{t-1}
    instruments: np.ndarray  # orthonormal

    def residuals(self, slopes: np.ndarray) -> np.ndarray:
        """The residuals, which are tau_t - r_t tau_{t-1} if the slopes are right."""
        return self.y - self.regressors @ slopes


def reduced_form(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of eq. 3.2 at (beta, lambda_{t-1}, lambda_t, r_t), and their Jacobian.

    The paper's B_t omits the minus on the terms in x_{t-1}.
    """
    n_inputs = len(parameters) - 3
    beta = parameters[:n_inputs]
    earlier_speed, speed, ratio = parameters[n_inputs:]
    slopes = np.concatenate(
        [
            [1 + ratio - speed, -ratio * (1 - earlier_speed)],
            speed * beta,
            -ratio * earlier_speed * beta,
        ]
    )

    # The Jacobian has a row for each regressor, and a column for each parameter.
    y_lags, x_now, x_before = slice(0, 2), slice(2, 2 + n_inputs), slice(2 + n_inputs, None)
    by_earlier_speed, by_speed, by_ratio = range(n_inputs, n_inputs + 3)
    jacobian = np.zeros((len(slopes), len(parameters)))
    jacobian[y_lags, by_earlier_speed] = 0, ratio
    jacobian[y_lags, by_speed] = -1, 0
    jacobian[y_lags, by_ratio] = 1, earlier_speed - 1
    jacobian[x_now, :n_inputs] = speed * np.eye(n_inputs)
    jacobian[x_now, by_speed] = beta
    jacobian[x_before, :n_inputs] = -ratio * earlier_speed * np.eye(n_inputs)
    jacobian[x_before, by_earlier_speed] = -ratio * beta
    jacobian[x_before, by_ratio] = -earlier_speed * beta
    return slopes, jacobian


def build(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, labels: list[str], instruments: Instruments
) -> tuple[list[Equation], list[str]]:
    """The equation of each period that has enough firms, and a note on any periods left out.

    The arrays' axes are the firm, the calendar period and, for x, the input. ``seen`` marks where
    they have data, and ``labels`` names the periods.
    """
    lags = LAGS[instruments]
    equations = []
    firms_in_thin_periods = {}
    most_moments = 0
    for t in range(REQUIRED_LAGS, seen.shape[1]):
        firms = np.flatnonzero(seen[:, t - REQUIRED_LAGS : t + 1].all(axis=1))
        # Each source of instruments is an array, and the period to read from it.
        sources = [(y[:, :, None], t - lag) for lag in lags.of_y if lag <= t]
        sources += [(x, t - lag) for lag in lags.of_x if lag <= t]
        n_moments = sum(values.shape[2] for values, _ in sources) + 1  # with the intercept
        if len(firms) <= n_moments + 1:
            firms_in_thin_periods[t] = len(firms)
            most_moments = max(most_moments, n_moments)
            continue

        columns = np.column_stack(
            [y[firms, t], y[firms, t - 1], y[firms, t - 2], x[firms, t], x[firms, t - 1]]
        )
        columns -= columns.mean(axis=0)
        basis = _instrument_basis(sources, firms, seen)
        equations.append(Equation(t, firms, columns[:, 0], columns[:, 1:], basis))

    _require_unbroken_run(equations, firms_in_thin_periods, most_moments, labels)
    if not firms_in_thin_periods:
        return equations, []
    left_out = listing(labels[t] for t in firms_in_thin_periods)
    return equations, [f"Too few firms have the lags for {left_out}; left out."]


def _instrument_basis(
    sources: list[tuple[np.ndarray, int]], firms: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Orthonormal columns that span these firms' centred instruments."""
    columns = np.hstack(
        [_centred(values[firms, period], seen[firms, period]) for values, period in sources]
    )
    columns /= np.maximum(np.linalg.norm(columns, axis=0), _TINY)
    return np.asarray(orth(columns, _RANK_TOLERANCE))


def _centred(values: np.ndarray, is_present: np.ndarray) -> np.ndarray:
    """Columns less their means over the firms that are present, and 0 for the other firms."""
    means = values[is_present].sum(axis=0) / max(is_present.sum(), 1)
    return (values - means) * is_present[:, None]


def _require_unbroken_run(
    equations: list[Equation],
    firms_in_thin_periods: dict[int, int],
    most_moments: int,
    labels: list[str],
) -> None:
    """Check that some periods have equations, and that no period between them lacks one."""
    if not equations and not any(firms_in_thin_periods.values()):
        raise InputError(
            f"no firm is seen in {REQUIRED_LAGS + 1} periods in a row, which the lags need. Add "
            "periods, or use the static lee-schmidt.",
            "time",
        )
    if not equations:
        most_firms = max(firms_in_thin_periods.values())
        raise InputError(
            f"a period has up to {most_moments} moments but at most {most_firms} firms. Use "
            "fewer inputs, or the set 'minimal'.",
            "instruments",
        )

    first, last = equations[0].period, equations[-1].period
    gaps = [labels[t] for t in firms_in_thin_periods if first < t < last]
    if gaps:
        raise InputError(
            f"too few firms are seen in each of {listing(gaps)} and the {REQUIRED_LAGS} periods "
            "before, and a gap is never bridged. Fit the periods before and after the gap "
            "separately.",
            "time",
        )
