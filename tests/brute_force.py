"""Ryu's eq. 1.3.2 on dense grids, typed from the paper and sharing no code with the package."""

import numpy as np
from scipy.stats import norm


def allocative_terms(shares, ww, xi):
    """g and h_2..h_J of eq. 1.2.2 for one firm, at rows of xi_2..xi_J."""
    xi = np.column_stack([np.zeros(len(xi)), xi])
    shift = xi @ ww
    total = ((shares + shift) / np.exp(xi)).sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        g = xi @ shares + 0.5 * (shift * xi).sum(axis=1) + np.log(total[:, 0])
    h = (shares * (1 - total * np.exp(xi)) + shift) / (total * np.exp(xi))
    return g, h[:, 1:]


def covariance(truth, symbol, size):
    scales = np.array([truth[f"sigma_{symbol}{j + 2}"] for j in range(size)])
    matrix = np.eye(size)
    for a, b in zip(*np.triu_indices(size, 1), strict=True):
        pair = "" if size == 2 else f"{a + 2}{b + 2}"
        matrix[a, b] = matrix[b, a] = truth.get(f"rho_{symbol}{pair}", 0.0)
    return np.outer(scales, scales) * matrix


def log_normal(points, matrix):
    squares = (points @ np.linalg.inv(matrix) * points).sum(axis=1)
    return -0.5 * (squares + np.linalg.slogdet(2 * np.pi * matrix)[1])


def posterior(epsilon, e, shares, ww, truth, kind, axis, fine=1, frame=None):
    """One firm's joint density of (data, xi, u) times the cell sizes, with xi, g and u.

    ``axis`` is the grid for each xi / sigma_xi. Cells that matter are split ``fine`` ways.
    ``frame``, a centre and a matrix, moves the grid onto a peak too narrow to find otherwise.
    """
    size = len(e)
    xi_matrix, nu_matrix = covariance(truth, "xi", size), covariance(truth, "nu", size)
    scales = np.sqrt(np.diag(xi_matrix))

    def mesh(values):
        return np.stack(np.meshgrid(*[values] * size), axis=-1).reshape(-1, size)

    def relevant(z, depth):
        g, h = allocative_terms(shares, ww, z * scales)
        logs = log_normal(z * scales, xi_matrix) + log_normal(e - h, nu_matrix)
        logs[np.isnan(g)] = -np.inf
        keep = logs > logs.max() - depth
        return z[keep], g[keep], logs[keep]

    step = axis[1] - axis[0]
    centre, matrix = frame or (0, np.eye(size))
    z, g, logs = relevant(centre + mesh(axis) @ matrix.T, 18 if fine == 1 else 60)
    if fine > 1:
        offsets = mesh((np.arange(fine) + 0.5) / fine - 0.5) * step
        z, g, logs = relevant((z[:, None] + offsets).reshape(-1, size), 18)

    points, weights = np.polynomial.legendre.leggauss(
        max(32, int(20 * truth["sigma_u"] / truth["sigma_v"]))
    )
    u, du = 3.5 * truth["sigma_u"] * (points + 1), 3.5 * truth["sigma_u"] * weights
    omega_1 = 2 * norm.cdf(u / truth["sigma_u"]) - 1
    centred = norm.cdf(z) - 0.5
    shape = 1 - 12 * centred**2 if kind == "A" else 1 - 4 * abs(centred)
    h = shape @ [truth[f"theta_1{j + 2}"] for j in range(size)]
    c23 = np.exp(log_normal(z, xi_matrix / np.outer(scales, scales)) + 0.5 * (z**2).sum(axis=1))
    k = np.clip(h / (c23 * (2 * np.pi) ** (size / 2)), -1, 1)
    noise = np.exp(-0.5 * ((epsilon - g[:, None] - u) / truth["sigma_v"]) ** 2)
    joint = noise * (1 + np.outer(k, 1 - 2 * omega_1)) * np.exp(logs)[:, None]
    joint *= 2 * norm.pdf(u, scale=truth["sigma_u"]) * du / (truth["sigma_v"] * np.sqrt(2 * np.pi))
    return joint * np.prod(scales * step / fine) * np.linalg.det(matrix), z * scales, g, u


def logliks(epsilon, e, shares, ww, truth, kind="A", step=0.05, fine=1):
    """Each firm's log-likelihood."""
    axis = np.arange(-7 + step / 3, 7, step)
    firms = zip(epsilon, e, shares, strict=True)
    return np.log([posterior(*firm, ww, truth, kind, axis, fine)[0].sum() for firm in firms])
