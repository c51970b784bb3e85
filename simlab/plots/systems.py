"""Figures of a cost or production system's fit.

The error e in an input's share is its allocative part eta, plus noise with the SD sigma_nu.
"""

import numpy as np
from matplotlib.figure import Figure

from simlab.analysis.inefficiency import inefficiency_parts
from simlab.estimate import Estimate
from simlab.numerics.deconvolution import conditional_densities
from simlab.plots.densities import density_and_points
from simlab.plots.style import histogram, legend, line_style, panels

# The density of eta is drawn given e at each of these percentiles.
PERCENTILES = (10, 30, 50, 70, 90)
# Without noise eta is e. Noise of the SD of e over this draws that as a narrow peak.
LARGEST_SD_RATIO = 200


def inefficiency_spread(fit: Estimate) -> Figure:
    """Plot histograms of allocative and technical inefficiency (Ryu, figures 1.5.3 and 1.5.4)."""
    parts = inefficiency_parts(fit)
    titles = [f"{str(name).removeprefix('u_').capitalize()} inefficiency" for name in parts]
    figure, grid = panels(titles, height=2.2)
    for axes, name in zip(grid, parts, strict=True):
        histogram(axes, parts[name].dropna().to_numpy())
    return figure


def share_errors(fit: Estimate, inputs: list[int]) -> Figure:
    """Plot the density of e, and of eta given e, for each input (Ryu, figures 1.5.1 and 1.5.2)."""
    assert fit.units is not None
    titles = []
    for j in inputs:
        titles += [f"e{j}", f"eta{j} given e{j}"]
    figure, grid = panels(titles, height=1.9, columns=2)

    for j, left, right in zip(inputs, grid[::2], grid[1::2], strict=True):
        errors = fit.units[f"e{j}"].dropna().to_numpy()
        density, points = density_and_points(errors, n_points=300)
        left.plot(points, density(points), color="black")
        left.set(ylabel="Density", ylim=(0, None))

        noise_sd = max(fit.params[f"sigma_nu{j}"], errors.std() / LARGEST_SD_RATIO)
        etas, heights = conditional_densities(errors, noise_sd, np.percentile(errors, PERCENTILES))
        for series in range(len(PERCENTILES)):
            right.plot(etas[series], heights[series], **line_style(series))
        right.set(ylim=(0, None))

    legend(figure, list(grid[-1].lines), [f"e at {percentile}%" for percentile in PERCENTILES])
    return figure
