"""Monte Carlo studies and replications in stochastic frontier and productivity econometrics."""

import importlib.util
from typing import TYPE_CHECKING, Any

from simlab.version import __version__

# A user's own dgp.py would be imported in place of the package, and fail in a puzzling way.
if (_dgp_spec := importlib.util.find_spec("dgp")) and not _dgp_spec.submodule_search_locations:
    raise ImportError(f"{_dgp_spec.origin} hides simlab's package dgp. Rename that file.")

from dgp.errors import DataWarning, InputError

if TYPE_CHECKING:
    from simlab.analysis.coefficients import coefficient_summary
    from simlab.analysis.efficiency import compare_efficiencies
    from simlab.analysis.growth import productivity
    from simlab.analysis.run import Run
    from simlab.api.archiving import archive
    from simlab.api.calibrating import calibrate
    from simlab.api.checking import Check, check, check_cases
    from simlab.api.comparing import compare
    from simlab.api.fitting import fit
    from simlab.api.importing import import_estimates
    from simlab.api.loading import load
    from simlab.api.merging import merge
    from simlab.api.replaying import replay
    from simlab.api.reporting import export_fits, write_report
    from simlab.api.running import run
    from simlab.api.tabulating import table
    from simlab.api.verifying import verify
    from simlab.errors import RunError
    from simlab.estimate import Estimate
    from simlab.likelihood.model import Model
    from simlab.reproducing.outcome import Verification

__all__ = [
    "Check",
    "DataWarning",
    "Estimate",
    "InputError",
    "Model",
    "Run",
    "RunError",
    "Verification",
    "__version__",
    "archive",
    "calibrate",
    "check",
    "check_cases",
    "coefficient_summary",
    "compare",
    "compare_efficiencies",
    "export_fits",
    "fit",
    "import_estimates",
    "load",
    "merge",
    "productivity",
    "replay",
    "run",
    "table",
    "verify",
    "write_report",
]

# The module of each name. It is imported on first use, so that the command line starts without
# pandas or Dask.
_MODULES = {
    "Estimate": "simlab.estimate",
    "Model": "simlab.likelihood.model",
    "Run": "simlab.analysis.run",
    "RunError": "simlab.errors",
    "coefficient_summary": "simlab.analysis.coefficients",
    "productivity": "simlab.analysis.growth",
    "compare_efficiencies": "simlab.analysis.efficiency",
    "calibrate": "simlab.api.calibrating",
    "Check": "simlab.api.checking",
    "check": "simlab.api.checking",
    "check_cases": "simlab.api.checking",
    "compare": "simlab.api.comparing",
    "export_fits": "simlab.api.reporting",
    "write_report": "simlab.api.reporting",
    "fit": "simlab.api.fitting",
    "import_estimates": "simlab.api.importing",
    "table": "simlab.api.tabulating",
    "load": "simlab.api.loading",
    "merge": "simlab.api.merging",
    "replay": "simlab.api.replaying",
    "run": "simlab.api.running",
    "archive": "simlab.api.archiving",
    "verify": "simlab.api.verifying",
    "Verification": "simlab.reproducing.outcome",
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name not in _MODULES:
        raise AttributeError(f"module 'simlab' has no attribute {name!r}")
    value = getattr(importlib.import_module(_MODULES[name]), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
