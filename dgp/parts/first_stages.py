"""The names of an endogenous frontier's further parameters, which its fit and its DGPs share."""


def eta(term: str) -> str:
    """How the noise moves with the error of this term's first stage."""
    return f"eta[{term}]"


def stage(term: str) -> str:
    """With an underscore, it precedes the name of each instrument's coefficient."""
    return f"first[{term}]"


def link(term: str, earlier: str) -> str:
    """How that error moves with an earlier term's."""
    return f"first[{term}]_error[{earlier}]"


def sigma(term: str) -> str:
    """The standard deviation of what is left of it."""
    return f"first[{term}]_sigma"
