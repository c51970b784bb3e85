"""Redraws Ryu's figures 1.2.2, 1.3.2, 1.B.1 and 2.B.1 into docs/figures/."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dgp.copulas import APSCopula
from dgp.draws import uniform

FOLDER = Path("docs/figures")
REPLICATIONS = 1000
BLUE = "#0072B2"


def panels(rows, columns):
    figure = Figure(figsize=(3.6 * columns, 2.5 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def deviation_against_xi():
    """Appendix 1.A.2's formula, which holds the actual share at 0.55, with beta_22 = 0.05."""
    figure, axes = panels(1, 2)
    for panel, reach in zip(axes.flat, (1, 10), strict=True):
        xi = np.linspace(-reach, reach, 400)
        panel.plot(xi, 0.55 * (1 - np.exp(xi) / (0.45 + 0.55 * np.exp(xi))) + 0.05 * xi, color=BLUE)
        panel.axhline(0, color="grey", linewidth=0.5)
        panel.set(xlabel=r"$\xi_2$", ylabel=r"$\eta_2$")
    return figure


def histogram(panel, values, label):
    panel.hist(values, 30, color=BLUE)
    panel.set(xlabel=label, yticks=[])
    panel.set_title(f"mean {np.mean(values):.4f}, SD {np.std(values):.4f}", fontsize=10)
    panel.locator_params(axis="x", nbins=4)


def copula_correlations(copula, rng):
    size = len(copula.theta)
    draws = (uniform(rng, 1000, size + 1, method="halton") for _ in range(REPLICATIONS))
    samples = [copula.inverse_rosenblatt(points).T for points in draws]
    figure, axes = panels(size, 2)
    for j, (left, right) in enumerate(axes, 1):
        plain = [np.corrcoef(omega[0], omega[j])[0, 1] for omega in samples]
        squared = [np.corrcoef(omega[0], (omega[j] - 0.5) ** 2)[0, 1] for omega in samples]
        histogram(left, plain, rf"corr($\omega_1$, $\omega_{j + 1}$)")
        histogram(right, squared, rf"corr($\omega_1$, $(\omega_{j + 1} - 0.5)^2$)")
    return figure


def uniform_correlations(rng):
    figure, axes = panels(3, 2)
    for row, n in zip(axes, (100, 1000, 10_000), strict=True):
        for panel, method, name in zip(
            row, ("random", "halton"), ("pseudo-random", "Halton"), strict=True
        ):
            draws = (uniform(rng, n, 2, method=method) for _ in range(REPLICATIONS))
            correlations = [np.corrcoef(points.T)[0, 1] for points in draws]
            histogram(panel, correlations, rf"corr($\zeta_1$, $\zeta_2$), {name}, N = {n:,}")
    return figure


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    figures = {
        "1.2.2": deviation_against_xi(),
        "1.3.2": copula_correlations(APSCopula([0.4]), rng),
        "1.B.1": copula_correlations(APSCopula([0.2, 0.2], -0.5), rng),
        "2.B.1": uniform_correlations(rng),
    }
    FOLDER.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(FOLDER / f"ryu-{number}.png", dpi=90)
