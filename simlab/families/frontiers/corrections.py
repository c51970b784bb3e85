"""Which stored results of the frontiers each correction outdates.

A correction's test takes the options of a stored fit, and says whether its results were affected.
"""

from collections.abc import Mapping
from typing import Any

from dgp.parts.corrections import Correction
from dgp.parts.distributions import DISTRIBUTIONS
from simlab.likelihood import corrections

Options = Mapping[str, Any]

# The old floor on sigma_v could bind only where firms' effects were over this many times the noise.
LARGE_EFFECTS = 10.0
# The defaults of the DGP ``firm-effects``, for the settings that a study left out.
FIRM_EFFECTS_DEFAULTS = {"sigma_w": 0.2, "sigma_v": 0.15}

LOWER_MAXIMUM = (
    "its search could stop below a maximum that was far higher, or below a simpler model that it "
    "contains."
)
_LOWER_MAXIMUM_IF_TRUNCATED = (
    "with the truncated normal, its search could stop at a lower maximum than the highest, or "
    "below a simpler model that it contains."
)


def of_scaled() -> list[Correction]:
    """The corrections of ``frontier``, ``pitt-lee`` and ``battese-coelli``."""
    return [
        Correction(2, _LOWER_MAXIMUM_IF_TRUNCATED, _is_truncated),
        Correction(3, LOWER_MAXIMUM, _has_several_maxima),
        Correction(3, corrections.DISAGREED, _is_profiled),
        Correction(3, corrections.IGNORED_DEPENDENCE, corrections.has_robust_tests),
    ]


def has_large_effects(options: Options) -> bool:
    """Whether the samples may have had large firm effects. It is so unless their DGP says not."""
    dgp = options.get("dgp", {})
    if dgp.get("name") == "fitted-frontier":
        scales = dgp.get("parameters", {})
    elif dgp.get("name") == "firm-effects":
        scales = FIRM_EFFECTS_DEFAULTS | dgp
    else:
        return True
    size_of_effects = scales.get("sigma_w", 0.0) + scales.get("sigma_h", 0.0)
    return bool(size_of_effects > LARGE_EFFECTS * scales.get("sigma_v", 0.0))


def has_scaling(options: Options) -> bool:
    """Whether ``true-fixed-effects`` is Wang and Ho's model."""
    return bool(options.get("scaling")) or "|" in str(options["formula"])


def _is_truncated(options: Options) -> bool:
    """Whether u is a truncated normal that has no scaling."""
    has_determinants = options.get("determinants") or "|" in str(options["formula"])
    return bool(has_determinants) or options["distribution"] == "truncated-normal"


def _has_several_maxima(options: Options) -> bool:
    """Whether the model is of a kind whose likelihood may have more than one maximum."""
    distribution = DISTRIBUTIONS.get(options["distribution"])
    has_terms = any(options.get(key) for key in ("sigma_u_terms", "sigma_v_terms", "scaling"))
    has_flexible_decay = options.get("decay", "exponential") != "exponential"
    has_shape = bool(distribution and distribution.second_parameter)
    return _is_truncated(options) or has_terms or has_flexible_decay or has_shape


def _is_profiled(options: Options) -> bool:
    """Whether a fit's intervals are from profiles, and not Wald's or the averaged likelihood's."""
    if options["inference"] == "wald" or options.get("method", "ml") != "ml":
        return False
    has_plain_law = options["distribution"] in (None, "half-normal", "exponential")
    is_plain = has_plain_law and not (_has_several_maxima(options) or options.get("weights"))
    return options["inference"] == "profile" or not is_plain
