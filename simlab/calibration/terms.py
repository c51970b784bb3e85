"""Stores a formula's terms as columns, so that a refit gives parameters the same names."""

from collections.abc import Mapping, Sequence

import numpy as np

_RESERVED = ("y", "firm", "period", "t", "effect")


def column_name(term: str) -> str:
    """The term itself, unless a design has that name already or a formula could not quote it."""
    name = term.replace("`", "").replace("|", "/").replace("~", "-").replace("\\", "/")
    return f"{name}_" if name in _RESERVED else name


def as_columns(matrix: np.ndarray, terms: Sequence[str]) -> dict[str, np.ndarray]:
    """Every term but the intercept."""
    pairs = zip(terms, matrix.T, strict=True)
    return {column_name(term): column for term, column in pairs if term != "Intercept"}


def right_side(terms: Sequence[str]) -> str:
    """The formula that reads those columns."""
    names = [column_name(term) for term in terms if term != "Intercept"]
    # Outside parentheses, a comma would part a list of determinants.
    quoted = [f"(`{name}`)" if "," in name else f"`{name}`" for name in names]
    return " + ".join(["1" if "Intercept" in terms else "0", *quoted])


def renamed(parameters: Mapping[str, float], terms: Sequence[str], prefix: str = "") -> dict:
    """The parameters, with those of these terms named after their columns."""
    names = {prefix + term: prefix + column_name(term) for term in terms}
    return {names.get(name, name): value for name, value in parameters.items()}
