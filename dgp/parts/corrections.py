"""How a built-in DGP or estimator declares that its numbers were corrected.

Its results version is 1 until its module lists ``CORRECTIONS``.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from dgp.settings import keywords


@dataclass(frozen=True)
class Correction:
    """Raises the results version to ``version``, under the options for which ``applies`` holds.

    In a study, an estimator's options also have the key ``dgp``: the name and settings of that.
    """

    version: int
    what: str
    applies: Callable[[Mapping[str, Any]], bool] = lambda options: True


def corrections(module: ModuleType, options: Mapping[str, Any] | None) -> list[Correction]:
    """Those that apply under these options. If the options are unknown, all of them."""
    declared = getattr(module, "CORRECTIONS", [])
    if options is None or not declared:
        return list(declared)
    function = getattr(module, "fit", None) or module.simulate
    defaults = {name: parameter.default for name, parameter in keywords(function).items()}
    return [correction for correction in declared if correction.applies(defaults | dict(options))]


def results_version(module: ModuleType, options: Mapping[str, Any] | None) -> int:
    """The version of a built-in's numbers under these options."""
    return max((correction.version for correction in corrections(module, options)), default=1)
