"""Figures of fits and of runs. Each function returns a matplotlib Figure."""

from simlab.plots.fits import (
    coefficient_densities,
    efficiency_over_time,
    growth_over_time,
    indices_over_time,
    speed_over_time,
)
from simlab.plots.run_curves import measure_curves

__all__ = [
    "coefficient_densities",
    "efficiency_over_time",
    "growth_over_time",
    "indices_over_time",
    "measure_curves",
    "speed_over_time",
]
