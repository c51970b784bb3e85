"""The kinds of covariance that a likelihood offers, and how each is computed."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from dgp.errors import InputError
from simlab.estimate.errors import ANY, CORRELATION, POSITIVE, Errors

# A program that subclasses Likelihood finds Errors and the limits of parameters here.
__all__ = ["ANY", "CORRELATION", "POSITIVE", "Covariance", "Errors"]

Covariance = Literal["bhhh", "hessian", "sandwich", "cluster"]


def chosen(covariance: Covariance, cluster: str | None, default: Covariance) -> Covariance:
    """The covariance to use. Naming a column to cluster by is enough to ask for that kind."""
    if cluster and covariance not in (default, "cluster"):
        raise InputError(f"{covariance} errors are not clustered. Leave one out.", "cluster")
    return "cluster" if cluster else covariance


def scale_errors(name: str, sigma: float, df: float) -> Errors:
    """The error of the standard deviation of normal noise."""
    return Errors([name], np.array([[sigma / math.sqrt(2 * df)]]), {name: POSITIVE})


def cluster_sums(values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Add up the rows of a matrix within clusters, which are numbered from 0."""
    return np.column_stack([np.bincount(clusters, column) for column in values.T])


def likelihood_root(
    kind: Covariance,
    free: np.ndarray,
    scores: Callable[[], np.ndarray],
    information: Callable[[np.ndarray], np.ndarray],
    exact: bool,
    clusters: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """The root for a maximum's coordinates, which vary along the columns of ``free``, and its df.

    ``information`` gives minus the Hessian along some directions, by differences unless it is
    ``exact``. The root is NaN if that is not positive definite. A clustered covariance has the
    factor G / (G - 1) for G clusters, and the sandwich has none.
    """
    unknown = np.full((1, len(free)), np.nan), math.inf
    if kind == "bhhh" or not exact:
        try:  # along these directions the outer product of the scores is the identity
            free = free @ np.linalg.inv(np.linalg.qr(scores() @ free, mode="r"))
        except np.linalg.LinAlgError:
            return unknown
    if kind == "bhhh":
        return free.T, math.inf
    factor, failed = scipy.linalg.lapack.dpotrf(information(free), lower=True)
    if failed:
        return unknown
    root = scipy.linalg.lapack.dtrtri(factor, lower=True)[0] @ free.T
    if kind == "hessian":
        return root, math.inf
    parts = scores() @ (root.T @ root)
    if kind == "sandwich":
        return parts, max(len(parts) - free.shape[1], 1)
    assert clusters is not None
    parts = cluster_sums(parts, clusters)
    return parts * math.sqrt(len(parts) / (len(parts) - 1)), len(parts) - 1
