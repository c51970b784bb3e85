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
# What is behind a fit's intervals: one of those, or clustered errors that suit few clusters.
Kind = Literal[Covariance, "cluster-jackknife"]
CLUSTERED = ("cluster", "cluster-jackknife")
ROBUST = ("sandwich", *CLUSTERED)

# Gives each observation's scores, at the maximum or after a step away from it.
Scores = Callable[[np.ndarray | None], np.ndarray]
# The step, in standard errors, that shows how much of the information each cluster holds.
LEVERAGE_STEP = 0.01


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
    kind: Kind,
    free: np.ndarray,
    scores: Scores,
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
            free = free @ np.linalg.inv(np.linalg.qr(scores(None) @ free, mode="r"))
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
    if kind == "cluster-jackknife":
        assert clusters is not None
        parts = _without_each_cluster(scores, root, clusters)
        return parts, len(parts) - 1
    parts = scores(None) @ (root.T @ root)
    if kind == "sandwich":
        return parts, max(len(parts) - free.shape[1], 1)
    assert clusters is not None
    parts = cluster_sums(parts, clusters)
    return parts * math.sqrt(len(parts) / (len(parts) - 1)), len(parts) - 1


def _without_each_cluster(scores: Scores, root: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """How far the maximum would move without each cluster, to first order in its leverage.

    A fit leans toward each cluster, whose score s therefore understates its error. Where the
    information is the identity and the cluster holds H of it, leaving it out moves the maximum by
    (I - H)^-1 s. This takes s + Hs, which also exists for a dummy that only one cluster has.
    """
    sums = cluster_sums(scores(None) @ root.T, clusters)
    leaning = np.zeros_like(sums)
    for along, direction in zip(sums.T, root, strict=True):
        moved = cluster_sums(scores(LEVERAGE_STEP * direction) @ root.T, clusters)
        leaning += along[:, None] * np.nan_to_num(sums - moved) / LEVERAGE_STEP
    # No cluster can hold more than all of the information, but near an edge one may seem to.
    excess = np.linalg.norm(leaning, axis=1) / np.maximum(np.linalg.norm(sums, axis=1), 1e-300)
    return (sums + leaning / np.maximum(excess, 1.0)[:, None]) @ root
