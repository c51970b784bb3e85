"""Data in, Estimate out. Each module or subpackage here is a built-in, with a ``fit`` function."""

import sys

from simlab.families.frontiers import quintiles
from simlab.inference import likelihood_ratio

# These two modules are public under this package's name, so importing them from here must work.
sys.modules[f"{__name__}.likelihood_ratio"] = likelihood_ratio
sys.modules[f"{__name__}.quintiles"] = quintiles
