"""What the cost and production systems share: two kinds of inefficiency, linked by a copula.

Technical inefficiency u is half-normal. Each input but the first has a normal allocative error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dgp.copulas import APSCopula, _require_positive_definite
from dgp.draws import correlation_matrix
from dgp.errors import InputError
from dgp.translog import pair_names

# The number of correlations among the errors grows with the square of the number of inputs.
MAX_INPUTS = 10
# A fit may end at a singular matrix of correlations, which has no Cholesky factor.
MAX_CORRELATION = 1 - 1e-9
# By default the thetas are equal and add up to this, as in Ryu's designs for 2 and 3 inputs.
_DEFAULT_THETA_SUM = 0.4


class LinkedErrors(NamedTuple):
    """Draws of both kinds of inefficiency at scale 1, and the share whose tilt was clipped."""

    technical: np.ndarray
    allocative: np.ndarray
    clipped_share: float


def draw_linked_errors(copula: APSCopula, uniforms: np.ndarray) -> LinkedErrors:
    """Turn independent uniforms, with a column for each input, into draws of the errors."""
    omega = copula.inverse_rosenblatt(uniforms)
    technical_ranks, allocative_ranks = omega[:, 0], omega[:, 1:]
    is_clipped = np.abs(copula.tilt(allocative_ranks, clip=False)) > 1
    return LinkedErrors(
        technical=-ndtri((1 - technical_ranks) / 2),
        allocative=ndtri(allocative_ranks),
        clipped_share=float(np.mean(is_clipped)),
    )


def expand_setting(key: str, value: float | list[float], count: int) -> np.ndarray:
    """Return ``count`` values of the setting ``key``, which has one for all or one for each."""
    values = np.atleast_1d(np.asarray(value, dtype=float))
    if len(values) not in (1, count):
        raise InputError(f"{len(values)} values do not fit this many inputs. Give {count}.", key)
    return np.resize(values, count)


def expand_thetas(theta: float | list[float] | None, n_errors: int) -> list[float]:
    """Return the copula's theta for each allocative error, from the setting or by default."""
    if theta is None:
        theta = _DEFAULT_THETA_SUM / n_errors
    return expand_setting("theta", theta, n_errors).tolist()


def expand_correlations(key: str, value: float | list[float], n_errors: int) -> list[float]:
    """Return a correlation for each pair of errors, from the setting ``key``.

    A single value is the correlation of neighbours, and its powers are those of pairs further
    apart. Unlike one value for all pairs, that is possible for any number of errors.
    """
    rows, columns = np.triu_indices(n_errors, 1)
    if n_errors == 1:
        correlations = []
    elif np.size(value) == 1:
        neighbour_correlation = np.ravel(value)[0]
        correlations = (neighbour_correlation ** (columns - rows)).astype(float).tolist()
    else:
        correlations = expand_setting(key, value, len(rows)).tolist()
    _require_positive_definite(correlation_matrix(correlations, n_errors), key)
    return correlations


def fitted_values(parameters: dict[str, float], names: list[str]) -> np.ndarray:
    """Return the named parameters of a fit, with 0 for any that it lacks."""
    return np.array([parameters.get(name, 0.0) for name in names])


def fitted_correlations(parameters: dict[str, float], stem: str, n_errors: int) -> list[float]:
    """Return a fit's correlation for each pair of errors, with 0 for any that it lacks."""
    correlations = fitted_values(parameters, pair_names(stem, n_errors))
    if (np.abs(correlations) > 1).any():
        raise InputError("a correlation must lie between -1 and 1.", "parameters")
    clipped = correlations.clip(-MAX_CORRELATION, MAX_CORRELATION)
    return expand_correlations("parameters", clipped.tolist(), n_errors)


def named_correlations(stem: str, correlations: list[float], n_errors: int) -> dict[str, float]:
    """Return the correlation of each pair of errors, under the name that a fit gives it."""
    return dict(zip(pair_names(stem, n_errors), correlations, strict=True))
