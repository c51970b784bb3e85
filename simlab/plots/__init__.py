"""Figures of fits. Each function returns a matplotlib Figure."""

from simlab.plots.fits import (
    coefficient_densities,
    efficiency_over_time,
    growth_over_time,
    indices_over_time,
    speed_over_time,
)

__all__ = [
    "coefficient_densities",
    "efficiency_over_time",
    "growth_over_time",
    "indices_over_time",
    "speed_over_time",
]
