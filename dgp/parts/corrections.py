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
    """A change to a built-in's numbers, which raises its results version to ``version``.

    ``description`` tells users what was wrong, after the words "NAME was corrected:". ``applies``
    takes the built-in's options, and says whether the numbers changed under them. In a study, an
    estimator's options also have the key ``dgp``, with the name and settings of the process.
    """

    version: int
    description: str
    applies: Callable[[Mapping[str, Any]], bool] = lambda options: True


def corrections(module: ModuleType, options: Mapping[str, Any] | None) -> list[Correction]:
    """List a built-in's corrections that apply under these options, or all if they are None."""
    declared = getattr(module, "CORRECTIONS", [])
    if options is None or not declared:
        return list(declared)

    function = getattr(module, "fit", None) or module.simulate
    defaults = {name: parameter.default for name, parameter in keywords(function).items()}
    all_options = defaults | dict(options)
    return [correction for correction in declared if correction.applies(all_options)]


def results_version(module: ModuleType, options: Mapping[str, Any] | None) -> int:
    """Return the version of a built-in's numbers under these options."""
    return max((correction.version for correction in corrections(module, options)), default=1)
