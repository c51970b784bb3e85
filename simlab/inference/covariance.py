"""The kinds of covariance that a likelihood offers, and how each is computed.

A covariance matrix is held as a *root* R, of which it is R'R. The *information* is minus the
Hessian of the log-likelihood.
"""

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
# What is behind a fit's intervals: one of those, or clustered errors that suit few clusters.
Kind = Literal[Covariance, "cluster-jackknife"]
CLUSTERED = ("cluster", "cluster-jackknife")
ROBUST = ("sandwich", *CLUSTERED)

# Takes a step away from the maximum, or None for no step, and gives each observation's scores.
Scores = Callable[[np.ndarray | None], np.ndarray]
# The step, in standard errors, that shows how much of the information each cluster holds. It is
# short so that the scores change almost linearly over it.
LEVERAGE_STEP = 0.01
# Stands in for the length of a cluster's score where that is 0, so that it can divide.
_TINY = 1e-300


def covariance_to_use(
    covariance: Covariance, cluster: str | None, default: Covariance
) -> Covariance:
    """The covariance to use. Naming a column to cluster by is enough to ask for that kind."""
    if not cluster:
        return covariance
    if covariance not in (default, "cluster"):
        raise InputError(f"{covariance} errors are not clustered. Leave one out.", "cluster")
    return "cluster"


def scale_errors(name: str, sigma: float, df: float) -> Errors:
    """The standard error of ``sigma``, the estimated standard deviation of normal noise."""
    return Errors([name], np.array([[sigma / math.sqrt(2 * df)]]), {name: POSITIVE})


def cluster_sums(values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Add up the rows of a matrix within clusters, which are numbered from 0."""
    return np.column_stack([np.bincount(clusters, column) for column in values.T])


def likelihood_root(
    kind: Kind,
    free_directions: np.ndarray,
    scores: Scores,
    information: Callable[[np.ndarray], np.ndarray],
    has_exact_hessian: bool,
    clusters: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """The root of the covariance of a maximum's coordinates, and its degrees of freedom.

    The coordinates vary only along the columns of ``free_directions``. ``information`` takes some
    directions and gives the information along them, which comes from differences unless the model
    ``has_exact_hessian``. The root is NaN if the information is not positive definite.

    A clustered covariance has the factor G / (G - 1) for G clusters, and the sandwich has none.
    """
    unknown_root = np.full((1, len(free_directions)), np.nan)

    directions = free_directions
    if kind == "bhhh" or not has_exact_hessian:
        try:
            directions = _whitened(directions, scores(None))
        except np.linalg.LinAlgError:
            return unknown_root, math.inf
    if kind == "bhhh":
        return directions.T, math.inf

    cholesky, failed = scipy.linalg.lapack.dpotrf(information(directions), lower=True)
    if failed:
        return unknown_root, math.inf
    hessian_root = scipy.linalg.lapack.dtrtri(cholesky, lower=True)[0] @ directions.T
    if kind == "hessian":
        return hessian_root, math.inf

    if kind == "cluster-jackknife":
        assert clusters is not None
        shifts = _shifts_without_each_cluster(scores, hessian_root, clusters)
        return shifts, len(shifts) - 1

    influence = scores(None) @ (hessian_root.T @ hessian_root)
    if kind == "sandwich":
        return influence, max(len(influence) - directions.shape[1], 1)

    assert clusters is not None
    cluster_influence = cluster_sums(influence, clusters)
    n_clusters = len(cluster_influence)
    return cluster_influence * math.sqrt(n_clusters / (n_clusters - 1)), n_clusters - 1


def _whitened(directions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Directions with the same span, along which the scores' outer product is the identity."""
    return directions @ np.linalg.inv(np.linalg.qr(scores @ directions, mode="r"))


def _shifts_without_each_cluster(
    scores: Scores, hessian_root: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """How far the maximum would move without each cluster, to first order in its leverage.

    A fit leans toward each cluster, whose score s therefore understates its error. Where the
    information is the identity and the cluster holds H of it, leaving it out moves the maximum by
    (I - H)^-1 s. This takes s + Hs, which also exists for a dummy that only one cluster has.
    """
    cluster_scores = cluster_sums(scores(None) @ hessian_root.T, clusters)

    # A step along one direction lowers each cluster's score by one column of its H.
    corrections = np.zeros_like(cluster_scores)
    for components, direction in zip(cluster_scores.T, hessian_root, strict=True):
        moved_scores = cluster_sums(scores(LEVERAGE_STEP * direction) @ hessian_root.T, clusters)
        fall = np.nan_to_num(cluster_scores - moved_scores)
        corrections += components[:, None] * fall / LEVERAGE_STEP

    # No cluster can hold more than all of the information, but near an edge one may seem to.
    score_lengths = np.maximum(np.linalg.norm(cluster_scores, axis=1), _TINY)
    leverages = np.linalg.norm(corrections, axis=1) / score_lengths
    corrections = corrections / np.maximum(leverages, 1.0)[:, None]
    return (cluster_scores + corrections) @ hessian_root
