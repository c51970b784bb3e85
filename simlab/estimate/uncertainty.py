"""What a fit's intervals and tests are made from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.estimate.errors import ANY, POSITIVE, Errors, Interval

LEVEL = 0.95
UNKNOWN: Interval = (math.nan, math.nan)

# Gives a parameter's interval at any level.
Curve = Callable[[float], Interval]


def critical(level: float, df: float = math.inf) -> float:
    """How many errors a two-sided interval reaches."""
    share, special = (1 + level) / 2, scipy.special
    return float(special.ndtri(share) if math.isinf(df) else special.stdtrit(df, share))


@dataclass(frozen=True)
class Uncertainty:
    """A parameter's interval comes from its ``curves`` if it has one, and else from ``errors``.

    ``draws``, if given, makes a sample of plausible parameter vectors, for functions of them.
    """

    method: str
    errors: Errors
    curves: Mapping[str, Curve] = field(default_factory=dict)
    draws: Callable[[], np.ndarray] | None = None

    def intervals(self, params: Mapping[str, float], level: float = LEVEL) -> dict[str, Interval]:
        """Each stays within its parameter's limits, and holds the estimate."""
        sizes = dict(zip(self.errors.names, self.errors.sizes().tolist(), strict=True))
        reach, found = critical(level, self.errors.df), {}
        for name, value in params.items():
            limits, error = self.errors.limits.get(name, ANY), sizes.get(name, math.nan)
            if name in self.curves:
                low, high = self.curves[name](level)
            elif math.isnan(value + error):  # the data do not tell
                low, high = limits
            elif limits == POSITIVE and value > error:
                low, high = value * np.exp([-reach * error / value, reach * error / value])
            else:
                low, high = value - reach * error, value + reach * error
            low, high = np.clip([np.fmin(low, value), np.fmax(high, value)], *limits).tolist()
            found[name] = low, high
        return found
