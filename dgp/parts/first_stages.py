"""The names of an endogenous frontier's further parameters, which its fit and its DGPs share.

Each endogenous term has a first stage: a regression on the instruments. The error of that
regression depends on the errors of the earlier terms' first stages, and the frontier's noise
depends on them all.
"""


def eta_name(term: str) -> str:
    """Name the slope of the frontier's noise on the error of this term's first stage."""
    return f"eta[{term}]"


def stage_name(term: str) -> str:
    """Name a term's first stage. Its coefficients add an underscore and the instrument's name."""
    return f"first[{term}]"


def chain_slope_name(term: str, earlier: str) -> str:
    """Name the slope of this term's first-stage error on that of an earlier term."""
    return f"first[{term}]_error[{earlier}]"


def sigma_name(term: str) -> str:
    """Name the standard deviation of a first-stage error, given those of the earlier terms."""
    return f"first[{term}]_sigma"
