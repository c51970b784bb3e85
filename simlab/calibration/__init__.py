"""Turns a fit into a process to simulate from.

Each module here lists its ``ESTIMATORS`` and has ``plan(name, data, estimate, options)``.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simlab.estimate import Estimate


@dataclass(frozen=True)
class Plan:
    """A built-in DGP with its settings and design, and the options that refit its samples."""

    dgp: str
    settings: dict[str, Any]
    parameters: dict[str, float]
    design: pd.DataFrame
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def planners() -> dict[str, Callable[..., Plan]]:
    """The estimators that can be calibrated."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return {name: m.plan for m in modules for name in getattr(m, "ESTIMATORS", ())}


def identified(estimate: Estimate) -> dict[str, float]:
    """The parameters that the fit has a value for."""
    return {name: value for name, value in estimate.params.items() if not math.isnan(value)}
