"""Figures of a cost or production system's fit."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from simlab.analysis.inefficiency import inefficiency_parts
from simlab.estimate import Estimate
from simlab.numerics.deconvolution import conditional_densities
from simlab.plots.style import colour, dashes, histogram, legend, panels

PERCENTILES = (10, 30, 50, 70, 90)


def inefficiency_spread(fit: Estimate) -> Figure:
    """Histograms of allocative and technical inefficiency (Ryu, figures 1.5.3 and 1.5.4)."""
    parts = inefficiency_parts(fit)
    titles = [f"{str(name).removeprefix('u_').capitalize()} inefficiency" for name in parts]
    figure, grid = panels(titles, 2.2)
    for axes, name in zip(grid, parts, strict=True):
        histogram(axes, parts[name].dropna().to_numpy())
    return figure


def share_errors(fit: Estimate, inputs: list[int]) -> Figure:
    """Each share's error e, and its allocative part eta given e (Ryu, figures 1.5.1 and 1.5.2)."""
    assert fit.units is not None
    titles = [title for j in inputs for title in (f"e{j}", f"eta{j} given e{j}")]
    (figure, grid), lines = panels(titles, 1.9, 2), []
    for j, left, right in zip(inputs, grid[::2], grid[1::2], strict=True):
        errors = fit.units[f"e{j}"].dropna().to_numpy()
        density = gaussian_kde(errors, "silverman")
        reach = 3 * np.sqrt(density.covariance[0, 0])
        points = np.linspace(errors.min() - reach, errors.max() + reach, 300)
        left.plot(points, density(points), color="black")
        given = np.percentile(errors, PERCENTILES)
        # Without noise eta is e, and a narrow peak shows that.
        noise = max(fit.params[f"sigma_nu{j}"], errors.std() / 200)
        curves = zip(*conditional_densities(errors, noise, given), strict=True)
        lines = [
            right.plot(*curve, color=colour(k), linestyle=dashes(k))[0]
            for k, curve in enumerate(curves)
        ]
        left.set(ylabel="Density", ylim=(0, None))
        right.set(ylim=(0, None))
    legend(figure, lines, [f"e at {percentile}%" for percentile in PERCENTILES])
    return figure
