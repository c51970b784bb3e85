"""What the cost and production systems share: u and the inputs' errors, linked by a copula."""

import numpy as np
from scipy.special import ndtri

from dgp.copulas import APSCopula
from dgp.draws import correlation_matrix
from dgp.errors import InputError
from dgp.translog import pair_names

MAX_INPUTS = 10
# A fit may end at a singular matrix of correlations, which has no Cholesky factor.
MAX_CORRELATION = 1 - 1e-9


def each(key: str, value: float | list[float], count: int) -> np.ndarray:
    """A setting that has one value for all, or one for each."""
    values = np.atleast_1d(np.asarray(value, dtype=float))
    if len(values) not in (1, count):
        raise InputError(f"{len(values)} values do not fit this many inputs. Give {count}.", key)
    return np.resize(values, count)


def correlations(key: str, value: float | list[float], size: int) -> list[float]:
    """One for each pair of ``size`` errors.

    A single value is that of neighbours, and its powers are those of pairs further apart. Unlike
    one value for all pairs, that is possible for any number of errors.
    """
    first, second = np.triu_indices(size, 1)
    values = each(key, value, len(first)).tolist() if size > 1 else []
    if np.size(value) == 1:
        values = (np.ravel(value)[0] ** (second - first)).astype(float).tolist()
    if not np.linalg.eigvalsh(correlation_matrix(values, size))[0] > 1e-12:
        raise InputError("no variables can have these correlations. Give weaker ones.", key)
    return values


def fitted_correlations(parameters: dict[str, float], stem: str, size: int) -> list[float]:
    """Those of a fit, with 0 for any that it lacks."""
    values = np.array([parameters.get(name, 0.0) for name in pair_names(stem, size)])
    if (np.abs(values) > 1).any():
        raise InputError("a correlation must lie between -1 and 1.", "parameters")
    return correlations("parameters", values.clip(-MAX_CORRELATION, MAX_CORRELATION).tolist(), size)


def unit_draws(link: APSCopula, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """u and the inputs' errors, each of scale 1, and the share of draws whose tilt was clipped."""
    omega = link.inverse_rosenblatt(uniforms)
    clipped = np.mean(np.abs(link.tilt(omega[:, 1:], clip=False)) > 1)
    return -ndtri((1 - omega[:, 0]) / 2), ndtri(omega[:, 1:]), float(clipped)


def numbered(prefix: str, values: np.ndarray, first: int = 1) -> dict:
    """Each column, or each entry, under its number."""
    return {f"{prefix}{number}": column for number, column in enumerate(values.T, first)}


def paired(stem: str, values: list[float], size: int) -> dict[str, float]:
    """Correlations under their names."""
    return dict(zip(pair_names(stem, size), values, strict=True))
